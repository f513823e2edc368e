"""A real record as an experiment that a model can repeat: with its start, its inputs and its length."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.prediction.observed import Observed
from stochlag.prediction.request import Request
from stochlag.preparation.fault_correction import FaultCorrection
from stochlag.preparation.survey import Survey
from stochlag.signal.screening import TURN, despiked
from stochlag.simulation.experiment import Experiment, sampled_signal
from stochlag.simulation.normals import PREDICTION, SENSORS, generator
from stochlag.simulation.simulator import Simulator

_RUNS_OF_A_FIELD = 12
_SPAN = 500  # frames of a field that are held at once


class FieldReplicas(NamedTuple):
    at_the_sensor: Batch  # all runs
    film: np.ndarray  # the first run, over (frame, x)


def cleaned_readings(model: Model, record: Recording) -> Batch:
    """Return the first record's readings without spikes, which no model makes, and with its angles unwrapped."""
    batch = record.loaders[0]()
    signals = dict(batch.signals)
    # An accelerometer's readings are as rough as the force, so only positions are searched for spikes.
    for name in set(model.coordinates) & set(record.channels):
        rows = signals[name].copy()
        if name in model.angles:
            is_read = np.isfinite(rows)
            rows[is_read] = np.unwrap(rows[is_read])
        signals[name] = despiked(batch.time, rows)
    return replace(batch, signals=signals)


def as_filtered(batch: Batch, clock: float, whole: Observed, kept: Observed) -> Batch:
    """Return the readings as the filter took them in.

    The jumps of the zero that the data show are removed. The samples behind a reading that is in `whole`, but was not
    `kept`, become NaN.
    """
    jumps = tuple(block for block in whole.view.blocks if block.kind == "jump")
    signals = dict(FaultCorrection(jumps)(batch).signals)
    for c, (channel, window) in enumerate(whole.view.windows.items()):
        before, after = (
            observed.samples.time[np.isfinite(observed.samples.stamps["readings"][:, c])] for observed in (whole, kept)
        )
        lost = np.setdiff1d(before, after) - clock
        margin = whole.view.survey.steps[channel.name] / 4
        duration = window.duration if window else 0.0
        # A sample is part of a lost reading if that ends within one window after it.
        first, last = np.searchsorted(lost, [batch.time - margin, batch.time + duration + margin])
        signals[channel.name] = np.where(first < last, np.nan, signals[channel.name])
    return replace(batch, signals=signals)


def experiment_of(model: Model, record: Recording) -> Experiment:
    """Return an experiment with the record's step, clock and inputs. Its start and its length are yet to be set."""
    batch = record.loaders[0]()
    inputs = {name: sampled_signal(batch.time, batch.level(name)) for name in model.given}
    step = float(np.median(np.diff(batch.time)))
    experiment = Request(duration=step, step=step, inputs=inputs).experiment(model)
    return replace(experiment, epoch=start_time_of(record), space=record.space)


def replicate_a_field(model: Model, record: Recording, sensor: int, frames: np.ndarray) -> FieldReplicas:
    """Simulate a field's record several times from its first state, and add the sensors' noise.

    To save memory, only one `sensor`'s readings are kept whole, and the first run's film only at the times of `frames`.
    """
    (name,), batch = model.coordinates, record.loaders[0]()
    begin, state = _first_state(model, record)
    experiment = experiment_of(model, record).from_state(state, begin)
    samples = round((batch.time[-1] - begin) / experiment.step) + 1
    wanted = np.round((frames - begin) / experiment.step)
    series, film = [], np.full((len(frames), state.shape[-1]), np.nan)
    spans = Simulator(replace(experiment, samples=samples), 0, PREDICTION).spans(range(_RUNS_OF_A_FIELD), _SPAN)
    for number, span in enumerate(spans):
        series.append(span.signals[name][..., sensor].copy())
        is_here = (wanted // _SPAN == number) & (wanted < samples)
        film[is_here] = span.signals[name][0, wanted[is_here].astype(int) % _SPAN]

    runs, random = np.concatenate(series, axis=1), generator(0, SENSORS, 0)
    for readings in (runs, film):
        readings += model.sensor_noise.get(name, 0.0) * random.standard_normal(readings.shape)
    return FieldReplicas(Batch(0, begin + experiment.step * np.arange(samples), {name: runs}), film)


def in_the_same_turn(angles: np.ndarray, reference: float) -> np.ndarray:
    """Return unwrapped angles, less the whole turns by which they begin away from a `reference`."""
    return angles - TURN * np.round((angles[np.isfinite(angles)][0] - reference) / TURN)


def _first_state(model: Model, record: Recording) -> tuple[float, np.ndarray]:
    """Return the time at which a field's state is first known, and that state."""
    batch, names = record.loaders[0](), state_names(model.coordinates)
    if record.has_velocities:
        state = np.array([batch.signals[name][0, 0] for name in names])
        if np.isfinite(state).all():
            return float(batch.time[0]), state
    start = Survey.of(record).start  # it smooths a film, to have its velocities
    return start["time"][0], np.array([start[name][0] for name in names])
