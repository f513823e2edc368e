"""Weights that differentiate and interpolate a sampled signal, against sinusoids."""

import numpy as np
import pytest

from stochlag.signal.interpolation import midpoints
from stochlag.signal.weights import Bumps


@pytest.mark.parametrize("jitter", [0, 0.2])
def test_bumps_are_orthonormal_and_give_derivatives(jitter):
    x = (np.arange(61) + jitter * np.random.default_rng(0).uniform(-1, 1, 61)) / 60
    weights = Bumps.along(tuple(x)).weights
    assert weights[0] @ weights[0].T == pytest.approx(np.eye(len(weights[0])), abs=1e-10)
    for order in (2, 4):
        assert weights[order] @ np.sin(9 * x) == pytest.approx(
            (9j) ** order * weights[0] @ np.sin(9 * x), abs=1e-5 * 9**order
        )


def test_an_input_at_a_quarter_of_the_rate_is_interpolated():
    time = np.arange(100.0)
    assert midpoints(np.sin(1.6 * time)[None], np.diff(time))[0, 12:-12] == pytest.approx(
        np.sin(1.6 * (time + 0.5))[12:-13], abs=1e-3
    )
