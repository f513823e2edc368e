"""A signal between its samples."""

import numpy as np

_REACH = 12  # samples on each side of a midpoint


def midpoints(values: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Halfway between samples, along the second axis: on the highest polynomial that the neighbours allow.

    An input may reach a third of the sampling rate, where a cubic would lose a fifth of it.
    """
    is_even = len(h) > 2 * _REACH and np.ptp(h) < 1e-3 * h[0]
    h = h.reshape(-1, *[1] * (values.ndim - 2))
    middle = (values[:, :-1] + values[:, 1:]) / 2
    if len(h) > 1:
        bends = 2 * np.diff(np.diff(values, axis=1) / h, axis=1) / (h[:-1] + h[1:])
        bends = np.concatenate([bends[:, :1], bends, bends[:, -1:]], axis=1)
        middle -= np.nan_to_num(bends[:, :-1] + bends[:, 1:]) * h**2 / 16
    if is_even:
        offsets = np.arange(-_REACH, _REACH) + 0.5
        weights = [np.prod(others / (others - each)) for each in offsets for others in [offsets[offsets != each]]]
        fine = np.lib.stride_tricks.sliding_window_view(values, 2 * _REACH, axis=1) @ np.array(weights)
        np.copyto(middle[:, _REACH - 1 : 1 - _REACH], fine, where=np.isfinite(fine))
    return middle
