"""Discover a double well from arrays, then simulate the model and score it on a record that it has not seen."""

import numpy as np

import stochlag


def record(seed, realizations=40, samples=4000, h=0.01):
    random = np.random.default_rng(seed)
    x, v = np.zeros((2, realizations, samples))
    x[:, 0] = random.uniform(-2, 2, realizations)
    for k in range(1, samples):
        middle = x[:, k - 1] + h * v[:, k - 1] / 2
        push = h * (2 * middle - middle**3 - 0.5 * v[:, k - 1]) + 0.8 * np.sqrt(h) * random.standard_normal(
            realizations
        )
        v[:, k] = v[:, k - 1] + push / (1 + 0.25 * h)
        x[:, k] = middle + h * v[:, k] / 2
    return {"time": h * np.arange(samples), "x": x, "x_t": v}


model = stochlag.discover(record(seed=0))
print(model)
print(model.score(record(seed=1)))

runs = model.simulate(duration=30, realizations=500, start={"x": 1.4}, uncertainty=True)
crossed = float((runs["x"].min("time") < 0).mean())
print(f"{crossed:.0%} of the runs cross the barrier within 30 s")
