"""Writes hammer.csv: one blow on a plate, with the hammer's force and two accelerometers, as an analyser saves it."""

import numpy as np
import pandas as pd
from scipy import signal

RATE, FINE, DURATION = 4096, 32, 2  # the plate is simulated at 32 times the rate, and then filtered
random = np.random.default_rng(0)

# Each mode's frequency in Hz, its damping ratio, and its modal constants at the two sensors in 1/kg.
MODES = [(96, 0.012, [0.8, 0.5]), (241, 0.007, [0.6, -0.9]), (530, 0.02, [1.1, 0.4])]

time = np.arange(DURATION * RATE * FINE) / (RATE * FINE)
force = 150 * np.sin(np.pi * np.clip((time - 0.005) / 0.0008, 0, 1))  # the trigger leaves 5 ms before the blow

accelerations = np.zeros((len(time), 2))
for hertz, ratio, constants in MODES:
    omega = 2 * np.pi * hertz
    mode = signal.cont2discrete(([1, 0, 0], [1, 2 * ratio * omega, omega**2]), time[1], "foh")
    accelerations += np.outer(signal.lfilter(mode[0][0], mode[1], force), constants)

readings = signal.resample_poly(np.column_stack([force, accelerations]), 1, FINE, window=("kaiser", 10))
readings += [0.05, 0.2, 0.2] * random.standard_normal(readings.shape)
table = pd.DataFrame(readings, pd.Index(time[::FINE], name="time (s)"), ["force (N)", "edge (m/s^2)", "tip (m/s^2)"])
table.to_csv("hammer.csv", float_format="%.9g")
