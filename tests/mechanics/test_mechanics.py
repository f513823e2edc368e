"""The equations of motion, the conservation laws and the reading of formulas, against SymPy and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.physics.mechanics import LagrangesMethod, dynamicsymbols
from worked import chain, model_of

from stochlag import StochlagError
from stochlag.mechanics.derived.calculus import stratonovich, wiener_potential
from stochlag.mechanics.derived.noether import conserved
from stochlag.mechanics.derived.statics import rest_position
from stochlag.mechanics.formula import parse, symbol, text_of
from stochlag.mechanics.instruments import Mixture
from stochlag.mechanics.variation import is_null, momentum, velocity

CLASSICS = {
    "duffing": ("a_t**2/2 - 3*a**2 - 5*a**4", "a"),
    "double pendulum": ("a_t**2/2 + 0.15*b_t**2 + 0.35*a_t*b_t*cos(a - b) + 12*cos(a) + 4*cos(b)", "ab"),
    "cart and pole": ("a_t**2/2 + 0.1*b_t**2 + 0.25*a_t*b_t*cos(b) - 2.5*cos(b)", "ab"),
    "magnetic trap": ("(a_t**2 + b_t**2)/2 + 0.75*(a*b_t - b*a_t) - 2*a**2 - 2*b**2", "ab"),
}


@pytest.mark.parametrize("name", CLASSICS)
def test_equations_agree_with_sympys_own(name):
    lagrangian, names = CLASSICS[name]
    model = model_of(lagrangian, dict.fromkeys(names, "1"))
    q = [dynamicsymbols(name) for name in names]
    in_time = {symbol(n): path for n, path in zip(names, q, strict=True)} | {
        velocity(n): path.diff() for n, path in zip(names, q, strict=True)
    }
    method = LagrangesMethod(model.lagrangian.xreplace(in_time), q)
    method.form_lagranges_equations()
    state = dict(zip(in_time, np.random.default_rng(0).uniform(-1, 1, len(in_time)), strict=True))
    theirs = method.rhs()[len(q) :, 0].xreplace({in_time[variable]: value for variable, value in state.items()})
    assert [float(formula.subs(state)) for formula in model.acceleration.values()] == pytest.approx(
        [float(formula) for formula in theirs]
    )


@pytest.mark.parametrize("name", CLASSICS)
def test_hamiltons_equations_give_the_velocities(name):
    lagrangian, names = CLASSICS[name]
    model = model_of(lagrangian, dict.fromkeys(names, "1"))
    state = {variable: 0.3 * k - 0.4 for k, variable in enumerate([*map(symbol, names), *map(velocity, names)])}
    momenta = {momentum(name): model.lagrangian.diff(velocity(name)).subs(state) for name in names}
    assert not model.hamiltonian.has(*map(velocity, names))
    for name in names:
        assert float(model.hamiltonian.diff(momentum(name)).subs(momenta).subs(state)) == pytest.approx(
            state[velocity(name)]
        )


def test_a_fields_equation():
    model = model_of("u_t**2/2 - 2*u_x**2 - 3*u_xx**2 + cos(u)", {"u": "1"}, is_field=True)
    assert sp.simplify(model.acceleration["u"] - parse("4*u_xx - 6*u_xxxx - sin(u)", ["u", "u_xx", "u_xxxx"])) == 0


@pytest.mark.parametrize(
    ("term", "expected"), [("x_t*x**3", True), ("x_t*cos(x)", True), ("7", True), ("x*x_t**2", False)]
)
def test_null_lagrangians(term, expected):
    assert is_null(parse(term, ["x", "x_t"]), ["x"]) is expected


def test_stratonovich_differs_only_for_noise_in_the_velocity():
    assert stratonovich(model_of("x_t**2/2", {"x": "1 + x**2"})) is None
    shift = stratonovich(model_of("x_t**2/2", {"x": "1 + 3*x_t**2"}))["shift"]["x"]
    assert float(parse(shift, ["x_t"]).subs(symbol("x_t"), 2)) == pytest.approx(-3)


@pytest.mark.parametrize("variance", ["4", "1 + 2*x**2", "3*x**2"])
def test_the_wiener_potential_integrates_the_volatility(variance):
    model, x = model_of("x_t**2/2", {"x": variance}), symbol("x")
    slope = parse(wiener_potential(model)["x"], ["x"]).diff(x)
    assert float(slope.subs(x, 0.7)) == pytest.approx(float(model.volatility["x"].subs(x, 0.7)))


def kinds(model):
    return [law["kind"] for law in conserved(model)]


def test_noether_finds_a_free_chains_momentum_and_not_a_tied_ones():
    assert kinds(chain(3, tied=False, error=0.01)) == ["energy", "translation"]
    assert kinds(chain(3, error=0.01)) == ["energy"]


@pytest.mark.parametrize(("error", "expected"), [(0.02, ["energy", "rotation"]), (1e-4, ["energy"])])
def test_a_rotation_counts_within_the_error_bars(error, expected):
    assert kinds(model_of("x_t**2/2 + y_t**2/2 - 2*x**2 - 2.02*y**2", {"x": "1", "y": "1"}, error=error)) == expected


def test_normal_coordinates_have_no_angular_momentum():
    alike = model_of("x_t**2/2 + y_t**2/2 - 2*x**2 - 2.02*y**2", {"x": "1", "y": "1"}, error=0.02)
    sensor = Mixture("reading", 0, {"x": 1.0, "y": 1.0}, {})
    assert kinds(replace(alike, mixtures=(sensor,), channels=("reading",))) == ["energy"]


def test_the_noise_feeds_half_its_variance_over_the_mass():
    (law,) = conserved(model_of("x_t**2/2 + y_t**2 - x**2 - (x - y)**4", {"x": "4", "y": "6"}))
    assert float(law["noise"]) == pytest.approx(4 / 2 + 6 / 4)


def test_modes_of_a_double_well():
    model = model_of("x_t**2/2 + x**2 - x**4/4", {"x": "1"}, "0.25*x_t**2")
    (mode,) = model.modes
    assert abs(rest_position(model)["x"]) == pytest.approx(2**0.5)
    assert (mode.frequency, mode.damping_ratio) == pytest.approx((2 / (2 * np.pi), 0.125))


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.real", "x**x", "9**9**9", "x**1000", "lambda: 1", "y", "1/0", "[x]", "open(x)", "(" * 500],
)
def test_a_formula_is_arithmetic_on_known_names(text):
    with pytest.raises(StochlagError):
        parse(text, ["x"])


OPERANDS = ["x", "x_t", "E", "2", "0", "1e308", "24", ".5"]
OPERATORS = ["+", "-", "*", "/", "**", "^", "(", ")", "cos(", "exp(", "sqrt(", "log("]
STRAYS = [",", " ", "'", "\0", "π", "j"]
TOKENS = OPERANDS + OPERATORS + STRAYS


@settings(derandomize=True, max_examples=600, deadline=None)
@given(st.one_of(st.lists(st.sampled_from(TOKENS), max_size=12).map("".join), st.text(max_size=20)))
def test_fuzzed_formulas_are_read_back_or_clearly_refused(text):
    names = ["x", "x_t", "E"]
    try:
        expression = parse(text, names)
    except StochlagError as error:
        assert "\n" not in str(error)
    else:
        assert parse(text_of(expression), names).free_symbols == expression.free_symbols
