"""The rate at which a finely sampled record is first read."""

import numpy as np
import pytest
from oscillators import STEP, nonlinear

from stochlag.data.readers.reading import read
from stochlag.discovery import pose
from stochlag.settings import Settings


@pytest.mark.parametrize("seed", range(4))
def test_the_means_of_an_angle_that_wanders_through_many_turns_still_follow_its_swings(seed):
    angle, _ = nonlinear(lambda x: 4 * np.sin(x), 30_000, shaking=1.5, seed=seed, friction=0.25)
    assert np.ptp(angle) > 20 * np.pi
    settings = Settings.of({"angles": ["theta"]})
    recording = read({"time": STEP * np.arange(len(angle)), "theta": angle}, settings)
    period = np.pi  # of small swings
    assert pose(recording, settings).survey.averaged * STEP < period / 8
