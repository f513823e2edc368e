"""The sweeps from which the search's cut-offs come. Each tries a range of values on simulated, faulty records."""

import argparse
import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import sympy as sp
from scipy.signal import lfilter

import stochlag
from benchmarks.cases import DUFFING, PENDULUM, VISCOUS, system
from benchmarks.structures import FLAWS, flawed, random_structure
from stochlag import work
from stochlag.data.readers.reading import read
from stochlag.estimation.selection.prices import MINIMUM_SHARES
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.criteria import Search, Tolerance
from stochlag.reporting.studies.table_formats import markdown
from stochlag.settings import Settings
from stochlag.signal import averaging
from stochlag.simulation.ensemble import recording_of

PARTS = ("lagrangian", "dissipation")
SPRING = "x_t**2/2 - k*x**2/2"
DRAG = f"{VISCOUS} + d*x_t**2*Abs(x_t)/3"
DRY = f"{VISCOUS} + d*Abs(x_t)"
# The Lagrangian, the dissipation and the parameters. Each moves by about 1, and about once a second.
RELEASED = [
    (SPRING, VISCOUS, {"k": 40, "c": 0.06}),
    (PENDULUM, VISCOUS, {"g": 40, "c": 0.06}),
    (DUFFING, VISCOUS, {"k": 40, "alpha": 8, "c": 0.06}),
    (SPRING, DRAG, {"k": 40, "c": 0.03, "d": 0.02}),
    (SPRING, DRY, {"k": 40, "c": 0.03, "d": 0.04}),
]
DRIVEN = [
    (SPRING, VISCOUS, {"k": 40, "c": 3}),
    (DUFFING, DRY, {"k": 40, "alpha": 8, "c": 2, "d": 4}),
    ("x_t**2/2", VISCOUS, {"c": 3}),
    ("x_t**2/2", DRY, {"c": 3, "d": 4}),
]
# Faults of a few per cent or less, which no candidate describes: a force on x, and what the sensor makes of x and t.
FAULTS = {
    "the spring warms": ("0.4*x*warmth", lambda x, t: x),
    "the friction warms": ("0.1*c*x_t*warmth", lambda x, t: x),
    "the friction varies with the place": ("0.1*c*x_t*sin(4*x + 1)", lambda x, t: x),
    "a motor cogs": ("0.4*sin(7*x + 1)", lambda x, t: x),
    "the gain wanders": ("0", lambda x, t: x * (1 + 0.01 * np.sin(0.21 * t))),
    "the scale is uneven": ("0", lambda x, t: x + 0.002 * np.sin(9 * x + 1)),
    "another mode is heard": ("0", lambda x, t: x + 0.01 * np.exp(-0.05 * t) * np.sin(17 * t + 0.02 * t**2)),
    "the clock wanders": ("0", lambda x, t: x + 0.002 * np.sin(0.37 * t) * np.gradient(x, t)),
}


def recorded(motion, fault="0", duration=40, step=0.02, seed=0):
    """The true model, and the columns."""
    lagrangian, dissipation, parameters = motion
    is_driven = motion in DRIVEN
    truth = system(
        lagrangian,
        {"x": "0.003"},
        parameters,
        1,
        duration,
        step,
        dissipation=dissipation,
        start={"x": 0 if is_driven else 1.1},
        forcing={"x": f"{fault} + f" if is_driven else fault},
        inputs={"warmth": "sin(t/13)", "f": "16*cos(4*t) + 12*cos(7*t)"},
    )
    batch = next(recording_of(truth, seed).batches())
    return truth.model, {"t": batch.time} | {name: batch.signals[name][0] for name in ["x", "f"][: 1 + is_driven]}


def terms(model, part):
    """As they would be without a moved origin."""
    found = [term.expression for term in model.terms if term.part == part]
    return {term.xreplace(dict.fromkeys(term.atoms(sp.Float), 0)) for term in found}


def _terms_found_in(data):
    """By part; none if the data are refused. A share decides about what no block or law mends, so none is tried."""
    try:
        model = stochlag.discover(data, inputs=list(data)[2:], blocks={"all": "off"}, library={"laws": False})
    except stochlag.StochlagError:
        return dict.fromkeys(PARTS, frozenset())
    return {part: terms(model, part) for part in PARTS}


def shares():
    records, random = [], np.random.default_rng(0)
    for motion, (force, sensor) in itertools.product(RELEASED + DRIVEN, FAULTS.values()):
        truth, data = recorded(motion, force)
        noise = 3e-4 * random.standard_normal(len(data["t"]))
        records.append((truth, data | {"x": sensor(data["x"], data["t"]) + noise}))

    yield ["Part", "Share", "Records", "With a false term", "Lacking a true one", "Wrong"]
    rows = []
    # The two parts hardly affect each other, so one run serves a value of each.
    for pair in zip((0.002, 0.005, 0.01, 0.02, 0.05, 0.1), (0.01, 0.02, 0.05, 0.1, 0.2, 0.4), strict=True):
        with mock.patch.dict(MINIMUM_SHARES, zip(PARTS, pair, strict=True)):
            found_terms = [_terms_found_in(data) for _, data in records]
        for part, share in zip(PARTS, pair, strict=True):
            sets = [(terms(truth, part), found[part]) for (truth, _), found in zip(records, found_terms, strict=True)]
            faults = np.array([[bool(found - true), bool(true - found), found != true] for true, found in sets])
            rows.append([part, f"{share:.1%}", *map(str, (len(sets), *faults.sum(axis=0)))])
    yield from sorted(rows, key=lambda row: PARTS.index(row[0]))


def rates():
    """A thousand samples a period, with a sensor's noise that is correlated over 2, 5 and 10 of them."""
    records = []
    for motion, memory, seed in itertools.product(RELEASED[:3], (2, 5, 10), range(3)):
        truth, data = recorded(motion, duration=20, step=0.001, seed=seed)
        pole, white = np.exp(-1 / memory), np.random.default_rng(seed).standard_normal(len(data["t"]))
        records.append((truth, data | {"x": data["x"] + lfilter([0.01 * np.sqrt(1 - pole**2)], [1, -pole], white)}))

    yield ["Means a period", "Records", "The true terms", "And no warning"]
    for count in (8, 16, 32, 64, 128, 256, 1000):
        exact = silent = 0
        for truth, data in records:
            try:
                with mock.patch.object(averaging, "SAMPLES_A_PERIOD", count):
                    model = stochlag.discover(data)
            except stochlag.StochlagError:
                continue
            is_exact = all(terms(truth, part) == terms(model, part) for part in PARTS)
            exact += is_exact
            silent += is_exact and not model.warnings
        yield list(map(str, (count, len(records), exact, silent)))


def _false_and_missing(hertz, structure):
    is_near = np.abs(hertz[:, None] / structure.hertz - 1) < 2 * np.maximum(structure.damping, 0.01)
    matched = min(is_near.any(axis=0).sum(), is_near.any(axis=1).sum())
    return [len(hertz) - matched, len(structure.hertz) - matched]


def _analysed(structure, record, tolerance):
    """The numbers of false and of missing modes, and whether a tolerance was taken."""
    settings = Settings.of({"tolerance": tolerance})
    with work.counting(2e7), np.errstate(all="ignore"):
        analysis = ModalAnalysis.of(read(record, settings), settings)
    hertz = analysis.fit.structure.frequency[analysis.modes] / (2 * np.pi)
    return [*_false_and_missing(hertz, structure), analysis.tolerance > 0]


def faint():
    """Ring-downs through flawed sensors, and clean records whose faintest mode barely clears the noise."""
    ring_downs = [flawed(flaw, seed) for seed, flaw in enumerate(2 * list(FLAWS), 100)]
    structures = [replace(random_structure(seed), samples=15_000, clearance=2.0) for seed in range(1000, 1016)]
    clean = [(structure, structure.record(seed)) for seed, structure in enumerate(structures)]
    counted = ("false modes", "missing modes", "with a tolerance")
    yield ["Faint", *(f"{kind}: {words}" for kind in ("Flawed", "Clean") for words in counted)]
    for share in (0.0, 0.01, 0.04, 0.16):
        with mock.patch.object(Tolerance, "FAINT", share):
            sums = [
                np.sum([_analysed(*case, None if share else 0) for case in cases], axis=0)
                for cases in (ring_downs, clean)
            ]
        yield [f"{share:.0%}" if share else "tolerance=0", *map(str, np.ravel(sums))]


def poles():
    """Short records of random structures, none of them in the study, whose faintest mode barely clears the noise."""
    structures = [replace(random_structure(seed), samples=15_000, clearance=2.0) for seed in range(1000, 1060)]
    yield ["Cost of a number", "Structures", "False modes", "Missing modes", "Exact"]
    for cost in (0.5, 1.0, 1.5, 2.0, 3.0):
        faults = []
        for seed, structure in enumerate(structures):
            with mock.patch.object(Search, "FOR_A_NUMBER", cost):
                modes = stochlag.discover(structure.record(seed), estimator="spectral").modes
            faults.append(_false_and_missing(np.array([mode.frequency for mode in modes]), structure))
        yield list(map(str, (cost, len(faults), *np.sum(faults, axis=0), np.sum(~np.any(faults, axis=1)))))


if __name__ == "__main__":
    sweeps = {sweep.__name__: sweep for sweep in (shares, rates, poles, faint)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cutoffs", description=__doc__)
    parser.add_argument("sweeps", nargs="*", help=f"of {', '.join(sweeps)}; all by default")
    for name in parser.parse_args().sweeps or sweeps:
        header, *rows = sweeps[name]()
        print(f"## {name}\n\n{markdown(header, rows)}", flush=True)
