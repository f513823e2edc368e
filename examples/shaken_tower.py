"""Writes tower.csv: twenty minutes of two accelerometers on a frame of four storeys, in the wind, beside a pump."""

import numpy as np
import pandas as pd
from scipy import linalg, signal

RATE, FINE, DURATION = 50, 8, 1200  # the frame is simulated at eight times the rate, and then filtered
random = np.random.default_rng(0)

# Unit masses, a spring between each two storeys, and Rayleigh's damping. The modes are at 1.75, 5.03, 7.71 and 9.46 Hz.
stiffness = 1000 * (np.diag([2, 2, 2, 1]) - np.eye(4, k=1) - np.eye(4, k=-1))
damping = 0.15 * np.eye(4) + 0.0005 * stiffness
squared_frequencies, shapes = linalg.eigh(stiffness)

time = np.arange(DURATION * RATE * FINE) / (RATE * FINE)
forces = 0.02 * np.sqrt(RATE * FINE) * random.standard_normal((len(time), 4))
forces[:, 0] += 0.2 * np.sin(2 * np.pi * 12.5 * time)

accelerations = np.zeros_like(forces)
for squared, shape in zip(squared_frequencies, shapes.T, strict=True):
    mode = signal.cont2discrete(([1, 0, 0], [1, shape @ damping @ shape, squared]), time[1], "foh")
    accelerations += np.outer(signal.lfilter(mode[0][0], mode[1], forces @ shape), shape)

readings = signal.decimate(accelerations[:, [1, 3]], FINE, ftype="fir", axis=0)
readings += 0.02 * random.standard_normal(readings.shape)
table = pd.DataFrame(readings, pd.Index(time[::FINE], name="time (s)"), ["second (m/s^2)", "roof (m/s^2)"])
table.to_csv("tower.csv", float_format="%.6g")
