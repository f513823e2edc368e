"""Six runs of a spring that softens under a load give one law. It then predicts a load that was not tried."""

import numpy as np

import stochlag


def run(load, random, samples=10_000, h=0.01):
    x, v = np.zeros((2, samples))
    for k in range(1, samples):
        middle = x[k - 1] + h * v[k - 1] / 2
        push = h * (-(30 - 4 * load) * middle - 0.4 * v[k - 1]) + np.sqrt(h) * random.standard_normal()
        v[k] = v[k - 1] + push / (1 + 0.2 * h)
        x[k] = middle + h * v[k] / 2
    return {"time": h * np.arange(samples), "x": x, "x_t": v, "load": load}


random = np.random.default_rng(0)
model = stochlag.discover([run(load, random) for load in range(6)], conditions=["load"])
print(model)

untried = model.simulate(duration=1000, realizations=8, conditions={"load": 2.5})
print(f"At a load of 2.5, the spread of x is {float(untried['x'].std()):.3f}")
