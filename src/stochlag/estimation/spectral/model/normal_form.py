"""The parts of a model in normal coordinates, whether its modes were fitted to spectra or to a frequency response."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from stochlag.data.recording import Recording
from stochlag.estimation.account import data_account
from stochlag.estimation.spectral.criteria import SIGNIFICANT
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.scaled_modes import ScaledModes
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, Channel, Mixture, rate_name
from stochlag.mechanics.model import Part, Term
from stochlag.mechanics.variation import velocity

_MOST_SEGMENTS = 8  # from which the range of the motion is taken
_LEAST_QUADRATURE = 1e-12  # of a shape; less is rounding error
_LEAST_OFFSET = 1e-3  # of a channel's range


class _Row(NamedTuple):
    """A term whose coefficient is a factor times one of the modal parameters."""

    part: Part
    expression: sp.Expr
    coordinate: str | None
    factor: float
    place: int  # of that number


def names_for(recording: Recording, modes: int) -> tuple[str, ...]:
    """Return the names q1, q2, … of so many modes; or qq1, qq2, …, if a column has such a name."""
    taken = {*recording.coordinates, *recording.inputs}
    prefix = "q"
    while True:
        names = tuple(f"{prefix}{k + 1}" for k in range(modes))
        if taken.isdisjoint(names):
            return names
        prefix += "q"


def in_the_files_order(recording: Recording) -> list[int]:
    """Return the channels' numbers in the order of the file's columns, in which a shape lists them."""
    in_order = [channel.name for name in recording.coordinates for channel in Channel.all_of([name])]
    return sorted(range(len(recording.channels)), key=lambda k: in_order.index(recording.channels[k]))


def terms_and_covariance(
    scaled: ScaledModes, names: Sequence[str], inputs: Sequence[str], is_shaken: bool
) -> tuple[tuple[Term, ...], np.ndarray]:
    """Return the terms of the linear modes, with the unit masses first, and their coefficients' covariance."""
    values, errors, places = scaled.values.vector(), scaled.errors.vector(), scaled.places
    rows: list[_Row] = []
    for m, name in enumerate(names):
        rows.append(_Row(Part.LAGRANGIAN, symbol(name) ** 2, None, -0.5, places.stiffness[m]))
        rows.append(_Row(Part.DISSIPATION, velocity(name) ** 2, None, 0.5, places.friction[m]))
        omega = np.sqrt(scaled.values.stiffness[m])
        for j, signal in enumerate(inputs):  # near the resonance, i f is f_t / ω
            gains = ((signal, 1.0, places.gain[j, m]), (rate_name(signal), 1 / omega, places.gain_ahead[j, m]))
            for acting, factor, place in gains:
                if abs(values[place]) > SIGNIFICANT * errors[place]:
                    rows.append(_Row(Part.FORCING, symbol(acting), name, factor, place))
        if is_shaken or values[places.variance[m]] > errors[places.variance[m]]:
            rows.append(_Row(Part.VARIANCE, sp.S.One, name, 1.0, places.variance[m]))

    masses = [Term(Part.LAGRANGIAN, velocity(name) ** 2, 0.5) for name in names]
    fitted = [
        Term(part, expression, float(factor * values[place]), float(abs(factor) * errors[place]), coordinate)
        for part, expression, coordinate, factor, place in rows
    ]
    factors = np.array([row.factor for row in rows])
    chosen = [row.place for row in rows]
    covariance = scaled.covariance[np.ix_(chosen, chosen)] * np.outer(factors, factors)
    return (*masses, *fitted), np.pad(covariance, (len(masses), 0))


def mixture(measured: MeasuredSpectra, scaled: ScaledModes, names: Sequence[str], k: int) -> Mixture:
    """Return a channel's equation. The part of a shape that is a quarter period ahead reads q_t / ω, −ω q or −ω q_t."""
    order, values, errors = int(measured.orders[k]), scaled.values, scaled.errors
    weights, spreads = {}, {}
    for m, name in enumerate(names):
        own = Channel(name, order).name
        weights[own], spreads[own] = float(values.in_phase[k, m]), float(errors.in_phase[k, m])
        if abs(values.quadrature[k, m]) > SIGNIFICANT * errors.quadrature[k, m] + _LEAST_QUADRATURE:
            omega = np.sqrt(values.stiffness[m])
            ahead, factor = (Channel(name, order - 1).name, -omega) if order else (Channel(name, 1).name, 1 / omega)
            weights[ahead] = float(factor * values.quadrature[k, m])
            spreads[ahead] = float(abs(factor) * errors.quadrature[k, m])
    return Mixture(measured.channels[k], order, weights, spreads)


def sensor_noise(measured: MeasuredSpectra, floors: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the spread of each channel's noise, from its floor's density. It is at least what a tolerance covers."""
    tolerated = tolerance**2 * measured.areas / np.pi
    return np.sqrt(np.maximum(floors / measured.segmentation.step, tolerated))


def offsets(measured: MeasuredSpectra, channels: Sequence[int], slowest: np.ndarray) -> Iterator[BlockRecord]:
    """Yield the offsets that stand out. `slowest` is each channel's density at the lowest frequency."""
    readings = np.concatenate(measured.segments)
    for k in channels:
        # The mean over the time T has the variance S(0) / T.
        offset = readings[:, k].mean()
        error = np.sqrt(slowest[k] / (len(readings) * measured.segmentation.step))
        if abs(offset) > SIGNIFICANT * error + np.ptp(readings[:, k]) * _LEAST_OFFSET:
            yield BlockRecord("offset", measured.channels[k], {"value": float(offset)}, {"value": float(error)})


def data_record(
    recording: Recording, measured: MeasuredSpectra, names: Sequence[str], notes: Iterable[str]
) -> dict[str, Any]:
    """Return the account of the data, with the normal coordinates' units."""
    data = data_account(recording, measured.segmentation.step, [*recording.notes, *notes])
    lengths = {recording.units.get(name, "") for name in recording.coordinates}
    if len(lengths) == 1 and any(lengths):  # a normal coordinate is the displacement of one of the sensors
        data["units"] |= dict.fromkeys(names, lengths.pop())
    return data


def states_record(
    measured: MeasuredSpectra, names: Sequence[str], motions: Iterable[tuple[np.ndarray, np.ndarray]]
) -> dict[str, Any]:
    """Return the range, the mean and the spread of each position, velocity and input, and each segment's first state.

    `motions` are each segment's positions and velocities, over (sample, mode).
    """
    pairs = zip(islice(motions, _MOST_SEGMENTS), measured.segments, strict=False)
    pieces = [np.column_stack([*motion, segment[:, len(measured.channels) :]]) for motion, segment in pairs]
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
