"""Whether a controller computes an input from the readings: then they foretell it far better than its own past does."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.numerics import TINY
from stochlag.signal.screening import robust_deviation

_LAGS = 8  # of each signal, in the regression
_LONGEST_WAIT = 2  # samples that a controller may take to compute
_FORETOLD = 0.5  # of the scatter that the input's own past leaves
_MOST_SAMPLES = 20_000
_SAMPLES_A_COEFFICIENT = 20  # at least
_OUTLIER = 5  # times the residuals' scatter


def controller_gains(command: np.ndarray, readings: np.ndarray) -> np.ndarray | None:
    """Return ∂command/∂reading for the newest readings that the command follows, or None if it follows none.

    `readings` has a row for each channel.

    This is Granger's (1969) test, with the present readings among the causes.
    """
    signals = np.vstack([command, readings])[:, :_MOST_SAMPLES]
    if signals.shape[1] <= _LAGS:
        return None
    past = sliding_window_view(signals, _LAGS + 1, axis=1)[..., ::-1]  # over (signal, time, lag)
    past = past[:, np.isfinite(past).all(axis=(0, 2))]
    if past.shape[1] < _SAMPLES_A_COEFFICIENT * _LAGS * len(signals):
        return None
    present, own = past[0, :, 0], np.column_stack([past[0, :, 1:], np.ones(past.shape[1])])

    def with_readings(newest: int) -> tuple[np.ndarray, float]:
        by_lag = past[1:, :, newest:].transpose(1, 2, 0).reshape(len(present), -1)
        coefficients, scatter = _regression(np.hstack([by_lag, own]), present)
        return coefficients[: len(readings)], scatter

    fits = [with_readings(newest) for newest in range(_LONGEST_WAIT + 1)]
    usual_change = np.median(np.abs(present - own[:, 0]))  # a command that moves in steps mostly repeats itself
    alone = min(_regression(own, present)[1], 2 * usual_change)
    least = fits[0][1]
    if not least < _FORETOLD * alone:
        return None
    return next(gains for gains, scatter in reversed(fits) if _FORETOLD * scatter <= least)


def _regression(design: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the coefficients and the residuals' scatter. The steps of a set point are outliers, and are left out."""
    lengths, is_usual = np.linalg.norm(design, axis=0).clip(TINY), np.ones(len(target), dtype=bool)
    for _ in range(3):
        coefficients = np.linalg.lstsq(design[is_usual] / lengths, target[is_usual])[0] / lengths
        misses = np.abs(target - design @ coefficients)
        scatter = robust_deviation(misses)
        is_usual = misses <= _OUTLIER * scatter
    return coefficients, max(scatter, 1e-9 * target.std())
