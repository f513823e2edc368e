"""A short swing, and the check that a reader has given it back."""

import numpy as np
import pytest

T = np.arange(120) / 50
X = np.round(np.cos(3 * T) + 0.01 * np.random.default_rng(0).standard_normal(120), 5)
V = -3 * np.sin(3 * T)


def assert_is_the_swing(recording, name=None, tolerance=1e-12):
    (batch,) = recording.batches()
    (found,) = recording.coordinates
    assert found == (name or found)
    assert batch.time == pytest.approx(T, abs=1e-7)  # a double holds an epoch time to 2e-7 s
    assert batch.signals[found][0] == pytest.approx(X, abs=tolerance)
