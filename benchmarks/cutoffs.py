"""The sweeps from which the search's cut-offs come. Each tries a range of values on simulated, faulty records."""

import argparse
import itertools
from unittest import mock

import numpy as np
import sympy as sp
from scipy.signal import lfilter

import stochlag
from benchmarks.cases import DUFFING, PENDULUM, VISCOUS, system
from stochlag.data import averaging
from stochlag.estimation.selection.prices import MINIMUM_SHARES
from stochlag.reporting.grids import markdown
from stochlag.simulation.ensemble import recording_of

SPRING = "x_t**2/2 - k*x**2/2"
DRAG = f"{VISCOUS} + d*x_t**2*Abs(x_t)/3"
# The Lagrangian, the dissipation, the parameters and the first position. Each swings about once a second.
MOTIONS = [
    (SPRING, VISCOUS, {"k": 40, "c": 0.06, "s": 0.003}, 1.0),
    (PENDULUM, VISCOUS, {"g": 40, "c": 0.06, "s": 0.003}, 1.2),
    (DUFFING, VISCOUS, {"k": 40, "alpha": 8, "c": 0.06, "s": 0.003}, 1.0),
    (SPRING, DRAG, {"k": 40, "c": 0.03, "d": 0.02, "s": 0.003}, 1.0),
    (SPRING, f"{VISCOUS} + d*Abs(x_t)", {"k": 40, "c": 0.03, "d": 0.04, "s": 0.003}, 1.0),
]
# Faults of a per cent or less, which no candidate describes: a force on x, and what the sensor makes of x and t.
FAULTS = {
    "the spring warms": ("0.4*x*warmth", lambda x, t: x),
    "the friction warms": ("0.006*x_t*warmth", lambda x, t: x),
    "the gain wanders": ("0", lambda x, t: x * (1 + 0.01 * np.sin(0.21 * t))),
    "the scale is uneven": ("0", lambda x, t: x + 0.002 * np.sin(9 * x + 1)),
    "another mode is heard": ("0", lambda x, t: x + 0.01 * np.exp(-0.05 * t) * np.sin(17 * t + 0.02 * t**2)),
    "the clock wanders": ("0", lambda x, t: x + 0.002 * np.sin(0.37 * t) * np.gradient(x, t)),
}


def recorded(motion, force="0", duration=60, step=0.02, seed=0):
    lagrangian, dissipation, parameters, start = motion
    more = {"dissipation": dissipation, "start": {"x": start}}
    truth = system(lagrangian, {"x": "s"}, parameters, 1, duration, step, **more)
    if force != "0":
        more |= {"forcing": {"x": force}, "inputs": {"warmth": "sin(t/20)"}}
    batch = next(recording_of(system(lagrangian, {"x": "s"}, parameters, 1, duration, step, **more), seed).batches())
    return truth.model, batch.time, batch.signals["x"][0]


def terms(model, part):
    """As they would be without a moved origin."""
    found = [term.expression for term in model.terms if term.part == part]
    return {each.xreplace(dict.fromkeys(each.atoms(sp.Float), 0)) for each in found}


def shares():
    records = []
    for motion, (force, sensor), seed in itertools.product(MOTIONS, FAULTS.values(), range(2)):
        truth, time, x = recorded(motion, force, seed=seed)
        noise = 3e-4 * np.random.default_rng(seed).standard_normal(len(x))
        records.append((truth, {"t": time, "x": sensor(x, time) + noise}))

    yield ["Part", "Share", "Records", "With a false term", "Lacking a true one"]
    grids = {"lagrangian": (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02), "dissipation": (0.01, 0.02, 0.05, 0.1, 0.2, 0.4)}
    for part, grid in grids.items():
        for share in grid:
            with mock.patch.dict(MINIMUM_SHARES, {part: share}):
                pairs = [(terms(truth, part), terms(stochlag.discover(data), part)) for truth, data in records]
            false, lacking = sum(bool(b - a) for a, b in pairs), sum(bool(a - b) for a, b in pairs)
            yield [part, f"{share:.2%}", *map(str, (len(pairs), false, lacking))]


def rates():
    """A thousand samples a period, with a sensor's noise that is correlated over 2, 5 and 10 of them."""
    records = []
    for motion, memory, seed in itertools.product(MOTIONS[:3], (2, 5, 10), range(3)):
        truth, time, x = recorded(motion, duration=20, step=0.001, seed=seed)
        pole = np.exp(-1 / memory)
        noise = lfilter([0.01 * np.sqrt(1 - pole**2)], [1, -pole], np.random.default_rng(seed).standard_normal(len(x)))
        records.append((truth, {"t": time, "x": x + noise}))

    yield ["Means a period", "Records", "The true terms", "And no warning"]
    for count in (8, 16, 32, 64, 128, 256, 1000):
        exact = silent = 0
        for truth, data in records:
            try:
                with mock.patch.object(averaging, "SAMPLES_A_PERIOD", count):
                    model = stochlag.discover(data)
            except stochlag.StochlagError:
                continue
            is_exact = all(terms(truth, part) == terms(model, part) for part in ("lagrangian", "dissipation"))
            exact += is_exact
            silent += is_exact and not model.warnings
        yield list(map(str, (count, len(records), exact, silent)))


if __name__ == "__main__":
    sweeps = {sweep.__name__: sweep for sweep in (shares, rates)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cutoffs", description=__doc__)
    parser.add_argument("sweeps", nargs="*", help=f"of {', '.join(sweeps)}; all by default")
    for name in parser.parse_args().sweeps or sweeps:
        header, *rows = sweeps[name]()
        print(f"## {name}\n\n{markdown(header, rows)}", flush=True)
