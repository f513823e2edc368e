"""A signal between its samples."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_NEIGHBOURS = 12  # samples on each side of a midpoint
_EVEN = 1e-3  # the share by which the steps of an even grid may differ


def midpoints(values: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Return the values halfway through steps of length h, over (realization, step, …).

    `values` are over (realization, time, …).

    An input may reach a third of the sampling rate, where a cubic would lose a fifth of it. So a
    polynomial through many samples is taken, wherever the grid is even and they are all there.
    """
    middles = _on_cubics(values, h)
    if len(h) > 2 * _NEIGHBOURS and np.ptp(h) < _EVEN * h[0]:
        fine = sliding_window_view(values, 2 * _NEIGHBOURS, axis=1) @ _lagrange_weights()
        inner = middles[:, _NEIGHBOURS - 1 : 1 - _NEIGHBOURS]
        np.copyto(inner, fine, where=np.isfinite(fine))
    return middles


def _on_cubics(values: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Return the midpoints f(½) = (f₀ + f₁)/2 − h² (f₀″ + f₁″)/16.

    Beside a missing sample the second term is left out.
    """
    h = h.reshape(-1, *[1] * (values.ndim - 2))
    middles = (values[:, :-1] + values[:, 1:]) / 2
    if len(h) > 1:
        slopes = np.diff(values, axis=1) / h
        curvatures = 2 * np.diff(slopes, axis=1) / (h[:-1] + h[1:])
        # The first and the last sample take their neighbours' curvature.
        curvatures = np.concatenate([curvatures[:, :1], curvatures, curvatures[:, -1:]], axis=1)
        middles -= np.nan_to_num(curvatures[:, :-1] + curvatures[:, 1:]) * h**2 / 16
    return middles


def _lagrange_weights() -> np.ndarray:
    """Return wⱼ = Π xₖ/(xₖ − xⱼ) over k ≠ j, which give the value at 0 from samples at x = ±½, ±1½, …"""
    offsets = np.arange(-_NEIGHBOURS, _NEIGHBOURS) + 0.5
    weights = []
    for offset in offsets:
        others = offsets[offsets != offset]
        weights.append(np.prod(others / (others - offset)))
    return np.array(weights)
