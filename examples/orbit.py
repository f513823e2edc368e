"""A planet that is tracked as x and y. Nothing tells the search of gravity, or of where the sun is."""

import numpy as np

import stochlag

SUN = np.array([3.0, -2.0])


def gravity(position):
    return -(position - SUN) / np.linalg.norm(position - SUN) ** 3


def tracked(samples=2000, step=0.1, substeps=40, seed=0):
    """By the leapfrog scheme, with small random kicks from other bodies, and read with a little noise."""
    random, h = np.random.default_rng(seed), step / substeps
    position, velocity = SUN + np.array([1.0, 0.0]), np.array([0.0, 1.2])
    path = np.empty((samples, 2))
    for sample in range(samples):
        path[sample] = position
        for _ in range(substeps):
            position = position + h * velocity / 2
            velocity = velocity + h * gravity(position) + 0.002 * np.sqrt(h) * random.standard_normal(2)
            position = position + h * velocity / 2
    x, y = (path + 1e-4 * random.standard_normal(path.shape)).T
    return {"time": step * np.arange(samples), "x": x, "y": y}


model = stochlag.discover(tracked())
print(model)
