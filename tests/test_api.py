"""The public Model: what it stores, simulates, scores and prints."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from simulated import coefficients, dataset, duffing, string
from worked import model_of

import stochlag
from stochlag import Model, StochlagError
from stochlag.reporting.formulas.typeset import latex, measured, text

SAMPLES = Path(__file__).with_name("samples")


@pytest.fixture(scope="module")
def data():
    return dataset(duffing(realizations=6, duration=100, start={"x": 1}))


@pytest.fixture(scope="module")
def model(data):
    return stochlag.discover(data)


def test_save_and_load_keep_everything(model, tmp_path):
    model.save(tmp_path)
    model.save(f"{tmp_path}/new/folder/")
    again = Model.load(tmp_path / "new/folder/model.json")
    again.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "model.json").read_text()
    assert str(again) == str(model)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "upgrade"),
        ({"terms": [{"part": "lagrangian", "term": "exit(1)", "coefficient": 1}]}, "unknown function"),
        ({"terms": 3}, "not a whole"),
    ],
)
def test_a_bad_model_file_is_refused(change, message, tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(json.loads((SAMPLES / "1/model.json").read_text()) | change))
    with pytest.raises(StochlagError, match=message):
        Model.load(tmp_path)


def test_a_simulation_starts_where_the_data_did_and_can_be_discovered(model, data):
    runs = model.simulate(seed=3)
    assert runs.sizes == data.sizes
    assert np.array_equal(runs["x"][:, 0], data["x"][:, 0])
    assert coefficients(stochlag.discover(runs)).keys() == coefficients(model).keys()


def test_drawn_coefficients_widen_the_spread():
    quiet = model_of("x_t**2/2 - 2*x**2", {"x": "1e-12"}, error=0.01)
    plain, drawn = (
        quiet.simulate(np.pi / 4, np.pi / 400, 300, start={"x": 1}, uncertainty=flag)["x"][:, -1].std()
        for flag in (False, True)
    )
    assert float(plain) < 1e-5
    assert float(drawn) == pytest.approx(0.005 * np.pi / 2, rel=0.15)


def test_an_input_as_a_formula_a_function_or_an_array():
    driven = model_of("x_t**2/2", {"x": "0"}, forcing={"x": "f"}, inputs=("f",))
    for signal in ("cos(t)", np.cos, np.cos(np.linspace(0, 3, 301))):
        assert float(driven.simulate(3, 0.01, inputs={"f": signal})["x"][0, -1]) == pytest.approx(
            1 - np.cos(3), abs=1e-4
        )
    with pytest.raises(StochlagError, match="needs this input"):
        driven.simulate(3, 0.01)


def test_leaving_the_datas_range_is_said(model):
    with pytest.warns(UserWarning, match="leaves the data's range"):
        model.simulate(duration=1, start={"x": 6})


def test_a_discovered_field_simulates_with_its_ends():
    runs = stochlag.discover(dataset(string())).simulate(duration=0.1)
    assert not runs["u"][:, 1:, [0, -1]].any()


def test_score_tells_the_same_system_from_another(model):
    assert model.score(dataset(duffing(), 7)).loc["x", "rms"] == pytest.approx(1, abs=0.02)
    assert model.score(dataset(duffing({"s": 2}), 7)).loc["x", "rms"] == pytest.approx(2, abs=0.05)


def test_numpy_functions_serve_another_solver():
    drift, noise = model_of("x_t**2 - 4*x**2", {"x": "9"}).drift_and_noise()
    assert solve_ivp(drift, (0, 1), [1, 0], rtol=1e-9).y[0, -1] == pytest.approx(np.cos(2), abs=1e-5)
    assert noise(0, np.zeros((5, 2))) == pytest.approx(np.tile([[0], [1.5]], (5, 1, 1)))


def test_it_prints_in_a_terminal_and_a_notebook(model):
    assert repr(model).count("±") == 6  # four coefficients, a frequency and a damping ratio
    assert model._repr_html_().count("<math>") > 8


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [(1000.1234, 0.21, "1000.12 ± 0.21"), (3.14159, 0.05, "3.14 ± 0.05"), (7.547e10, 1e8, "(7.547 ± 0.010)×10¹⁰")],
)
def test_numbers_are_rounded_to_their_errors(value, error, expected):
    assert text(measured(value, error)) == expected
    assert r"\pm" in latex(measured(value, error))


def test_numbered_coordinates_are_printed_in_the_order_of_their_numbers():
    squares = [sp.Symbol(f"q{number}_t") ** 2 for number in (10, 1, 2)]
    assert text(sum(squares)) == "q1_t² + q2_t² + q10_t²"
