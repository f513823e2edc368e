"""The discovery of a field over a plane. Its own regression chooses the terms, in one pass over the frames."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from stochlag.compute.reduction import sum_over_batches
from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.account import data_account, provenance
from stochlag.estimation.sheets.doubts import doubts
from stochlag.estimation.sheets.fit import SheetFit
from stochlag.estimation.sheets.noise import SheetNoise, estimate_sheet_noise
from stochlag.estimation.sheets.pilot import Pilot
from stochlag.estimation.sheets.rows import MARGIN, Averaging
from stochlag.estimation.sheets.sums import SheetSums
from stochlag.estimation.sheets.terms import SheetForces, SheetLibrary
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import PARTS, Model, Part, Term
from stochlag.mechanics.variation import velocity
from stochlag.progress import stage
from stochlag.settings import Settings

_FAR = 3.0  # spreads from zero. Beyond that, the powers of u are too alike unless they are taken about its mean
_HELD = 0.75  # of the body's spread. Next to a held edge a sheet moves less than this, and at a free edge more


def find_model(recording: Recording, settings: Settings) -> Model:
    """Return the terms and the noise that explain a sheet's recording."""
    _refuse_what_is_not_for_sheets(recording, settings)
    (name,) = recording.coordinates
    stage("choosing the patches")
    pilot = Pilot.of(recording)
    data = _account(recording, pilot)
    mean = data["mean"][name]
    origin = mean if abs(mean) > _FAR * data["spread"][name] else 0.0
    library = SheetLibrary.of(name, origin, pilot.averaging.has_velocities, settings.library)
    forces = SheetForces.of(name, [(term.part, term.expression) for term in library.candidates])
    averaging = replace(pilot.averaging, forces=forces)

    stage("forming the library")
    # The same pass sums the forces that test a film's friction. The fit does not see them.
    testing = replace(averaging, tests_the_friction=not averaging.has_velocities)
    with_tests = sum_over_batches(partial(SheetSums.of, testing), recording)
    sums = with_tests.of_first_shapes(len(forces.shapes))
    fit = SheetFit.of(library, forces, sums, settings.selection.false_alarm)
    if not any(term.part == Part.LAGRANGIAN for term in fit.values):
        raise StochlagError(f"no force pulls {name} back, so it shows no vibration; check the variable and its axes")
    noise = estimate_sheet_noise(averaging, sums, fit.pulls)

    covariance = np.pad(fit.covariance, 1)  # the kinetic term comes first, and the variance last
    covariance[-1, -1] = noise.variance_error**2
    if lost := _share_of_lost_frames(recording, averaging, sums):
        data["notes"].append(f"left out: about {100 * lost:.2g} % of the frames, for a glitch or an empty cell")
    details = {
        "estimator": {"name": "pooled", "reason": _describe_the_averaging(pilot)},
        "data": data,
        **provenance(settings),
        "candidates": {part: [text_of(t.expression) for t in library.candidates if t.part == part] for part in PARTS},
    }
    return Model(
        (name,),
        _terms(name, fit, noise),
        covariance=covariance.tolist(),
        sensor_noise={name: float(np.sqrt(noise.sensor_variance))} if noise.sensor_variance else {},
        warnings=tuple(doubts(pilot, averaging, sums, with_tests, fit, noise)),
        details=details,
        domain=PLANE,
    )


def _terms(name: str, fit: SheetFit, noise: SheetNoise) -> tuple[Term, ...]:
    """Return the kinetic term, the fitted terms and the variance."""
    terms = [Term(str(Part.LAGRANGIAN), velocity(name) ** 2, 0.5)]
    for (term, value), error in zip(fit.values.items(), np.sqrt(np.diag(fit.covariance)).tolist(), strict=True):
        terms.append(Term(str(term.part), term.expression, value, error, term.coordinate, fit.evidence.get(term)))
    return *terms, Term(str(Part.VARIANCE), sp.S.One, float(noise.variance), float(noise.variance_error), name)


def _refuse_what_is_not_for_sheets(recording: Recording, settings: Settings) -> None:
    asked_for = {
        "inputs": recording.inputs,
        "conditions": recording.conditions,
        "angles": recording.angles,
        f"estimator={settings.estimator}": settings.estimator not in ("auto", "pooled"),
        "band": settings.band,
        "tolerance": settings.tolerance,
        "blocks": any(value != "off" for value in settings.blocks.values()),
        "selection.threshold": settings.selection.threshold,
        "library.derivatives": settings.library.derivatives != "increments",
    }
    if refused := [setting for setting, is_asked_for in asked_for.items() if is_asked_for]:
        raise StochlagError(f"{refused[0]} cannot be used for a field over a plane; leave it out")


def _describe_the_averaging(pilot: Pilot) -> str:
    averaging = pilot.averaging
    patches = f"the field is averaged over {len(averaging.patches)} patches"
    if averaging.has_velocities:
        return f"positions and velocities are given, and {patches}"
    reason = pilot.velocities_fault or "only the displacement is given"
    means = f", and over {averaging.frames_to_a_mean} frames" if averaging.frames_to_a_mean > 1 else ""
    return f"{reason}, so its second differences are used; {patches}{means}"


def _share_of_lost_frames(recording: Recording, averaging: Averaging, sums: SheetSums) -> float:
    """Return the share of the frames that gave no row, apart from those at the margins of the batches."""
    steps = recording.samples / averaging.frames_to_a_mean
    with_rows = sums.counts[0] / len(averaging.patches)
    at_margins = 2 * (MARGIN + 1) * max(len(recording.loaders), recording.realizations)
    return max(float(1 - (with_rows + at_margins) / steps), 0.0)


def _account(recording: Recording, pilot: Pilot) -> dict[str, Any]:
    """Return what a simulation and a report need to know of the data. The sizes are those of the first frames."""
    from scipy.ndimage import binary_erosion

    (name,), averaging, first = recording.coordinates, pilot.averaging, pilot.first
    body, u = averaging.patches.body, first.signals[name][0]
    u_t = first.signals[f"{name}_t"][0] if averaging.has_velocities else np.gradient(u, first.time, axis=0)
    states = {name: u, f"{name}_t": u_t}
    on_the_body = {state: values[:, body] for state, values in states.items()}
    # A simulation starts from the first frame that has the most readings.
    start = int(np.isfinite(on_the_body[name] + on_the_body[f"{name}_t"]).sum(axis=1).argmax())
    motion, is_rim = np.nanvar(on_the_body[name], axis=0), ~binary_erosion(body)[body]
    notes = list(recording.notes)
    if not body.all():
        notes.append(f"the body covers {body.sum()} of the {body.size} sensors")
    readings = {state: values[np.isfinite(values)] for state, values in on_the_body.items()}
    return data_account(recording, averaging.frame_step, notes) | {
        "range": {state: [float(values.min()), float(values.max())] for state, values in readings.items()},
        "mean": {state: float(values.mean()) for state, values in readings.items()},
        "spread": {state: float(values.std()) for state, values in readings.items()},
        "start": {"time": [float(first.time[start])]}
        | {state: [np.nan_to_num(values[start]).tolist()] for state, values in states.items()},
        "space": recording.places["x"].tolist(),
        "across": recording.places["y"].tolist(),
        "outside": np.argwhere(~body).tolist(),
        "ends": ["fixed", "fixed"] if motion[is_rim].mean() < _HELD**2 * motion.mean() else None,
    }
