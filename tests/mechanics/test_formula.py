"""Formulas whose names Python would change, or whose functions SymPy would."""

import itertools
import json

import numpy as np
import pytest
import sympy as sp
from simulated import assert_recovers, dataset, system
from worked import model_of

from stochlag import Model, StochlagError, discover
from stochlag.mechanics.formula import FUNCTIONS, parse, symbol, text_of
from stochlag.mechanics.variation import derivative

MICRO, MU, OHM, E_AND_ACCENT = "\u00b5", "\u03bc", "\u2126", "e\u0301"
x = symbol("x")


@pytest.mark.parametrize("name", [MICRO, MU, "ℓ", "ϕ", "ϑ", "ϵ", "ℏ", OHM, E_AND_ACCENT, "kₓ"])
def test_a_name_stays_as_it_was_typed(name):
    expression = parse(f"ω*{name} + cos({name}*x)", ["x", "ω"], parameters=[name])
    assert expression == symbol("ω") * symbol(name) + sp.cos(symbol(name) * x)
    truth = system(f"x_t**2/2 - k*{name}*x**2", {"x": name}, {name: 3, "k": f"2*{name}"})
    assert [term.coefficient for term in truth.model.terms if term.expression == x**2] == [-18]


def test_names_that_python_takes_for_one_are_two():
    assert parse("ℓ - l + 10*(ϕ - φ)", [], {"ℓ": 3, "l": 1, "ϕ": 7, "φ": 4}) == 32
    assert system("x_t**2/2 - k*x**2", {"x": "1"}, {"l": 1, "ℓ": 3, "k": "ℓ - l"}).values["k"] == 2


def test_a_systems_signal_is_named_as_its_discovery_names_it():
    more = {"dissipation": "µ*ϕ_t**2/2", "start": {"ϕ": 1}, "units": {"ϕ": "m"}, "realizations": 20, "duration": 50}
    truth = system("ϕ_t**2/2 - ℓ*ϕ**2/2", {"ϕ": "σ"}, {"ℓ": 4, "µ": 0.3, "σ": 1}, **more)
    assert_recovers(truth, discover(dataset(truth)))


@pytest.mark.parametrize(
    ("more", "message"),
    [({"parameters": {"ϕ": 1}}, "is taken"), ({"parameters": {}, "inputs": {"l": 1, "ℓ": 2}}, "rename")],
)
def test_no_name_hides_a_signal(more, message):
    with pytest.raises(StochlagError, match=message):
        system("ϕ_t**2/2 - ϕ**2", {"ϕ": "1"}, **more)


def test_another_form_of_a_letter_will_do_if_one_name_fits():
    assert parse(MICRO, [MU]) == symbol(MU)
    assert parse(MU, [MICRO]) == symbol(MICRO)
    with pytest.raises(StochlagError, match="unknown name 'ℓ'"):
        parse("ℓ", ["l", "ｌ"])


@pytest.mark.slow
def test_such_a_parameter_is_fitted_in_a_rewritten_term_and_stored(tmp_path):
    truth = system("x_t**2/2 + 3*tan(0.3*x**2 + 0.4 + pi/2)**-1", {"x": "0.5"}, {}, dissipation="0.2*x_t**2", step=0.01)
    library = {"only": ["1/tan(ℓ*x**2 + 0.4 + pi/2)", "dissipation: x_t**2"], "parameters": {"ℓ": 0.25}}
    data = dataset(truth)
    discover(data, library=library).save(tmp_path)
    model = Model.load(tmp_path)
    assert model.parameters["ℓ"].value == pytest.approx(0.3, abs=4 * model.parameters["ℓ"].std_error)
    assert "ℓ" in str(model)
    model.report(tmp_path, data)


def assert_is_read_back(expression):
    assert {call.func for call in expression.atoms(sp.Function, sp.Derivative)} <= set(FUNCTIONS.values())
    assert complex(parse(text_of(expression), ["x"]).subs(x, 0.7)) == pytest.approx(complex(expression.subs(x, 0.7)))


@pytest.mark.parametrize("inner", ["x + pi/2", "3*pi/2 - x", "exp(sqrt(x))", "exp(x**1.5)", "log(x)", "1/x", "tan(x)"])
def test_each_function_and_its_derivative_keep_their_value_in_the_permitted_functions(inner):
    numpy = vars(np) | {"atan": np.arctan, "Abs": np.abs}
    for name in FUNCTIONS.keys() - {"sqrt", "log"} if inner == "log(x)" else FUNCTIONS:
        text = f"{name}({inner})"
        before, value, after = (eval(text, numpy | {"x": 0.7 + step}) for step in (-1e-6, 0, 1e-6))
        expression = parse(text, ["x"])
        slope = derivative(expression, x)
        assert float(expression.subs(x, 0.7)) == pytest.approx(value)
        assert float(slope.subs(x, 0.7)) == pytest.approx((after - before) / 2e-6, rel=1e-5, abs=1e-8)
        assert_is_read_back(expression)
        assert_is_read_back(slope)


@pytest.mark.slow
def test_so_does_each_function_of_another():
    for outer, inner, argument in itertools.product(FUNCTIONS, FUNCTIONS, ["x + pi/2", "x**0.5", "1/x"]):
        expression = parse(f"{outer}({inner}({argument}))", ["x"])
        assert_is_read_back(expression)
        assert_is_read_back(derivative(expression, x))


@pytest.mark.parametrize("text", ["Abs(atan(sqrt(-x**2)))", "sign(tan(log(-exp(x))))"])
def test_a_formula_that_goes_through_imaginary_numbers_is_refused(text):
    with pytest.raises(StochlagError, match="not real"):
        parse(text, ["x"])


def test_a_model_that_was_stored_with_a_cotangent_opens_and_is_saved_again(tmp_path):
    model = model_of("x_t**2/2 - x**2 + tan(x + 1 + pi/2)", {"x": "1"})
    model.save(tmp_path)
    record = json.loads((tmp_path / "model.json").read_text())
    (entry,) = (entry for entry in record["terms"] if "tan" in entry["term"])
    entry["term"] = "cot(x + 1)"
    (tmp_path / "model.json").write_text(json.dumps(record))
    Model.load(tmp_path).save(tmp_path)
    assert Model.load(tmp_path).terms == model.terms
