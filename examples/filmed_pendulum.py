"""Write swing.csv: a minute of a pendulum as a camera sees it, with noise and a few tracking glitches."""

import numpy as np

GRAVITY, DAMPING, VOLATILITY, RATE, SUBSTEPS = 19.6, 0.08, 0.05, 50, 40

random = np.random.default_rng(0)
h, angle, speed, angles = 1 / (RATE * SUBSTEPS), 1.4, 0.0, []
for _ in range(60 * RATE):
    angles.append(angle)
    for kick in VOLATILITY * np.sqrt(h) * random.standard_normal(SUBSTEPS):
        angle += h * speed / 2
        speed += h * (-GRAVITY * np.sin(angle) - DAMPING * speed) + kick
        angle += h * speed / 2

seen = np.degrees(angles) + 0.05 * random.standard_normal(len(angles))
seen[random.choice(len(seen), 5)] += 30
table = np.column_stack([np.arange(len(seen)) / RATE, seen])
np.savetxt("swing.csv", table, "%.3f", ",", header="time (s),theta (deg)", comments="")
