"""A modal analysis as a model: L = Σ ½ q_t² − ½ ω² q² in normal coordinates, and an equation for each sensor."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.account import data_account, provenance
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.choice import with_counts
from stochlag.estimation.spectral.fit.envelopes import backbone
from stochlag.estimation.spectral.fit.scaled_modes import ScaledModes
from stochlag.estimation.spectral.model.findings import cautions, notes, spectra_record, unlisted_record
from stochlag.estimation.spectral.model.isolation import isolated, nonlinear_families
from stochlag.estimation.spectral.model.merging import is_nonlinear, merged
from stochlag.estimation.spectral.model.motion import modal_motion
from stochlag.estimation.spectral.poles.finishing import usual_floors
from stochlag.estimation.spectral.poles.nonlinearity import shifts_with_amplitude
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, Channel, Mixture, rate_name
from stochlag.mechanics.model import Model, Term
from stochlag.mechanics.modes import modes as modes_of
from stochlag.mechanics.variation import velocity

_SIGNIFICANT = 3.3  # standard errors: chance exceeds them once in a thousand
_MOST_SEGMENTS = 8  # from which the range of the motion is taken
_LEAST_QUADRATURE = 1e-12  # of a shape; less is rounding error
_LEAST_OFFSET = 1e-3  # of a channel's range


class _Row(NamedTuple):
    """A term whose coefficient is a factor times one of the normal form's numbers."""

    part: str
    expression: sp.Expr
    coordinate: str | None
    factor: float
    place: int  # of that number


def model_of(analysis: ModalAnalysis, reason: str, search: Callable[[Recording], Model]) -> Model:
    """The modes as a model, with the nonlinear terms that `search` finds for them.

    `search` is the ordinary one, for a recording whose columns are its coordinates.
    """
    if not analysis.modes:
        raise StochlagError(
            "the spectra show no resonance; check the columns and the band, record for longer, or use estimator=auto"
        )
    searched = (_nonlinear_part(analysis, family, search) for family in nonlinear_families(analysis))
    parts = [part for part in searched if part]
    with_terms = [name for part in parts for name in part.coordinates]
    model = reduce(merged, parts, _linear_model(analysis, with_terms))
    reason = with_counts(reason, len(model.channels), len(modes_of(model)))
    estimator = {"name": "spectral", "reason": f"{reason}; the modes are fitted to the channels' spectra"}
    return replace(model, details={"estimator": estimator, **model.details})


def _nonlinear_part(analysis: ModalAnalysis, modes: list[int], search: Callable[[Recording], Model]) -> Model | None:
    """The model of these modes alone, if the search finds terms that make them nonlinear."""
    names = {mode: name for mode, name in zip(analysis.modes, _names(analysis), strict=True) if mode in modes}
    scales = dict(zip(modes, ScaledModes.of(analysis.fit, modes).scales, strict=True))
    try:
        found = search(isolated(analysis, names, scales))
    except (StochlagError, np.linalg.LinAlgError):
        return None
    return found if is_nonlinear(found) else None


def _linear_model(analysis: ModalAnalysis, with_terms: Sequence[str]) -> Model:
    fit, recording, modes, names = analysis.fit, analysis.recording, analysis.modes, _names(analysis)
    form = _for_small_motions(ScaledModes.of(fit, modes), analysis)
    terms, covariance = _terms_and_covariance(form, names, recording.inputs, is_shaken=not fit.measured.known_inputs)

    # A shape lists the channels in the order of the file's columns.
    in_order = [channel.name for name in recording.coordinates for channel in Channel.all_of([name])]
    channels = sorted(range(len(recording.channels)), key=lambda k: in_order.index(recording.channels[k]))
    tolerated = analysis.tolerance**2 * fit.measured.areas / np.pi
    noises = np.sqrt(np.maximum(usual_floors(fit) / fit.measured.segmentation.step, tolerated))

    if not all(np.isfinite(numbers).all() for numbers in (form.values.vector(), form.covariance, noises)):
        raise StochlagError("no modes fit these spectra; check the columns, and name any force with inputs=[…]")

    data = data_account(recording, fit.measured.segmentation.step, [*recording.notes, *notes(analysis)])
    lengths = {recording.units.get(name, "") for name in recording.coordinates}
    if len(lengths) == 1 and any(lengths):  # a normal coordinate is the displacement of one of the sensors
        data["units"] |= dict.fromkeys(names, lengths.pop())
    details = {
        "data": data | _states(analysis, names, form),
        **provenance(analysis.settings),
        "tolerance": float(analysis.tolerance),
        "correlation_error": form.errors.correlation.tolist(),
        "doubts": {name: analysis.assessments[mode].doubt for name, mode in zip(names, modes, strict=True)},
        **unlisted_record(analysis),
        "spectra": spectra_record(analysis, channels),
    }
    return Model(
        coordinates=names,
        terms=terms,
        inputs=recording.inputs,
        noise_correlation=_correlation(form),
        covariance=covariance.tolist(),
        sensor_noise={recording.channels[k]: float(noises[k]) for k in channels},
        warnings=tuple(cautions(analysis, names, with_terms)),
        details=details,
        channels=tuple(recording.channels[k] for k in channels),
        blocks=tuple(_blocks(analysis, channels)),
        mixtures=tuple(_mixture(analysis, form, names, k) for k in channels),
    )


def _for_small_motions(form: ScaledModes, analysis: ModalAnalysis) -> ScaledModes:
    """A model's modes are its small oscillations, and a nonlinear mode's peak lies where its larger ones are."""
    fit = analysis.fit
    if fit.measured.inputs:
        return form
    low, high = fit.measured.band
    for place, mode in enumerate(analysis.modes):
        band = fit.band_of(mode)
        is_whole = low < band.frequency - band.reach and band.frequency + band.reach < high  # or its envelope is false
        shifts = analysis.assessments[mode].is_nonlinear and shifts_with_amplitude(fit, [mode], [mode])
        if is_whole and shifts:
            curve = backbone(fit.measured, band, band)
            form = form.with_frequency(place, curve.at_rest, curve.at_rest_error)
    return form


def _names(analysis: ModalAnalysis) -> tuple[str, ...]:
    """q1, q2, …, unless a column has such a name."""
    taken = {*analysis.recording.coordinates, *analysis.recording.inputs}
    prefix = "q"
    while True:
        names = tuple(f"{prefix}{k + 1}" for k in range(len(analysis.modes)))
        if taken.isdisjoint(names):
            return names
        prefix += "q"


def _terms_and_covariance(
    form: ScaledModes, names: Sequence[str], inputs: Sequence[str], is_shaken: bool
) -> tuple[tuple[Term, ...], np.ndarray]:
    """The terms of the linear modes, with the unit masses first, and their coefficients' covariance."""
    values, errors, places = form.values.vector(), form.errors.vector(), form.places
    rows: list[_Row] = []
    for m, name in enumerate(names):
        rows.append(_Row("lagrangian", symbol(name) ** 2, None, -0.5, places.stiffness[m]))
        rows.append(_Row("dissipation", velocity(name) ** 2, None, 0.5, places.friction[m]))
        omega = np.sqrt(form.values.stiffness[m])
        for j, signal in enumerate(inputs):  # near the resonance, i f is f_t / ω
            gains = ((signal, 1.0, places.gain[j, m]), (rate_name(signal), 1 / omega, places.gain_ahead[j, m]))
            for acting, factor, place in gains:
                if abs(values[place]) > _SIGNIFICANT * errors[place]:
                    rows.append(_Row("forcing", symbol(acting), name, factor, place))
        if is_shaken or values[places.variance[m]] > errors[places.variance[m]]:
            rows.append(_Row("variance", sp.S.One, name, 1.0, places.variance[m]))

    masses = [Term("lagrangian", velocity(name) ** 2, 0.5) for name in names]
    fitted = [
        Term(part, expression, float(factor * values[place]), float(abs(factor) * errors[place]), coordinate)
        for part, expression, coordinate, factor, place in rows
    ]
    factors = np.array([row.factor for row in rows])
    chosen = [row.place for row in rows]
    covariance = form.covariance[np.ix_(chosen, chosen)] * np.outer(factors, factors)
    return (*masses, *fitted), np.pad(covariance, (len(masses), 0))


def _correlation(form: ScaledModes) -> list[list[float]] | None:
    """Those that are not significant are zero, as long as what remains is a correlation matrix."""
    full = form.values.correlation.clip(-1, 1)
    np.fill_diagonal(full, 1.0)
    thinned = np.where(np.abs(full) > _SIGNIFICANT * form.errors.correlation, full, 0.0)
    if np.count_nonzero(thinned) == len(full):
        return None
    return (thinned if np.linalg.eigvalsh(thinned)[0] >= 0 else full).tolist()


def _mixture(analysis: ModalAnalysis, form: ScaledModes, names: Sequence[str], k: int) -> Mixture:
    """Near a resonance, the part of a shape that is a quarter period ahead reads q_t / ω, −ω q or −ω q_t."""
    order, values, errors = int(analysis.fit.measured.orders[k]), form.values, form.errors
    weights, spreads = {}, {}
    for m, name in enumerate(names):
        own = Channel(name, order).name
        weights[own], spreads[own] = float(values.in_phase[k, m]), float(errors.in_phase[k, m])
        if abs(values.quadrature[k, m]) > _SIGNIFICANT * errors.quadrature[k, m] + _LEAST_QUADRATURE:
            omega = np.sqrt(values.stiffness[m])
            ahead, factor = (Channel(name, order - 1).name, -omega) if order else (Channel(name, 1).name, 1 / omega)
            weights[ahead] = float(factor * values.quadrature[k, m])
            spreads[ahead] = float(abs(factor) * errors.quadrature[k, m])
    return Mixture(analysis.recording.channels[k], order, weights, spreads)


def _blocks(analysis: ModalAnalysis, channels: Sequence[int]) -> Iterator[BlockRecord]:
    """The offsets that stand out, and the inputs' delays."""
    fit, measured = analysis.fit, analysis.fit.measured
    readings = np.concatenate(measured.segments)
    slowest = fit.whittle.spectrum.matrices[0].diagonal().real
    for k in channels:
        # The mean over the time T has the variance S(0) / T.
        offset = readings[:, k].mean()
        error = np.sqrt(slowest[k] / (len(readings) * measured.segmentation.step))
        if abs(offset) > _SIGNIFICANT * error + np.ptp(readings[:, k]) * _LEAST_OFFSET:
            yield BlockRecord("offset", measured.channels[k], {"value": float(offset)}, {"value": float(error)})
    errors = fit.errors.delays * np.sqrt(fit.inflation)
    for name, delay, error in zip(measured.inputs, fit.structure.delays, errors, strict=True):
        if abs(delay) > _SIGNIFICANT * error:
            yield BlockRecord("delay", name, {"time": float(delay)}, {"time": float(error)})


def _states(analysis: ModalAnalysis, names: Sequence[str], form: ScaledModes) -> dict[str, Any]:
    """The range, the mean and the spread of each position, velocity and input, and each segment's first state."""
    fit, measured, modes = analysis.fit, analysis.fit.measured, analysis.modes
    omega = fit.structure.frequency[modes]
    pieces = []
    for number, segment in enumerate(measured.segments[:_MOST_SEGMENTS]):
        q, v = (state[:, modes] for state in modal_motion(fit, number))
        # A complex scale turns the phase: i q is q_t / ω.
        positions = form.scales.real * q + form.scales.imag * v / omega
        velocities = form.scales.real * v - form.scales.imag * q * omega
        pieces.append(np.column_stack([positions, velocities, segment[:, len(measured.channels) :]]))
    states = [*names, *map(rate_name, names), *measured.inputs]
    every = dict(zip(states, np.concatenate(pieces).T, strict=True))

    faded = int(len(pieces[0]) * measured.segmentation.taper / 2)
    firsts = np.array([piece[min(faded, len(piece) - 1)] for piece in pieces])
    start = dict(zip(states, firsts.T.tolist(), strict=True))
    return {
        "range": {name: [float(values.min()), float(values.max())] for name, values in every.items()},
        "mean": {name: float(values.mean()) if name in measured.inputs else 0.0 for name, values in every.items()},
        "spread": {name: float(values.std()) for name, values in every.items()},
        "start": start | {"time": [measured.first_time + faded * measured.segmentation.step] * len(pieces)},
        "space": None,
        "ends": None,
    }
