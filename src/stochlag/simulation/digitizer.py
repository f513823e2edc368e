"""What happens to a sensor's signal on its way into a file. All arrays are over (realization, time)."""

from collections.abc import Sequence

import numpy as np

from stochlag.mechanics.instruments import BlockRecord, Sensor, find

FINE = 8  # simulated steps to a sample, where a reading depends on the motion between the samples
_FILTER_SAMPLES = 80  # the length of the anti-alias filter
_TRANSITION = 1.125  # its half height, over the edge to which it is flat


def needs_fine_steps(channels: Sequence[Sensor], blocks: Sequence[BlockRecord]) -> bool:
    kinds = ("exposure", "delay", "anti_alias")
    return any(channel.order == 2 or any(find(blocks, kind, channel.name) for kind in kinds) for channel in channels)


def sampled(signal: np.ndarray, fine_step: float, channel: Sensor, blocks: Sequence[BlockRecord]) -> np.ndarray:
    """Every `FINE`-th value, after the filter, the exposure and the delay.

    An acceleration arrives as its mean over the fine step before, and without a filter leaves as that about the sample.
    """
    from scipy.interpolate import CubicSpline
    from scipy.signal import firwin

    time, lateness = np.arange(signal.shape[1]) * fine_step, 0.0
    if delay := find(blocks, "delay", channel.name):
        lateness = delay.values["time"]
    exposure = find(blocks, "exposure", channel.name)
    duration = exposure.values["time"] if exposure else 0.0
    if channel.order == 2:
        signal = np.concatenate([signal[:, 1:2], signal[:, 1:]], axis=1)  # no step lies before the start
        lateness -= fine_step / 2
    if edge := find(blocks, "anti_alias", channel.name):
        half_height = min(_TRANSITION * edge.values["frequency"] * fine_step, 0.49)
        signal = _convolved(signal, firwin(_FILTER_SAMPLES * FINE + 1, half_height, window=("kaiser", 11), fs=1))
    elif channel.order == 2:
        duration = max(duration, FINE * fine_step)
        lateness -= duration / 2

    ends = time[::FINE] - lateness
    if not duration:
        return CubicSpline(time, signal, axis=1)(ends.clip(0, time[-1]))
    # A mean is the change of the integral. Means over fine steps add up to it exactly.
    if channel.order == 2:
        integral = CubicSpline(time + fine_step / 2, np.cumsum(signal, axis=1) * fine_step, axis=1)
    else:
        integral = CubicSpline(time, signal, axis=1).antiderivative()
    ends = ends.clip(duration, time[-1])
    return (integral(ends) - integral(ends - duration)) / duration


def logged(
    readings: np.ndarray, time: np.ndarray, numbers: range, name: str, blocks: Sequence[BlockRecord]
) -> np.ndarray:
    """With the jumps of the zero, in the encoder's steps, and within the rails. `numbers` are the realizations'."""
    own = [block for block in blocks if block.signal == name]
    for jump in (block.values for block in own if block.kind == "jump"):
        readings = readings + jump["size"] * np.outer(np.array(numbers) == jump["record"], time >= jump["time"])
    if steps := find(own, "steps", name):
        readings = np.round(readings / steps.values["size"]) * steps.values["size"]
    for rail in (block.values for block in own if block.kind == "clipping"):
        readings = (np.minimum if rail["side"] > 0 else np.maximum)(readings, rail["level"])
    return readings


def _convolved(signal: np.ndarray, weights: np.ndarray) -> np.ndarray:
    from scipy.signal import fftconvolve

    margin = len(weights) // 2
    return fftconvolve(np.pad(signal, ((0, 0), (margin, margin)), mode="reflect"), weights[None], "valid", axes=1)
