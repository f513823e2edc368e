"""A sheet's verdict: whether each wave has the frequency, and the random force the strength, that the model gives it.

No simulation is needed, and so no boundary condition. A wave's amplitude a is the field under a window, times
exp(i k·x). Its measured ω² is −⟨a_tt z⟩ / ⟨a z⟩, where z is the amplitude as foreseen before the noise of that step.
The model's ω² has the model's force in place of a_tt, so the window blurs both alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np
from scipy.ndimage import distance_transform_edt

from stochlag.data.recording import Recording
from stochlag.estimation.sheets.noise import Noise, noise_of
from stochlag.estimation.sheets.patches import Patches
from stochlag.estimation.sheets.pilot import Pilot
from stochlag.estimation.sheets.rows import Rows
from stochlag.estimation.sheets.sums import Sums
from stochlag.estimation.sheets.terms import Forces
from stochlag.mechanics.model import Model, Part, normalized
from stochlag.mechanics.pace import percent
from stochlag.mechanics.variation import velocity
from stochlag.mechanics.verdict import Check, Grade

DIRECTIONS = {"along x": (1, 0), "along y": (0, 1), "along x = y": (1, 1), "along x = −y": (1, -1)}
_WAVES = 10  # in each direction
_MOST_STRETCHES, _ENOUGH_STEPS = 16, 1500  # of the data, that are looked at
_BLOCKS = 16  # of time, whose scatter gives the errors
_CHANCE = 3.0  # standard errors
_VAGUE = 0.1  # a frequency with a larger relative error is not measured
_GOOD, _POOR = 0.01, 0.1  # of the frequency, as for particles
_GOOD_VOLATILITY = 0.15


@dataclass(frozen=True, eq=False)
class Dispersion:
    """Each array is over (direction, wave). The frequencies are angular, and NaN where the data do not tell them."""

    wavenumbers: np.ndarray
    measured: np.ndarray
    errors: np.ndarray
    modelled: np.ndarray
    noise: Noise  # that the model's force leaves, for a unit mass
    force: float  # the σ² that would alone give the accelerations

    @classmethod
    def of(cls, model: Model, recording: Recording) -> Self:
        (name,), pilot = model.coordinates, Pilot.of(recording)
        kinetic = Part.LAGRANGIAN, velocity(name) ** 2
        terms = [t for t in normalized(model).terms if t.part != Part.VARIANCE and (t.part, t.expression) != kinetic]
        forces = Forces.of(name, [(term.part, term.expression) for term in terms])
        averaging, pulls = replace(pilot.averaging, forces=forces), forces.shares @ [t.coefficient for t in terms]
        wavenumbers, waves = _waves(averaging.patches)

        amplitudes, sums = [], []
        stretches = (averaging.rows(batch, run) for batch in recording.batches() for run in range(len(batch)))
        for rows in islice(stretches, _MOST_STRETCHES):
            amplitudes.append(_signals(rows, pulls) @ waves)
            sums.append(Sums.of_rows(rows))
            if sum(part.shape[1] for part in amplitudes) >= _ENOUGH_STEPS:
                break
        frequencies = _frequencies(*np.concatenate(amplitudes, axis=1))
        measured, errors, modelled = (values.reshape(wavenumbers.shape) for values in frequencies)
        total = sum(sums[1:], start=sums[0])
        force = total.sides[0, 0, 0] / total.counts[0] * averaging.step
        return cls(wavenumbers, measured, errors, modelled, noise_of(averaging, total, pulls), float(force))

    def checks(self, model: Model) -> Iterator[Check]:
        """Yield the check of the dispersion, and that of the volatility."""
        is_measured = np.isfinite(self.measured)
        if not is_measured.any():
            yield Check("dispersion", Grade.POOR, "no wave in the data has a clear frequency")
            return
        shifts, errors = self.modelled / self.measured - 1, self.errors / self.measured
        excesses = (np.abs(shifts) - _CHANCE * errors).clip(0)
        weights = 1 / (errors**2 + _GOOD**2)
        squares = np.ma.average(np.ma.masked_invalid(excesses**2), axis=1, weights=np.nan_to_num(weights))
        misfit = float(np.sqrt(squares.max()))  # of the worst direction
        grade = Grade.GOOD if misfit <= _GOOD else Grade.FAIR if misfit <= _POOR else Grade.POOR
        finding = f"it gives the frequencies of {is_measured.sum()} waves"
        if grade != Grade.GOOD:
            worst = np.unravel_index(np.nanargmax(excesses), excesses.shape)
            finding = (
                f"its waves {list(DIRECTIONS)[worst[0]]} are {percent(abs(shifts[worst]))} too "
                f"{'fast' if shifts[worst] > 0 else 'slow'} at the wavenumber {self.wavenumbers[worst]:.3g}"
            )
        yield Check("dispersion", grade, finding, misfit, _GOOD)

        (stated,) = map(float, normalized(model).variance.values())
        allowed = _CHANCE * self.noise.variance_error + _GOOD**2 * self.force
        excess = max(abs(self.noise.variance - stated) - allowed, 0.0)
        misfit = float(excess and excess / (2 * max(self.noise.variance, stated)))  # δσ / σ = δσ² / 2σ²
        if misfit <= _GOOD_VOLATILITY:
            yield Check("volatility", Grade.GOOD, "it gives the random force's strength", misfit, _GOOD_VOLATILITY)
        else:
            finding = f"its random force is too {'weak' if stated < self.noise.variance else 'strong'} for these data"
            yield Check("volatility", Grade.FAIR, finding, misfit, _GOOD_VOLATILITY)


def _waves(patches: Patches) -> tuple[np.ndarray, np.ndarray]:
    """Return the wavenumbers, and each wave's weights over (patch, wave). The shortest spans 2.5 patches."""
    depth = distance_transform_edt(np.pad(patches.fits, 1))[1:-1, 1:-1][patches.fits]
    window = np.sin(np.pi / 2 * depth / depth.max()) ** 2
    spacings = np.array([np.diff(np.unique(axis)).min(initial=np.inf) for axis in patches.centres])
    directions = np.array([np.divide(way, np.hypot(*way)) for way in DIRECTIONS.values()])
    with np.errstate(divide="ignore"):
        highest = np.min(np.where(directions, 2 * np.pi / 2.5 / spacings / np.abs(directions), np.inf), axis=1)
    wavenumbers = np.outer(highest, np.arange(1, _WAVES + 1) / _WAVES)
    phases = wavenumbers[..., None] * (directions @ patches.centres)[:, None]
    return wavenumbers, (window * np.exp(1j * phases)).reshape(-1, len(patches)).T


def _signals(rows: Rows, pulls: np.ndarray) -> np.ndarray:
    """Return the acceleration, the force and u; and from before the noise, u and its change."""
    sides, instruments = rows.sides[rows.is_whole], rows.instruments[rows.is_whole]
    return np.array([sides[:, 0], pulls @ sides[:, 1:], sides[:, 1], instruments[:, 0], instruments[:, len(pulls)]])


def _frequencies(*signals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each wave's measured frequency, its error, and the model's. The signals are over (time, wave)."""
    acceleration, force, amplitude, *earlier = (values - values.mean(axis=0) for values in signals)
    basis = np.linalg.qr(np.transpose(earlier))[0]  # over (wave, time, 2)
    foreseen = np.einsum("wtk,wk->tw", basis, np.einsum("wtk,tw->wk", basis.conj(), amplitude))

    def squared_frequency(pull: np.ndarray) -> np.ndarray:
        """Each time's share of it."""
        return -(pull * foreseen.conj()).real / np.sum(amplitude * foreseen.conj(), axis=0).real

    measured, modelled = (np.sqrt(squared_frequency(pull).sum(axis=0).clip(0)) for pull in (acceleration, force))
    blocks = np.array([block.sum(axis=0) for block in np.array_split(squared_frequency(acceleration - force), _BLOCKS)])
    errors = np.sqrt(_BLOCKS) * blocks.std(axis=0, ddof=1) / (2 * measured)
    return np.where(errors < _VAGUE * measured, measured, np.nan), errors, modelled
