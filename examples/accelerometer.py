"""Write shaker.csv: one accelerometer on a mass with a hardening spring, which a random force shakes.

The true motion is x_tt = −40 x − 20000 x³ − 0.4 x_t + 0.2 Ẇ, in metres and seconds.
"""

import numpy as np
from scipy import signal

STIFFNESS, HARDENING, DAMPING, VOLATILITY = 40, 20_000, 0.4, 0.2
DURATION, RATE, SUBSTEPS = 300, 50, 20
GRAVITY, SENSOR_NOISE = 9.80665, 0.02  # both in m/s²

random = np.random.default_rng(0)
step, position, velocity, velocities = 1 / (RATE * SUBSTEPS), 0.0, 0.0, []
for kick in VOLATILITY * np.sqrt(step) * random.standard_normal((DURATION + 4) * RATE * SUBSTEPS):
    position += step * velocity / 2
    velocity += step * (-STIFFNESS * position - HARDENING * position**3 - DAMPING * velocity) + kick
    position += step * velocity / 2
    velocities.append(velocity)

# A digitizer filters out what lies above half its rate before it samples. The filter's two ends are cut off.
low_pass = signal.firwin(80 * SUBSTEPS + 1, 0.9 / SUBSTEPS)
sampled = signal.resample_poly(np.gradient(velocities, step), 1, SUBSTEPS, window=low_pass)[2 * RATE : -2 * RATE]
readings = 1 + (sampled + SENSOR_NOISE * random.standard_normal(len(sampled))) / GRAVITY
table = np.column_stack([np.arange(len(readings)) / RATE, readings])
np.savetxt("shaker.csv", table, ["%.2f", "%.5f"], ",", header="time (s),ax (g)", comments="")
