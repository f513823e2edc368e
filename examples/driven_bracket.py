"""Write bracket.csv and bracket_again.csv: a bracket that stiffens as it bends, under a shaker whose force is logged.

The true motion is x_tt = −4000 x − 500 x³ − 2 x_t + 400 F + 3 Ẇ, in millimetres, newtons and seconds.
"""

import numpy as np
from scipy import signal

STIFFNESS, HARDENING, DAMPING, GAIN, VOLATILITY = 4000, 500, 2, 400, 3
DURATION, RATE, SUBSTEPS = 60, 200, 20
FORCE, HIGHEST, SENSOR_NOISE = 2, 25, 0.005  # N; Hz; mm

random = np.random.default_rng(0)
step, count = 1 / (RATE * SUBSTEPS), DURATION * RATE * SUBSTEPS
for name in ("bracket.csv", "bracket_again.csv"):
    forces = signal.sosfilt(signal.butter(8, HIGHEST, fs=1 / step, output="sos"), random.standard_normal(count + 1))
    forces *= FORCE / forces.std()
    kicks = step * GAIN * (forces[:-1] + forces[1:]) / 2 + VOLATILITY * np.sqrt(step) * random.standard_normal(count)
    position, velocity, positions = 0.0, 0.0, []
    for kick in kicks.tolist():
        positions.append(position)
        position += step * velocity / 2
        velocity += step * (-STIFFNESS * position - HARDENING * position**3 - DAMPING * velocity) + kick
        position += step * velocity / 2
    readings = np.array(positions[::SUBSTEPS]) + SENSOR_NOISE * random.standard_normal(DURATION * RATE)
    table = np.column_stack([np.arange(len(readings)) / RATE, forces[:-1:SUBSTEPS], readings])
    np.savetxt(name, table, ["%.3f", "%.5f", "%.5f"], ",", header="time (s),F (N),x (mm)", comments="")
