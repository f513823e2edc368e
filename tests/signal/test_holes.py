"""The values that fill a signal's holes, against closed forms."""

import numpy as np
import pytest
from scipy.signal import lfilter

from stochlag.signal.holes import bridged

SAMPLES = np.arange(2000)


def with_holes(values, *holes):
    values = values.copy()
    for hole in holes:
        values[hole] = np.nan
    return values


@pytest.mark.parametrize("hole", [np.s_[700], np.s_[700:725], np.s_[700:800]])
def test_a_sine_is_carried_through_a_hole(hole):
    """Its period is 21 samples, so a straight line would miss by its whole amplitude."""
    sine = 5 + np.sin(0.3 * SAMPLES + 1)
    assert bridged(with_holes(sine, hole)[None])[0] == pytest.approx(sine, abs=1e-3)


def test_each_row_is_filled_from_its_own_oscillations_and_the_readings_stay():
    clean = np.array([np.sin(0.3 * SAMPLES) + 0.5 * np.cos(1.1 * SAMPLES), np.exp(-SAMPLES / 900) * np.sin(SAMPLES)])
    noisy = clean + 0.01 * np.random.default_rng(0).standard_normal(clean.shape)
    rows = np.array([with_holes(noisy[0], np.s_[300:320], np.s_[325:340]), with_holes(noisy[1], np.s_[900:930])])
    filled, is_hole = bridged(rows), np.isnan(rows)
    assert is_hole.sum() == 65  # the argument is left as it was
    assert filled[is_hole] == pytest.approx(clean[is_hole], abs=0.02)
    assert filled[~is_hole] == pytest.approx(noisy[~is_hole], abs=1e-12)


def test_a_sample_of_a_markov_process_gets_its_mean_given_its_neighbours():
    """For x(t) = a x(t − 1) + noise, that is a (x(t − 1) + x(t + 1)) / (1 + a²)."""
    x = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal(20_000))
    holes = np.arange(100, 19_900, 200)
    expected = 0.5 * (x[holes - 1] + x[holes + 1]) / 1.25
    misses = bridged(with_holes(x, holes)[None])[0, holes] - expected
    assert misses.std() < 0.2 * expected.std()


def test_a_row_too_short_to_foretell_gets_a_straight_line_and_an_empty_one_zeros():
    assert bridged(np.array([[1, np.nan, np.nan, 4, 9], [np.nan] * 5])).tolist() == [[1, 2, 3, 4, 9], [0] * 5]


@pytest.mark.parametrize("hole", [slice(0, 20), slice(-20, None)])
def test_a_sine_is_carried_to_either_end(hole):
    sine = 5 + np.sin(0.3 * np.arange(2000) + 1)
    seen = sine.copy()
    seen[hole] = np.nan
    assert bridged(seen[None])[0] == pytest.approx(sine, abs=1e-6)
