"""What a model's instruments make of a simulated motion."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from stochlag.data.recording import Batch
from stochlag.measurement.averaging_sensor import Window
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Mixture, Sensor, find
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import state_names
from stochlag.simulation import digitizer
from stochlag.simulation.experiment import Experiment, array_function
from stochlag.simulation.normals import SENSORS, TRAINING, generator
from stochlag.simulation.processing import processed
from stochlag.simulation.simulator import Simulator
from stochlag.statespace.assembly import state_space_of


class Recorded(NamedTuple):
    motion: Batch  # the true positions and velocities, and the inputs
    readings: Batch  # the channels and the inputs, as a file would hold them


class Recorder:
    """Runs an experiment, and reads it through the model's sensors."""

    def __init__(self, experiment: Experiment, seed: int, stream: int = TRAINING) -> None:
        model = experiment.model
        self.channels = model.sensors
        self._fine = digitizer.FINE if digitizer.needs_fine_steps(self.channels, model.blocks) else 1
        step = experiment.step / self._fine
        windows = {channel: Window(step) if channel.order == 2 else None for channel in self.channels}
        state_space = experiment.assembled or state_space_of(model, windows=windows if model.has_instruments else None)
        samples = (experiment.samples - 1) * self._fine + 1
        self._experiment = replace(experiment, step=step, samples=samples, assembled=state_space)
        self.simulator, self._seed = Simulator(self._experiment, seed, stream), seed

    def record(self, numbers: range) -> Recorded:
        """Whole realizations. Each has its own random numbers, whichever others are made with it."""
        model, fine = self._experiment.model, self.simulator.batch(numbers)
        coarse = fine.part(during=slice(None, None, self._fine))
        generators = [generator(self._seed, SENSORS, number) for number in numbers]

        def noise(like: np.ndarray) -> np.ndarray:
            return np.array([random.standard_normal(like.shape[1:]) for random in generators])

        readings = {}
        for channel in self.channels:
            of_the_motion, *disturbances = self._summands(Part.READING, channel)
            if isinstance(channel, Mixture) and any(read.coordinate in model.inputs for read, _ in channel.parts()):
                of_the_motion += disturbances.pop()  # the inputs that it reads pass the digitizer too
            signal = self._evaluated(of_the_motion, fine)
            if self._fine > 1:
                signal = digitizer.sampled(signal, self._experiment.step, channel, model.blocks)
            signal += self._evaluated(sp.Add(*disturbances), coarse)
            signal += np.sqrt(self._evaluated(sp.Add(*self._summands(Part.SENSOR, channel)), coarse)) * noise(signal)
            clock = self._experiment.epoch + coarse.time
            signal = digitizer.logged(signal, clock, numbers, channel.name, model.blocks)
            own = [block for block in model.blocks if block.signal == channel.name]
            readings[channel.name] = processed(signal, self._experiment.step * self._fine, own, noise)
        for name in model.given:
            readings[name] = coarse.signals[name]
            if block := find(model.blocks, "input_noise", name):
                readings[name] = readings[name] + block.values["spread"] * noise(readings[name])
        motion = {name: coarse.signals[name] for name in (*state_names(model.coordinates), *model.states, *model.given)}
        return Recorded(replace(coarse, signals=motion), replace(coarse, signals=readings))

    def _summands(self, part: Part, channel: Sensor) -> list[sp.Expr]:
        state_space = self._experiment.state_space
        return [summand.xreplace(state_space.values) for summand in state_space.equations.summands(part, channel.name)]

    def _evaluated(self, formula: sp.Expr, batch: Batch) -> np.ndarray:
        """h(z, u), at each sample."""
        experiment = self._experiment
        values = {symbol(name): batch.signals[name] for name in experiment.states}
        driving = map(symbol, experiment.state_space.equations.inputs)
        time = batch.time.reshape(-1, *(1 for _ in experiment.places))  # an input is the same at all of a field's nodes
        values |= dict(zip(driving, np.moveaxis(experiment.inputs_at(time), -1, 0), strict=True))
        return array_function(list(values), [formula])(*values.values())[..., 0]
