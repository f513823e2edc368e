"""Use what is known: a measured input, a stiffness from a static test, and a term that is no default candidate."""

import numpy as np

import stochlag

h, samples, random = 0.005, 100_000, np.random.default_rng(0)
time = h * np.arange(samples)


def shaker(t):
    return 2 * np.sin(1.3 * t) * np.sin(t / 20) + np.sin(2.9 * t)


x, v = np.zeros((2, samples))
for k, (force, kick) in enumerate(
    zip(shaker(time[1:] - h / 2), 0.2 * np.sqrt(h) * random.standard_normal(samples - 1), strict=True)
):
    middle = x[k] + h * v[k] / 2
    v[k + 1] = v[k] + (h * (-4 * middle - 0.6 * middle**5 - 0.3 * v[k] + 2.5 * force) + kick) / (1 + 0.15 * h)
    x[k + 1] = middle + h * v[k + 1] / 2

model = stochlag.discover(
    {"time": time, "x": x, "x_t": v, "f": shaker(time)},
    inputs=["f"],
    library={"extra": ["x**6"], "fixed": {"x**2": -2}},
)
print(model.table())

response = model.simulate(duration=20, realizations=10, inputs={"f": "sin(2*t)"})
print(f"the amplitude near resonance is {float(abs(response['x']).max()):.2f}")
