"""One law across runs that differ."""

import runpy

import numpy as np
import pytest
from simulated import EXAMPLES, coefficients, dataset, filmed, system

import stochlag
from stochlag import Model, StochlagError
from stochlag.cli import main
from stochlag.mechanics.formula import symbol

SOFTENING = "x_t**2/2 - (30 - 4*load)*x**2/2"


def runs(lagrangian, loads, volatility="1", friction=0.4, noise=0.002):
    """With a `noise` of None they have velocities."""
    tables = []
    for seed, load in enumerate(loads):
        values = {"load": load, "c": friction}
        truth = system(lagrangian, {"x": volatility}, values, duration=200, dissipation="c*x_t**2/2")
        seen = dataset(truth, seed) if noise is None else filmed(truth, noise, seed)
        tables.append(seen.isel(realization=0).to_dataframe().reset_index().assign(load=load))
    return tables


def stiffness(model, load):
    return -float(model.acceleration["x"].diff(symbol("x")).subs({symbol("load"): load, symbol("x"): 0}))


@pytest.fixture(scope="module")
def softening():
    return stochlag.discover(runs(SOFTENING, range(6)), conditions=["load"])


def test_six_runs_give_one_lagrangian_that_holds_at_another_load(softening):
    assert [str(term.expression) for term in softening.terms] == ["x_t**2", "x**2", "load*x**2", "x_t**2", "1"]
    assert stiffness(softening, 2.5) == pytest.approx(20, rel=0.02)
    assert not softening.warnings
    assert "load" in repr(softening)


def test_a_simulation_takes_the_conditions_value(softening, tmp_path):
    """A linear oscillator has ⟨x²⟩ = σ² / (2 c k)."""
    softening.save(tmp_path)
    loaded = Model.load(tmp_path)
    for load in (0.5, 4.5):
        motion = loaded.simulate(duration=500, realizations=20, conditions={"load": load})
        assert float(motion["x"].var()) == pytest.approx(1 / (2 * 0.4 * (30 - 4 * load)), rel=0.15)
    assert main(["simulate", str(tmp_path), "conditions={load:2}", "duration=1", "--out", str(tmp_path / "x.csv")]) == 0
    drift, _ = loaded.drift_and_noise({"load": 2.5})
    assert drift(0.0, np.array([1.0, 0.0]))[1] == pytest.approx(-stiffness(loaded, 2.5))
    with pytest.raises(StochlagError, match="depends on load; give its value"):
        loaded.simulate()
    with pytest.warns(UserWarning, match="0 ≤ load ≤ 5"):
        loaded.simulate(duration=1, conditions={"load": 7})


def test_one_new_run_can_be_scored(softening):
    (table,) = runs(SOFTENING, [2.5])
    assert softening.score(table)["rms"].item() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("lagrangian", "loads", "volatility", "terms"),
    [
        ("x_t**2/2 - 15*x**2/load", [0.5, 1, 2, 3], "1", {"x**2/load"}),
        ("(1 + 0.3*load)*x_t**2/2 - 15*x**2", range(5), "1", {"x**2", "load*x_t**2"}),
        (
            "x_t**2/2 - (325 - load)*x**2/2",
            [290, 293, 296, 299, 302],
            "sqrt(1 + (load - 296)/20)",
            {"x**2", "x**2*(load - 296)", "load - 296"},
        ),
    ],
    ids=["an inverse", "a mass", "a temperature far from zero, which sets the noise too"],
)
def test_the_search_finds_how_a_coefficient_depends_on_it(lagrangian, loads, volatility, terms):
    model = stochlag.discover(runs(lagrangian, loads, volatility), conditions=["load"])
    assert {expression for _, _, expression in coefficients(model)} == {"x_t**2", "1", *terms}
    assert not model.warnings


@pytest.mark.exhaustive
@pytest.mark.parametrize("friction", [0.4, 0.04])
def test_without_the_setting_the_warning_names_the_coefficient(friction):
    """With little friction the runs' peaks stand apart, and could pass for modes."""
    tables = [table.drop(columns="load") for table in runs(SOFTENING, [0, 2, 4], friction=friction)]
    model = stochlag.discover(tables)
    (message,) = (caution.message for caution in model.warnings if caution.code == "realizations_differ")
    assert "x**2 in the Lagrangian" in message
    assert "conditions=" in message


def test_the_example_with_velocities():
    names = runpy.run_path(EXAMPLES / "loaded_spring.py")
    assert names["model"].details["estimator"]["name"] == "pooled"
    assert stiffness(names["model"], 2.5) == pytest.approx(20, rel=0.03)
