"""What happens to a sensor's signal on its way into a file. All arrays are over (realization, time)."""

from collections.abc import Sequence

import numpy as np

from stochlag.mechanics.instruments import BlockRecord, Sensor, find_block

FINE_STEPS = 8  # simulated steps to a sample, where a reading depends on the motion between the samples
_FILTER_SAMPLES = 80  # the length of the anti-alias filter
_TRANSITION = 1.125  # its half height, over the edge to which it is flat


def needs_fine_steps(channels: Sequence[Sensor], blocks: Sequence[BlockRecord]) -> bool:
    """Return whether some channel's reading depends on the motion between the samples."""
    kinds = ("exposure", "delay", "anti_alias")
    return any(
        channel.order == 2 or any(find_block(blocks, kind, channel.name) for kind in kinds) for channel in channels
    )


def sample_signal(signal: np.ndarray, fine_step: float, channel: Sensor, blocks: Sequence[BlockRecord]) -> np.ndarray:
    """Return every `FINE_STEPS`-th value of a signal, after the anti-alias filter, the exposure and the delay.

    An acceleration is given as its mean over the fine step before each time. If it has no filter, it is returned as
    its mean over the sampling step that is centred on each sample.
    """
    from scipy.interpolate import CubicSpline
    from scipy.signal import firwin

    time = np.arange(signal.shape[1]) * fine_step
    delay, exposure = find_block(blocks, "delay", channel.name), find_block(blocks, "exposure", channel.name)
    # A sample is the mean over a `duration` that ends some `lateness` before its time stamp.
    lateness = delay.values["time"] if delay else 0.0
    duration = exposure.values["time"] if exposure else 0.0
    if channel.order == 2:
        signal = np.concatenate([signal[:, 1:2], signal[:, 1:]], axis=1)  # no step lies before the start
        lateness -= fine_step / 2
    if edge := find_block(blocks, "anti_alias", channel.name):
        half_height = min(_TRANSITION * edge.values["frequency"] * fine_step, 0.49)
        weights = firwin(_FILTER_SAMPLES * FINE_STEPS + 1, half_height, window=("kaiser", 11), fs=1)
        signal = _convolve(signal, weights)
    elif channel.order == 2:
        duration = max(duration, FINE_STEPS * fine_step)
        lateness -= duration / 2

    ends = time[::FINE_STEPS] - lateness
    if not duration:
        return CubicSpline(time, signal, axis=1)(ends.clip(0, time[-1]))
    # A mean is the change of the integral. Means over fine steps add up to it exactly.
    if channel.order == 2:
        integral = CubicSpline(time + fine_step / 2, np.cumsum(signal, axis=1) * fine_step, axis=1)
    else:
        integral = CubicSpline(time, signal, axis=1).antiderivative()
    ends = ends.clip(duration, time[-1])
    return (integral(ends) - integral(ends - duration)) / duration


def log_readings(
    readings: np.ndarray, time: np.ndarray, numbers: range, name: str, blocks: Sequence[BlockRecord]
) -> np.ndarray:
    """Return the readings with the jumps of their zero, rounded to the encoder's steps, and clipped at the rails.

    `numbers` are those of the realizations, and `name` is the channel's.
    """
    own = [block for block in blocks if block.signal == name]
    for jump in (block.values for block in own if block.kind == "jump"):
        readings = readings + jump["size"] * np.outer(np.array(numbers) == jump["record"], time >= jump["time"])
    if steps := find_block(own, "steps", name):
        readings = np.round(readings / steps.values["size"]) * steps.values["size"]
    for rail in (block.values for block in own if block.kind == "clipping"):
        readings = (np.minimum if rail["side"] > 0 else np.maximum)(readings, rail["level"])
    return readings


def _convolve(signal: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each row convolved with symmetric weights, with no shift. The rows are mirrored at their ends."""
    from scipy.signal import fftconvolve

    margin = len(weights) // 2
    return fftconvolve(np.pad(signal, ((0, 0), (margin, margin)), mode="reflect"), weights[None], "valid", axes=1)
