"""An input that was logged with a white noise of some `spread`. It is smoothed before the Kalman filter reads it."""

from stochlag.measurement.kind import BlockKind, Place
from stochlag.mechanics.model import Caution


class InputNoiseKind(BlockKind):
    name = "input_noise"
    places = (Place.INPUT,)
    values = ("spread",)
    noun = "a noisy input"
    sentence = "input {signal} is logged with a noise of {spread}"
    excludes = ("hold",)  # only a smooth input can be told from its noise
    warning = Caution(
        "noisy_input",
        "The input {signal} is logged with a noise of {spread:.3g}, which was filtered out as far as it can be. What "
        "remains adds to the volatility, and may bias the input's gain. Use a quieter sensor for the input.",
    )
