"""Spikes: single readings that lie far off the smooth curve through their neighbours."""

import numpy as np

from stochlag.signal.screening.noise import robust_deviation, roughness

# One spike leaves the fourth differences 1, −4, 6, −4, 1, with the largest at its own sample.
_SPIKE_ORDER = 4
_SPIKE = 8  # in standard deviations of those differences
_ALTERNATION = -0.2  # a neighbouring difference over the largest one; −4/6 for a lone spike
_SPIKE_PASSES = 4  # a spike can hide a smaller one beside it
_FEWEST_DIFFERENCES = 8  # that give a standard deviation


def despiked(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a copy of values over (record, time), with NaN for the spikes."""
    values = values.copy()
    for record in values:
        for _ in range(_SPIKE_PASSES):
            seen = np.flatnonzero(np.isfinite(record))
            spikes = _spikes(time[seen], record[seen])
            if not spikes:
                break
            record[seen[spikes]] = np.nan
    return values


def _spikes(time: np.ndarray, record: np.ndarray) -> list[int]:
    """Return the samples that stand out in one record without holes."""
    differences = roughness(time, record, _SPIKE_ORDER)
    if differences.size < _FEWEST_DIFFERENCES:
        return []
    sizes = np.abs(differences)
    half = _SPIKE_ORDER // 2  # difference k is centred on sample k + half
    padded = np.pad(differences, half)
    nearby = [padded[k : k + sizes.size] for k in range(_SPIKE_ORDER + 1)]

    is_large = sizes > _SPIKE * robust_deviation(sizes)
    is_peak = sizes == np.abs(nearby).max(axis=0)
    # A spike's differences alternate. Those of a large, smooth swing do not.
    previous, following = nearby[half - 1], nearby[half + 1]
    alternates = np.minimum(previous * differences, following * differences) < _ALTERNATION * sizes**2
    is_spike = is_large & is_peak & alternates

    spikes = (np.flatnonzero(is_spike) + half).tolist()
    # At an end, any of three samples may be the spike.
    if is_spike[0]:
        spikes += range(half)
    if is_spike[-1]:
        spikes += range(len(record) - half, len(record))
    return spikes
