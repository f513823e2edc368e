"""The rate at which a finely sampled record is first read."""

import numpy as np
import pytest
from oscillators import STEP, noise

from stochlag.data.readers.reading import read
from stochlag.discovery import pose
from stochlag.settings import Settings


@pytest.mark.parametrize("seed", range(3))
def test_the_means_of_an_angle_that_wanders_through_many_turns_still_follow_its_swings(seed):
    period, time = np.pi, STEP * np.arange(50_000)
    turns = np.cumsum(np.random.default_rng(seed).choice([-1, 0, 1], 400))
    wandering = 2 * np.pi * np.interp(time, np.linspace(0, time[-1], len(turns)), turns)
    angle = wandering + 0.6 * np.sin(2 * np.pi * time / period) + noise(len(time), 0.002, seed)
    settings = Settings.of({"angles": ["theta"]})
    survey = pose(read({"time": time, "theta": angle}, settings), settings).survey
    assert survey.averaged * STEP < period / 8
