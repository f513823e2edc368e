"""The filter for data that hold the positions and the velocities themselves.

Such data need no survey and no screening. And a position is exact at any rate, so most of a finely sampled record's
stamps can be left out.
"""

from dataclasses import replace

import numpy as np

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.instruments import driving_names, rate_name
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.preparation.views.input_curves import InputCurve
from stochlag.statespace.assembly import state_space_of
from stochlag.statespace.layouts import stamp_layout
from stochlag.statespace.observations import Observations
from stochlag.statespace.tables import Tables, tables_of

_STEP = 0.2  # radians of the fastest motion. Runge and Kutta's frequency is then right within 2·10⁻⁵
_MOST_PARTS = 64  # of a sampling step. A model that would need more is wrong anyway


def filter_of_states(model: Model, recording: Recording) -> tuple[Tables, Observations]:
    """Return the model's tables, and the stamps at which it reads the positions."""
    records = [_whole_and_unwrapped(model, batch) for batch in recording.batches()]
    names = [*state_names(model.coordinates), *model.given]
    spreads = {name: np.concatenate([record.signals[name][0] for record in records]).std() or 1.0 for name in names}
    spreads |= {name: min(spreads[name], 1.0) for name in model.angles}
    rates = [spreads[rate_name(name)] / spreads[name] for name in model.coordinates]
    omega = max(rates + [2 * np.pi * mode.frequency for mode in modes(model)])
    spreads |= {rate_name(name): omega * spreads[name] for name in model.given}

    step = float(np.median(np.diff(records[0].time)))
    every = 1 if model.inputs else max(int(_STEP / (omega * step)), 1)  # an input may change faster than the motion
    thinned = (record.part(during=slice(None, None, every)) for record in records)
    stamps = [_stamps(model, record, start_time_of(recording)) for record in thinned]
    samples = Observations(np.concatenate(stamps), spreads, model.angles, omega, every * step)
    grid = samples.subdivided(np.ceil(omega * samples.stamps["step"] / _STEP - 1e-6).astype(int).clip(1, _MOST_PARTS))

    state_space = state_space_of(model)
    equations = replace(state_space.equations, inputs=driving_names(model.coordinates, model.given))
    return tables_of(replace(state_space, equations=equations), grid), grid


def _whole_and_unwrapped(model: Model, record: Batch) -> Batch:
    """Return one record without the stamps at which a signal is missing, and with continuous angles."""
    is_whole = np.all([np.isfinite(rows[0]) for rows in record.signals.values()], axis=0)
    signals = {name: rows[:, is_whole] for name, rows in record.signals.items()}
    signals |= {name: np.unwrap(signals[name]) for name in model.angles}
    return Batch(record.first, record.time[is_whole], signals)


def _stamps(model: Model, record: Batch, clock: float) -> np.ndarray:
    """Return one record as the filter's stamps. Each has the inputs at its step's start, middle and end."""
    size, given, time = len(model.coordinates), len(model.given), record.time
    stamps = np.zeros(len(time), stamp_layout(size, size, 2 * given + 1))
    stamps["record"], stamps["is_sample"] = record.first, True
    stamps["step"] = np.diff(time, prepend=time[0])
    stamps["guess"] = np.transpose([record.signals[name][0] for name in state_names(model.coordinates)])
    stamps["readings"] = stamps["guess"][:, :size]
    for k, name in enumerate(model.given):
        curve = InputCurve.smooth(time, record.signals[name][0])
        stamps["inputs"][1:, :, k], stamps["inputs"][1:, :, given + k] = curve.within_steps(time)
    stamps["inputs"][:, :, -1] = clock + time[:, None] - np.outer(stamps["step"], [1, 0.5, 0])

    # The filter starts again after a gap.
    stamps["is_start"] = np.isnan(stamps["inputs"]).any(axis=(1, 2))
    stamps["is_start"] |= (stamps["step"] == 0) | (stamps["step"] > _MOST_PARTS * np.median(stamps["step"]))
    stamps["step"][stamps["is_start"]] = 0.0
    stamps["inputs"] = np.nan_to_num(stamps["inputs"])
    return stamps
