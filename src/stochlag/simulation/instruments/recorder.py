"""What a model's instruments make of a simulated motion."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from stochlag.data.recording import Batch
from stochlag.measurement.averaging_sensor import Window
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Mixture, Sensor, find_block
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import state_names
from stochlag.simulation.experiment import Experiment, array_function
from stochlag.simulation.instruments.digitizer import FINE_STEPS, log_readings, needs_fine_steps, sample_signal
from stochlag.simulation.instruments.postprocessing import process_column
from stochlag.simulation.normals import SENSORS, TRAINING, generator
from stochlag.simulation.simulator import Simulator
from stochlag.statespace.assembly import state_space_of


class Recorded(NamedTuple):
    motion: Batch  # the true positions and velocities, and the inputs
    readings: Batch  # the channels and the inputs, as a file would hold them


class Recorder:
    """Runs an experiment, and reads it through the model's sensors."""

    def __init__(self, experiment: Experiment, seed: int, stream: int = TRAINING) -> None:
        model = experiment.model
        self._channels = model.sensors
        self._steps_a_sample = FINE_STEPS if needs_fine_steps(self._channels, model.blocks) else 1
        step = experiment.step / self._steps_a_sample
        windows = {channel: Window(step) if channel.order == 2 else None for channel in self._channels}
        state_space = experiment.assembled or state_space_of(model, windows=windows if model.has_instruments else None)
        samples = (experiment.samples - 1) * self._steps_a_sample + 1
        self._experiment = replace(experiment, step=step, samples=samples, assembled=state_space)
        self.simulator, self._seed = Simulator(self._experiment, seed, stream), seed

    def record(self, numbers: range) -> Recorded:
        """Simulate the whole realizations with these numbers, and return their motion and their readings.

        Each has its own random numbers, whichever others are made with it.
        """
        model, fine = self._experiment.model, self.simulator.batch(numbers)
        coarse = fine.part(during=slice(None, None, self._steps_a_sample))
        generators = [generator(self._seed, SENSORS, number) for number in numbers]

        def noise(like: np.ndarray) -> np.ndarray:
            return np.array([random.standard_normal(like.shape[1:]) for random in generators])

        readings = {channel.name: self._read(channel, numbers, fine, coarse, noise) for channel in self._channels}
        for name in model.given:
            readings[name] = coarse.signals[name]
            if block := find_block(model.blocks, "input_noise", name):
                readings[name] = readings[name] + block.values["spread"] * noise(readings[name])
        motion = {name: coarse.signals[name] for name in (*state_names(model.coordinates), *model.states, *model.given)}
        return Recorded(replace(coarse, signals=motion), replace(coarse, signals=readings))

    def _read(
        self, channel: Sensor, numbers: range, fine: Batch, coarse: Batch, noise: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return one channel's readings of a motion that is given at the `fine` steps and at the `coarse` samples."""
        experiment, model = self._experiment, self._experiment.model
        of_the_motion, *disturbances = self._summands(Part.READING, channel)
        if isinstance(channel, Mixture) and any(read.coordinate in model.inputs for read, _ in channel.parts()):
            of_the_motion += disturbances.pop()  # the inputs that it reads pass the digitizer too
        signal = self._evaluate(of_the_motion, fine)
        if self._steps_a_sample > 1:
            signal = sample_signal(signal, experiment.step, channel, model.blocks)

        signal += self._evaluate(sp.Add(*disturbances), coarse)
        variance = self._evaluate(sp.Add(*self._summands(Part.SENSOR, channel)), coarse)
        signal += np.sqrt(variance) * noise(signal)

        signal = log_readings(signal, experiment.epoch + coarse.time, numbers, channel.name, model.blocks)
        own_blocks = [block for block in model.blocks if block.signal == channel.name]
        return process_column(signal, experiment.step * self._steps_a_sample, own_blocks, noise)

    def _summands(self, part: Part, channel: Sensor) -> list[sp.Expr]:
        """Return the summands of a channel's reading or of its variance, with the parameters' values put in."""
        state_space = self._experiment.state_space
        return [summand.xreplace(state_space.values) for summand in state_space.equations.summands(part, channel.name)]

    def _evaluate(self, formula: sp.Expr, batch: Batch) -> np.ndarray:
        """Return a formula of the state and the inputs at each sample of a batch."""
        experiment = self._experiment
        values = {symbol(name): batch.signals[name] for name in experiment.states}
        time = batch.time.reshape(-1, *(1 for _ in experiment.places))  # an input is the same at all of a field's nodes
        values |= experiment.inputs_by_symbol(time)
        return array_function(list(values), [formula])(*values.values())[..., 0]
