"""The error of a delay, from the costs of a few trials of it."""

import numpy as np
import pytest

from stochlag.estimation.likelihood.timing import parabola


def costs_at(*times):
    """Of a delay of 0.04 ± 0.002."""
    return {time: 500 + ((time - 0.04) / 0.002) ** 2 for time in times}


@pytest.mark.parametrize("times", [(0.03, 0.041, 0.06), (0.1, 0.0, 0.037, 0.05), (0.0, 0.01, 0.02)])
def test_a_parabola_gives_the_delay_and_its_error(times):
    assert parabola(costs_at(*times)) == pytest.approx((0.04, 0.002))


@pytest.mark.parametrize("failed", [[0.03], [0.05], [0.03, 0.05]])
def test_beside_a_failed_fit_the_error_is_the_span_of_the_trials(failed):
    assert parabola(costs_at(0.03, 0.04, 0.05) | dict.fromkeys(failed, np.inf)) == pytest.approx((0.04, 0.02))


def test_a_failed_fit_far_away_changes_nothing():
    assert parabola(costs_at(0.03, 0.04, 0.05) | {0.2: np.inf}) == pytest.approx((0.04, 0.002))


def test_a_flat_cost_gives_no_small_error():
    assert parabola(dict.fromkeys((0.03, 0.04, 0.05), 500.0))[1] == pytest.approx(0.02)
