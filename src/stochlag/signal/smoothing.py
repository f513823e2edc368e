"""Rough states from positions alone. They start the likelihood's fit, and no result rests on them.

Around each sample a quartic is fitted by least squares, with the weights (1 − s²)². The offset s
runs from −1 to 1 between the first samples outside the window.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch
from stochlag.numerics import TINY
from stochlag.signal.screening import sensor_variance, without_faults

_DEGREE = 4
_VALUE, _SLOPE, _CURVATURE = range(3)  # the first coefficients of a quartic in s

_WIDTHS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)  # samples on each side
_WIDTHS_A_RECORD = 8  # that must fit into a record
_MOST_SAMPLES = 50_000  # that the choice of a width looks at
_OUTPUTS_A_WIDTH = 4  # closer ones would tell nothing new
_EVEN = 1e-3  # in steps: how far a time stamp may be off in an even window
_FEWEST_AROUND_A_HOLE = 4  # samples in the window of one that is missing

# Added to the normal equations, for each power. A window with few points thus falls back on a lower degree.
_RIDGE = np.diag([TINY, 1e-12, 1e-9, 1e-5, 1e-5])


def smoothing_width(time: np.ndarray, values: np.ndarray, noise_share: float) -> int:
    """Return the fewest neighbours on each side that cut the noise to this share of the acceleration's variance.

    `values` are positions over (realization, time). If no width gets there, the best one is taken.
    """
    noise = sensor_variance(time, values)
    is_known = np.isfinite(values)
    known = values[is_known][:_MOST_SAMPLES]
    if len(known) < 2 * _WIDTHS[0] + 1:
        return _WIDTHS[0]
    # Where most cells are empty, as between the rows of a faster signal, the windows must reach further.
    spacing = int(np.median(np.diff(np.flatnonzero(is_known)[:_MOST_SAMPLES])))
    record_length = min(values.shape[1] / spacing, len(known))

    shares: dict[int, float] = {}
    for width in _WIDTHS:
        if shares and _WIDTHS_A_RECORD * width > record_length:
            break
        to_acceleration = 2 * _kernel(width)[_CURVATURE] / (width + 1) ** 2
        accelerations = np.convolve(known - known.mean(), to_acceleration, "valid")
        from_noise = noise * (to_acceleration @ to_acceleration)
        shares[width] = from_noise / max(np.var(accelerations), TINY)
        if shares[width] <= noise_share:
            break
    return spacing * min(shares, key=shares.__getitem__)


def thinning(width: int) -> int:
    """Return how many time stamps `Smoothing` turns into one, at this width."""
    return max(1, width // _OUTPUTS_A_WIDTH)


@dataclass(frozen=True)
class Smoothing:
    """Turns a batch of positions into one of positions and velocities, on fewer time stamps."""

    coordinates: tuple[str, ...]
    width: int  # samples on each side of a window's centre

    def __call__(self, batch: Batch) -> Batch:
        width = self.width
        if len(batch.time) <= 2 * width:
            return self._without_values(batch)

        every = thinning(width)
        centres = slice(width, len(batch.time) - width, every)
        radius = (width + 1) * np.median(np.diff(batch.time))
        times = sliding_window_view(batch.time, 2 * width + 1)[::every]
        offsets = (times - batch.time[centres, None]) / radius
        is_even = np.abs(offsets - _even_offsets(width)).max(axis=1) < _EVEN / width

        signals = {}
        for name, values in batch.signals.items():
            if name in self.coordinates:
                values = without_faults(batch.time, values)
            windows = sliding_window_view(values, 2 * width + 1, axis=1)[:, ::every]
            fits = _values_and_slopes(windows, offsets, is_even)
            signals[name] = fits[..., _VALUE]
            if name in self.coordinates:
                signals[f"{name}_t"] = fits[..., _SLOPE] / radius
        return Batch(batch.first, batch.time[centres], signals)

    def _without_values(self, batch: Batch) -> Batch:
        """Return a batch of NaN, for one that is shorter than a window."""
        names = [*batch.signals, *(f"{name}_t" for name in self.coordinates)]
        missing = np.full((len(batch), len(batch.time)), np.nan)
        return Batch(batch.first, batch.time, dict.fromkeys(names, missing))


def _even_offsets(width: int) -> np.ndarray:
    return np.arange(-width, width + 1) / (width + 1)


def _kernel(width: int) -> np.ndarray:
    """Return the matrix that turns an even window into its quartic's coefficients, over (power, sample)."""
    offsets = _even_offsets(width)
    root_weights = 1 - offsets**2
    powers = np.vander(offsets, _DEGREE + 1, increasing=True)
    return np.linalg.pinv(powers * root_weights[:, None]) * root_weights


def _values_and_slopes(windows: np.ndarray, offsets: np.ndarray, is_even: np.ndarray) -> np.ndarray:
    """Fit the windows over (realization, window, sample). The fits are over (realization, window, value or slope)."""
    width = windows.shape[-1] // 2
    fits = np.einsum("rtk,dk->rtd", windows, _kernel(width)[: _SLOPE + 1])
    # One kernel serves the windows that are even and whole. The others are fitted one by one.
    for own_windows, own_fits in zip(windows, fits, strict=True):
        is_irregular = np.isnan(own_fits[:, _VALUE]) | ~is_even
        is_known = np.isfinite(own_windows)
        has_enough = is_known[:, width] | (is_known.sum(axis=1) >= max(width, _FEWEST_AROUND_A_HOLE))
        again = is_irregular & has_enough
        own_fits[again] = _irregular_fits(offsets[again], own_windows[again])
    return fits


def _irregular_fits(offsets: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Return the value and the slope of windows over (window, sample) that are uneven or have holes."""
    weights = np.where(np.isfinite(windows), 1 - offsets**2, 0).clip(0) ** 2
    level = np.nanmean(windows, axis=1, keepdims=True)
    values = np.nan_to_num(windows - level)

    # The normal equations: Σⱼ (Σ w sⁱ⁺ʲ) cⱼ = Σ w sⁱ y
    moments, targets = [], []
    weighted_powers = weights.copy()
    for order in range(2 * _DEGREE + 1):
        moments.append(weighted_powers.sum(axis=1))
        if order <= _DEGREE:
            targets.append(np.einsum("tk,tk->t", weighted_powers, values))
        weighted_powers *= offsets
    orders = np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1))
    normal = np.transpose(moments)[:, orders] + _RIDGE
    coefficients = np.linalg.solve(normal, np.transpose(targets)[..., None])[..., 0]

    fits = coefficients[:, : _SLOPE + 1]
    fits[:, _VALUE] += level[:, 0]
    # A fit with samples on one side only would be an extrapolation.
    sides = weights * offsets
    has_both_sides = (sides < 0).any(axis=1) & (sides > 0).any(axis=1)
    fits[~has_both_sides] = np.nan
    return fits
