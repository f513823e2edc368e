"""An experiment from its number: its traits, its true motion, and the table that a user would have of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.experiments.forces import FORCES, RELEASED_FROM, Excitation
from benchmarks.experiments.integration import integrate
from benchmarks.experiments.sensors import FAULTS, MARGIN, SENSORS, SUFFIXES, Readings, read
from benchmarks.experiments.system import FRICTIONS, SPRINGS, System, frictionless_chain, log_uniform, random_system

SIZES = {"one mass": 1, "two masses": 2, "three masses": 3}
_STEPS_A_SAMPLE = 16  # of the integrator, where the springs are linear
_GRAVITY = 9.80665


class Traits(NamedTuple):
    """An experiment in words. Each is a key of `SIZES`, `SPRINGS`, `FRICTIONS`, `FORCES`, `SENSORS` or `FAULTS`."""

    size: str
    spring: str
    friction: str
    force: str
    sensor: str
    fault: str  # or "no fault"

    def __str__(self):
        return ", ".join(self)


class Scales(NamedTuple):
    """What 1 of the dimensionless motion is in a model's units, which are the table's but for seconds and radians."""

    length: float
    time: float
    force: float
    zero: float  # the position that a sensor reads at x = 0


@dataclass(frozen=True, eq=False)
class Truth:
    """The dimensionless system and its motion, at the times of the samples."""

    system: System
    excitation: Excitation
    readings: Readings
    times: np.ndarray
    interval: float  # between two samples
    x: np.ndarray  # over (sample, mass)
    v: np.ndarray
    measured: np.ndarray | None  # the recorded force

    @property
    def duration(self):
        """The time that was recorded, without the gaps."""
        return len(self.times) * self.interval


@dataclass(frozen=True, eq=False)
class Experiment:
    number: int
    traits: Traits
    table: pd.DataFrame
    settings: dict[str, list[str]]  # that a user must give: `angles` and `inputs`
    coordinates: tuple[str, ...]  # the names that a model should give to the positions
    scales: Scales
    truth: Truth


def draw(number, **chosen):
    """Return the `Experiment` of that number. Keywords set some of its `Traits`, as in `draw(3, fault="lag")`."""
    random = np.random.default_rng([number, 14])
    traits = _random_traits(random)._replace(**chosen)
    truth = None
    while truth is None:
        truth = _random_truth(random, traits)

    size = SIZES[traits.size]
    coordinates = ("x",) if size == 1 else tuple(f"x{k + 1}" for k in range(size))
    settings = {}
    if traits.spring == "pendulum":
        coordinates = ("theta", *coordinates[1:])
        settings["angles"] = ["theta"]
    if truth.measured is not None:
        settings["inputs"] = ["force"]

    scales, units = _random_units(random, truth)
    table = _table(truth, SENSORS[traits.sensor], coordinates, scales, units)
    return Experiment(number, traits, table, settings, coordinates, scales, truth)


def _random_traits(random):
    """Return independent traits, but that a chain's first spring is linear or hardening."""

    def one_of(words):
        return str(random.choice(list(words)))

    size = str(random.choice(list(SIZES), p=[0.75, 0.15, 0.1]))
    spring = one_of(SPRINGS if SIZES[size] == 1 else ("linear", "hardening"))
    friction = "viscous" if random.random() < 0.4 else one_of(FRICTIONS)
    fault = "no fault" if random.random() < 0.5 else one_of(FAULTS)
    return Traits(size, spring, friction, one_of(FORCES), one_of(SENSORS), fault)


def _random_truth(random, traits):
    """Return the `Truth` of an experiment with these traits; or None, if its mass left the well."""
    chain = frictionless_chain(random, SIZES[traits.size])
    slowest, fastest = chain.linear_modes()[0][[0, -1]]
    interval = 2 * np.pi / fastest / log_uniform(random, 12, 60)
    step = interval / _STEPS_A_SAMPLE
    duration = max(log_uniform(random, 3000, 30_000) * interval, 60 * 2 * np.pi / slowest)

    # The energy falls as exp(−decay_rate · t), and decay_rate = 2 ζ ω.
    is_release = traits.force == "release"
    if is_release:
        decay_rate, settling, reach = random.uniform(2.5, 6) / duration, 0.0, RELEASED_FROM
    else:
        decay_rate = 2 * log_uniform(random, 0.005, 0.06) * slowest
        settling, reach = 4 / decay_rate, 4.0
    system = random_system(random, chain, traits.spring, traits.friction, decay_rate, reach)
    first = round(settling / step)
    steps = first + round((duration + 2 * MARGIN * interval) / step)
    excitation = FORCES[traits.force](random, system, decay_rate, step, steps)

    x, v = integrate(system, excitation.start, excitation.force, step)
    if not (np.abs(x[:, 0]) < system.barrier).all():
        return None
    # The recording ends when a ring-down has died away, and so before dry friction makes the mass stick.
    speeds = np.abs(v[:, 0])
    last = np.flatnonzero(speeds > 0.05 * speeds.max())[-1]
    x, v = x[first:last], v[first:last]

    # A nonlinear spring changes the period, and the sampling rate follows it. A chain's follows its fastest mode.
    omega = mean_frequencies(system, x[::_STEPS_A_SAMPLE], v[::_STEPS_A_SAMPLE]).max()
    if len(system.masses) > 1:
        omega = max(omega, fastest)
    stride = round(_STEPS_A_SAMPLE * fastest / omega)
    readings = read(random, traits.sensor, traits.fault, x, v, step, stride, omega)
    taken, measured = readings.steps, excitation.measured
    if measured is not None:
        # A sample is taken where two steps meet.
        measured = (measured[first + taken - 1] + measured[first + taken]) / 2
    return Truth(system, excitation, readings, step * (taken - taken[0]), step * stride, x[taken], v[taken], measured)


def mean_frequencies(system, x, v):
    """Return the ω at which each mass swings, by Rice's formula ω² = ⟨a²⟩ / ⟨v²⟩ with the springs' acceleration a."""
    return system.acceleration(x, 0 * v).std(axis=0) / v.std(axis=0)


def _random_units(random, truth):
    """Return the `Scales`; and for the time and each derivative a unit, with how many of it make one of a model's."""
    if radians := truth.system.laws.radians:
        length, time = radians, log_uniform(random, 0.3, 5) / (2 * np.pi)
        unit, factor = ("deg", 180 / np.pi) if random.random() < 0.5 else ("rad", 1.0)
    else:
        length, time = log_uniform(random, 0.003, 30), log_uniform(random, 0.002, 10) / (2 * np.pi)
        unit, factor = str(random.choice(["m", "mm", "um"])), 1.0
    units = {0: (unit, factor), 1: (f"{unit}/s", factor), 2: (f"{unit}/s^2", factor)}
    if unit == "m":
        units[2] = ("g", 1 / _GRAVITY)
    units["time"] = ("ms", 1000.0) if random.random() < 0.3 else ("s", 1.0)

    zero = length * random.uniform(-3, 3) if random.random() < 0.5 else 0.0
    return Scales(length, time, log_uniform(random, 0.1, 100), zero), units


def _table(truth, orders, coordinates, scales, units):
    """Return the readings in their units, under the headers that a logger would write."""
    unit, factor = units["time"]
    columns = {f"time ({unit})": factor * scales.time * truth.times}
    for k, order in enumerate(orders):
        unit, factor = units[order]
        values = truth.readings.values[:, k] * scales.length / scales.time**order
        offset = scales.zero if order == 0 else _GRAVITY if unit == "g" else 0.0
        for name, channel in zip(coordinates, values.T, strict=True):
            columns[f"{name}{SUFFIXES[order]} ({unit})"] = factor * (channel + offset)
    if truth.measured is not None:
        columns["force (N)"] = scales.force * truth.measured
    return pd.DataFrame(columns)
