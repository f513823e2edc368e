"""What a model's sensors make of a simulated motion."""

import numpy as np

from stochlag.data.recording import Batch
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part
from stochlag.simulation.experiment import array_function
from stochlag.statespace.system import StateSpace


def readings_of(state_space: StateSpace, motion: Batch, random: np.random.Generator) -> Batch:
    """y = h(z, u) + noise for each channel, beside the inputs. `motion` is the simulator's, and holds every state."""
    equations = state_space.equations
    variables = [*equations.states, *equations.inputs]
    shape = motion.signals[variables[0]].shape
    # A field's inputs are the same at each of its sensors.
    arguments = [motion.signals[name].reshape(*shape[:2], *[-1] * (len(shape) - 2)) for name in variables]
    signals = {name: motion.signals[name] for name in equations.inputs}
    for channel in equations.channels:
        formulas = [equations.total(part, channel).xreplace(state_space.values) for part in (Part.READING, Part.SENSOR)]
        reading, variance = np.moveaxis(array_function(list(map(symbol, variables)), formulas)(*arguments), -1, 0)
        signals[channel] = reading + np.sqrt(variance) * random.standard_normal(shape)
    return Batch(motion.first, motion.time, signals)
