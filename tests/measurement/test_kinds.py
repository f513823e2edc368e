"""A kind of block states its effect twice: as equations for the filter, and as a spectrum for the search.

Here the equations are solved in the frequency domain, and set beside the spectrum. A new kind is tested by itself.
"""

from collections import defaultdict
from string import Formatter

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.linalg import solve_continuous_lyapunov

from stochlag.measurement.averaging_sensor import Window
from stochlag.measurement.chains import random_force_block, sensor_chain
from stochlag.measurement.kind import CurveKind, DisturbanceKind, FilterKind, ForceKind, Place, PumpingKind, Scales
from stochlag.measurement.kinds import KINDS
from stochlag.measurement.tone import is_likely_hum
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, Channel
from stochlag.mechanics.model import KINDS_OF_A_COORDINATE, PUMPS, Part

OMEGA = np.geomspace(0.1, 50, 9)
SCALES = Scales(step=0.05, omega=3.0, spread=0.4, surprise=0.01)
TIME, X, V = symbol("t"), symbol("x"), symbol("x_t")


def names(family):
    return [name for name, kind in KINDS.items() if isinstance(kind, family)]


def values_of(kind):
    return [0.37 + 0.23 * k for k in range(len(kind.values))]


def record(name, signal=""):
    kind = KINDS[name]
    return BlockRecord(name, signal, dict(zip(kind.values, map(sp.Float, values_of(kind)), strict=True)))


class Equations:
    """Those of some linear blocks: dw = (A w + what drives them) dt + independent noises."""

    def __init__(self, blocks):
        self.sums, self.states, self.spreads = defaultdict(lambda: sp.S.Zero), [], []
        for block in blocks:
            for state in block.added_states():
                self.states.append(symbol(state.name))
                self.spreads.append(float(state.spread))
            for part, owners, expression in block.contributions():
                self.sums[part, *owners] += expression
        self.rates = [self.sums[Part.FORCING, state.name] for state in self.states]
        self.matrix = np.array([self.slopes(rate) for rate in self.rates]).reshape(2 * [len(self.states)])
        self.variances = np.array([float(self.sums[Part.VARIANCE, state.name]) for state in self.states])

    def slopes(self, expression, states=None):
        return np.array([float(expression.diff(state)) for state in states or self.states])

    def resolvent(self, omega):
        return np.linalg.inv(1j * omega * np.eye(len(self.states)) - self.matrix)

    def density(self, output, omega):
        return np.abs(self.slopes(output) @ self.resolvent(omega)) ** 2 @ self.variances

    def response(self, output, omega):
        """The amplitude of an output, under the motion x = exp(i ω t)."""
        motion = np.array([1, 1j * omega])
        drive = np.array([self.slopes(rate, [X, V]) @ motion for rate in self.rates])
        return self.slopes(output, [X, V]) @ motion + self.slopes(output) @ self.resolvent(omega) @ drive


def reading_of_a_sine(records, channel, window, omega):
    """The amplitude of a channel's reading. A mean's state is reset where its window begins, and then integrates."""
    blocks = list(sensor_chain(channel, records, sp.S.One, window, TIME))
    means = [block for block in blocks if hasattr(block, "window")]
    filters, every = Equations(block for block in blocks if block not in means), Equations(blocks)
    reading = every.sums[Part.READING, channel.name]
    amplitude = filters.response(reading, omega)
    for state in (state for block in means for state in block.added_states()):
        back = np.exp(-1j * omega * window.duration)
        reset, rate = (filters.response(every.sums[part, state.name], omega) for part in (Part.RESET, Part.FORCING))
        amplitude += float(reading.diff(symbol(state.name))) * (reset * back + rate * (1 - back) / (1j * omega))
    return amplitude


@pytest.mark.parametrize("name", names(ForceKind))
def test_a_forces_gain_is_that_of_its_equations(name):
    equations = Equations([random_force_block(WhiteForce({"x": sp.Float(2.5)}, {}), [record(name)])])
    densities = [equations.density(equations.sums[Part.FORCING, "x"], omega) for omega in OMEGA]
    assert densities == pytest.approx(2.5 * KINDS[name].gain(OMEGA, *values_of(KINDS[name])))
    assert not equations.sums[Part.VARIANCE, "x"]  # no white force passes by the filter


@pytest.mark.parametrize("name", names(ForceKind))
def test_a_forces_states_start_with_their_stationary_spread(name):
    equations = Equations([random_force_block(WhiteForce({"x": sp.Float(2.5)}, {}), [record(name)])])
    covariance = solve_continuous_lyapunov(equations.matrix, -np.diag(equations.variances))
    assert equations.spreads == pytest.approx(np.sqrt(np.diag(covariance)))


@pytest.mark.parametrize("order", [0, 1, 2], ids=["position", "velocity", "acceleration"])
@pytest.mark.parametrize("name", [name for name in names(FilterKind) if len(KINDS[name].orders) == 3])
def test_a_filters_gain_is_that_of_its_equations(name, order):
    kind, channel = KINDS[name], Channel("x", order)
    expected = kind.gain(OMEGA, *values_of(kind)) * OMEGA ** (2 * order)
    window = None
    if kind.time_limits(SCALES):  # its time is the length of the sensor's window
        window = Window(values_of(kind)[0])
    elif order == 2:  # an acceleration is always read as a mean
        window = Window(SCALES.step)
        expected *= (np.sin(OMEGA * SCALES.step / 2) / (OMEGA * SCALES.step / 2)) ** 2
    amplitudes = [reading_of_a_sine([record(name, channel.name)], channel, window, omega) for omega in OMEGA]
    assert np.abs(amplitudes) ** 2 == pytest.approx(expected)


@pytest.mark.parametrize("name", names(CurveKind))
def test_a_curve_has_a_slope_of_one_at_rest(name):
    (sensor,) = sensor_chain(Channel("x"), [record(name, "x")], sp.S.One, None, TIME, rest=sp.Float(2))
    assert float(sensor.reading.subs(X, 2)) == pytest.approx(2)
    assert float(sensor.reading.diff(X).subs(X, 2)) == pytest.approx(1)
    assert float(sensor.reading.subs(X, 3)) != pytest.approx(3)


@pytest.mark.parametrize("name", names(DisturbanceKind))
def test_a_disturbances_density_is_that_of_its_equations(name):
    equations = Equations(sensor_chain(Channel("x"), [record(name, "x")], sp.S.One, None, TIME))
    densities = [equations.density(equations.sums[Part.READING, "x"], omega) for omega in OMEGA]
    assert densities == pytest.approx(KINDS[name].density(OMEGA, *values_of(KINDS[name])) + 0 * OMEGA)


def test_a_coloured_noise_has_the_spread_that_it_is_given():
    kind = KINDS["coloured_noise"]
    assert quad(kind.density, -np.inf, np.inf, (0.3, 0.7))[0] / (2 * np.pi) == pytest.approx(0.7**2)


@pytest.mark.parametrize("frequency", [0.7, 13.0, 50.0])
def test_a_hum_in_a_mean_is_the_mean_of_its_samples(frequency):
    samples, spacing, end = 5, 0.003, 1.234
    hum = KINDS["hum"].disturbance("x", Window(samples * spacing, samples, spacing), TIME, frequency, 0.3, -0.8)
    angles = 2 * np.pi * frequency * (end - spacing * (np.arange(samples) + 0.5))
    assert float(hum.expression.subs(TIME, end)) == pytest.approx(np.mean(0.3 * np.sin(angles) - 0.8 * np.cos(angles)))


@pytest.mark.parametrize("name", [name for name in names(FilterKind | DisturbanceKind) if KINDS[name].neutral])
def test_at_its_neutral_values_a_block_changes_no_reading(name):
    neutral = {key: min(value, 1e9) for key, value in KINDS[name].neutral.items()}  # an infinite one is a limit
    block = BlockRecord(name, "x", {**record(name).values, **neutral})
    reading = Equations(sensor_chain(Channel("x"), [block], sp.S.One, None, TIME)).sums[Part.READING, "x"]
    assert float(reading.subs({X: 0.6, TIME: 1.3})) == pytest.approx(0.6)


@pytest.mark.parametrize("name", KINDS)
def test_a_kinds_traits_name_only_what_exists(name):
    kind = KINDS[name]
    assert {*kind.positive, *kind.neutral, *kind.defaults} <= set(kind.values)
    assert {*kind.excludes, *kind.synonyms} <= set(KINDS) - {name}

    known = {"signal", *kind.values}
    words = {"s", "second", "Hz", *kind.words(dict.fromkeys(kind.values, 1.0), False)}
    words |= {"size"} if "sine" in kind.values else set()
    for text, allowed in ((kind.sentence, known | words), (kind.warning.message if kind.warning else "", known)):
        assert {field for _, field, _, _ in Formatter().parse(text) if field} <= allowed


def test_the_models_lists_of_kinds_agree_with_their_traits():
    """`Model` lies in a lower layer, and cannot ask the kinds."""
    assert set(PUMPS) == set(names(PumpingKind))
    assert set(KINDS_OF_A_COORDINATE) == {name for name, kind in KINDS.items() if Place.COORDINATE in kind.places}


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.starts(SCALES)])
def test_a_kinds_starts_are_possible_values(name):
    kind = KINDS[name]
    for start in kind.starts(SCALES):
        values = dict(zip(kind.values, start, strict=True))
        low, high = kind.time_limits(SCALES) or (0, np.inf)
        assert all(low < values[value] < high for value in kind.positive)


@pytest.mark.parametrize("frequency", [50, 49.9, 60, 100, 150, 180, 300])
def test_a_low_multiple_of_the_mains_is_a_hum_even_beside_the_motion(frequency):
    scales = Scales(1e-4, 2 * np.pi * frequency / 1.5)
    assert KINDS["drive"].is_unlikely({"frequency": frequency}, scales)
    assert not KINDS["hum"].is_unlikely({"frequency": frequency}, scales)


def test_no_line_above_five_kilohertz_is_taken_for_the_mains():
    scales = Scales(1e-6, 2 * np.pi * 20_000)
    assert not any(is_likely_hum(frequency, scales) for frequency in np.arange(5000.0, 50_000.0, 35.0))


@pytest.mark.parametrize(("frequency", "is_a_hum"), [(0.3, False), (1.3, False), (55.0, True)])
def test_a_line_far_above_the_motion_is_a_hum_and_one_beside_it_a_drive(frequency, is_a_hum):
    assert is_likely_hum(frequency, SCALES) is is_a_hum
