"""Rough states from positions alone. They start the likelihood's fit, and no result rests on them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch
from stochlag.data.screening import sensor_variance, without_faults

DEGREE = 4
_WIDTHS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)


def smoothing_width(time: np.ndarray, values: np.ndarray, noise_share: float) -> int:
    """The fewest neighbours on each side at which the sensor's noise is this share of the acceleration's variance."""
    noise = sensor_variance(time, values)
    known = np.isfinite(values)
    seen = values[known][:50_000]
    if len(seen) < 2 * _WIDTHS[0] + 1:
        return _WIDTHS[0]
    # Where most cells are empty, as between the rows of a faster signal, the windows must reach further.
    apart = int(np.median(np.diff(np.flatnonzero(known)[:50_000])))
    shares: dict[int, float] = {}
    for width in _WIDTHS:
        if 8 * width > min(values.shape[1] / apart, len(seen)) and shares:
            break
        curvature = 2 * _kernel(width)[2] / (width + 1) ** 2
        signal = np.var(np.convolve(seen - seen.mean(), curvature, "valid"))
        shares[width] = noise * (curvature @ curvature) / max(signal, np.finfo(float).tiny)
        if shares[width] <= noise_share:
            break
    return apart * min(shares, key=shares.__getitem__)


@dataclass(frozen=True)
class Smoothing:
    """Local quartics through a batch's positions give positions and velocities, on fewer time stamps."""

    coordinates: tuple[str, ...]
    width: int

    def __call__(self, batch: Batch) -> Batch:
        width, every = self.width, max(1, self.width // 4)
        if len(batch.time) <= 2 * width:
            names = [*batch.signals, *(f"{name}_t" for name in self.coordinates)]
            return Batch(batch.first, batch.time, dict.fromkeys(names, np.full((len(batch), len(batch.time)), np.nan)))
        centres = slice(width, len(batch.time) - width, every)
        reach = (width + 1) * np.median(np.diff(batch.time))
        offsets = (sliding_window_view(batch.time, 2 * width + 1)[::every] - batch.time[centres, None]) / reach
        even = np.abs(offsets - _offsets(width)).max(axis=1) < 1e-3 / width
        signals = {}
        for name, values in batch.signals.items():
            if name in self.coordinates:
                values = without_faults(batch.time, values)
            windows = sliding_window_view(values, 2 * width + 1, axis=1)[:, ::every]
            fits = np.einsum("rtk,dk->rtd", windows, _kernel(width)[:2])
            for row, odd in enumerate(np.isnan(fits[..., 0]) | ~even):
                odd &= np.isfinite(values[row, centres]) | (np.isfinite(windows[row]).sum(axis=1) > max(width - 1, 3))
                fits[row, odd] = _local_fits(offsets[odd], windows[row, odd])
            signals[name] = fits[..., 0]
            if name in self.coordinates:
                signals[f"{name}_t"] = fits[..., 1] / reach
        return Batch(batch.first, batch.time[centres], signals)


def _offsets(width: int) -> np.ndarray:
    return np.arange(-width, width + 1) / (width + 1)


def _kernel(width: int) -> np.ndarray:
    """What turns an even window into its quartic's coefficients."""
    root = 1 - _offsets(width) ** 2
    return np.linalg.pinv(np.vander(_offsets(width), DEGREE + 1, increasing=True) * root[:, None]) * root


def _local_fits(offsets: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """The value and the slope in windows that are uneven or have holes."""
    weights = np.where(np.isfinite(windows), 1 - offsets**2, 0).clip(0) ** 2
    level = np.nanmean(windows, axis=1, keepdims=True)
    values, power = np.nan_to_num(windows - level), weights.copy()
    moments, targets = [], []
    for order in range(2 * DEGREE + 1):
        moments.append(power.sum(axis=1))
        if order <= DEGREE:
            targets.append(np.einsum("tk,tk->t", power, values))
        power *= offsets
    # A window with few points falls back on a lower degree.
    ridge = np.diag([1e-300, 1e-12, 1e-9, 1e-5, 1e-5])
    normal = np.transpose(moments)[:, np.add.outer(range(DEGREE + 1), range(DEGREE + 1))] + ridge
    fits = np.linalg.solve(normal, np.transpose(targets)[..., None])[:, :2, 0]
    fits[:, :1] += level
    fits[((weights * offsets < 0).sum(axis=1) < 1) | ((weights * offsets > 0).sum(axis=1) < 1)] = np.nan
    return fits
