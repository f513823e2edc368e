"""Records of experiments with hands, hammers and faulty programs in them, made with NumPy and SciPy alone."""

import numpy as np
from oscillators import FINE, FREQUENCY, STEP, STIFFNESS, noise

DAMPING = 0.12  # c. The swing falls to a tenth in 38 s, which is 18 periods
PERIOD = 1 / FREQUENCY


def experiment(seconds, releases=(), blows=(), stopped=np.inf, cube=0.0, start=0.0, seed=0):
    """x_tt = −k x − cube x³ − c x_t + 0.002 Ẇ, from rest, with a sensor's noise of 0.004.

    Before each release (time, position) a hand takes two periods to draw the mass there and hold it. Each blow
    (time, kick) adds to its velocity. From the time `stopped` on, a hand holds it at zero.
    """
    h = STEP / FINE
    time = h * np.arange(round(seconds / h))
    kicks, hand = noise(len(time), 0.002 * np.sqrt(h), seed), np.where(time > stopped, 0.0, np.nan)
    for moment, kick in blows:
        kicks[round(moment / h)] += kick
    for moment, position in releases:
        is_held = (moment - 2 * PERIOD < time) & (time < moment)
        hand[is_held] = position * np.minimum((time[is_held] - moment) / PERIOD + 2, 1)
    x, v, path = start, 0.0, []
    for kick, target in zip(kicks.tolist(), hand.tolist(), strict=True):
        path.append(x)
        x += h * v / 2
        if np.isnan(target):
            v = (v * (1 - DAMPING * h / 2) - h * (STIFFNESS * x + cube * x**3) + kick) / (1 + DAMPING * h / 2)
        else:
            v += h * (100 * (target - x) - 20 * v)
        x += h * v / 2
    return {"time (s)": time[::FINE], "x": np.array(path[::FINE]) + noise(len(time[::FINE]), 0.004, seed + 100)}
