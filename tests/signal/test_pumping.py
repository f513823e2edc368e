"""The sign of a pump in the residuals."""

import numpy as np

from stochlag.signal.fourier.pumping import pump_in
from stochlag.signal.fourier.tones import Samples

TIME = 0.01 * np.arange(1000)


def records(rows):
    return [Samples(TIME, row) for row in rows]


def test_runs_that_stray_far_apart_show_no_pump():
    """A free mass keeps its first velocity, and one run in eight is far faster than the others."""
    alarms = 0
    for seed in range(50):
        generator = np.random.default_rng(seed)
        velocities = np.r_[10, generator.standard_normal(7)][:, None] * np.ones_like(TIME)
        residuals = generator.standard_normal(velocities.shape)
        with np.errstate(all="ignore"):  # as in a search: a free mass has no frequency of its own
            alarms += bool(pump_in(records(residuals), records(velocities * TIME), records(velocities), channel=0))
    assert alarms <= 1


def test_a_pump_shows_at_its_own_frequency():
    generator = np.random.default_rng(0)
    phases = 2 * np.pi * (3 * TIME + generator.uniform(size=(8, 1)))
    positions, velocities = np.sin(phases), 6 * np.pi * np.cos(phases)
    residuals = generator.standard_normal(positions.shape) + 0.4 * positions * np.cos(2 * np.pi * 11 * TIME)
    pump = pump_in(records(residuals), records(positions), records(velocities), channel=0)
    assert abs(pump.frequency - 11) < 0.05
