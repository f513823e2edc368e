"""Replicas of a field's first record, at the sensor where it moves most."""

import numpy as np

from stochlag.data.recording import Recording
from stochlag.mechanics.model import Model
from stochlag.prediction import reenactment
from stochlag.signal.screening import despiked
from stochlag.signatures.stretches import Stretch
from stochlag.validation.replicas.runs import Replicas, beginning_of

_MOST_VALUES = 500_000  # frames times sensors


def of_a_field(model: Model, recording: Recording) -> Replicas:
    """Return that sensor's readings with the model's runs. Their mean stands for the run with no noise."""
    beginning = beginning_of(recording, _MOST_VALUES // recording.sensors)
    (name,), batch = model.coordinates, beginning.loaders[0]()
    sensor = batch.liveliest_sensor(name)
    runs = reenactment.replicate_a_field(model, beginning, sensor, np.zeros(0)).at_the_sensor

    def on_their_clock(values: np.ndarray) -> np.ndarray:
        is_read = np.isfinite(values)
        return np.interp(runs.time, batch.time[is_read], values[is_read])

    measured = on_their_clock(despiked(batch.time, batch.signals[name][:1, :, sensor])[0])
    readings = np.vstack([measured, runs.signals[name].mean(axis=0), runs.signals[name]])
    levels = [batch.level(given) for given in model.inputs]
    inputs = np.reshape([on_their_clock(level) for level in levels], (len(levels), len(runs.time)))
    place = f" at {recording.place_of(sensor)}"
    step = float(runs.time[1] - runs.time[0])
    return Replicas([Stretch(readings[:, None, None], inputs[None])], step, (name,), model.inputs, place)
