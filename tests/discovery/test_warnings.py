"""Each warning is raised here. `assert_recovers` checks everywhere else that none is raised on a good fit."""

import numpy as np
import pytest
import xarray as xr
from simulated import VISCOUS, assert_recovers, codes, dataset, duffing, pendulum, string, system

import stochlag


def driven_by(force, h=0.01):
    """A linear oscillator under any force, with a value a step."""
    x, v = np.zeros((2, len(force)))
    for k in range(1, len(force)):
        middle = x[k - 1] + h * v[k - 1] / 2
        v[k] = v[k - 1] + h * (force[k] - 4 * middle - 0.3 * v[k - 1])
        x[k] = middle + h * v[k] / 2
    return {"time": h * np.arange(len(force)), "x": x, "x_t": v}


def test_a_good_fit_is_silent():
    truth = duffing(realizations=8)
    model = stochlag.discover(dataset(truth))
    assert_recovers(truth, model)
    assert "Warnings" not in str(model)


def test_a_coloured_force():
    force = np.convolve(np.random.default_rng(0).standard_normal(40_000), np.ones(4), "same")
    model = stochlag.discover(driven_by(force), estimator="pooled")
    assert {"residuals_not_white", "doubtful_velocities"} <= codes(model)
    assert "not white" in str(model)


def test_a_force_that_is_not_gaussian():
    assert codes(stochlag.discover(driven_by(np.random.default_rng(0).uniform(-9, 9, 40_000)))) == {
        "residuals_not_gaussian"
    }


def test_a_term_that_is_no_candidate():
    truth = system("x_t**2/2 - 2*x**2 + 0.1*cos(9*x)", {"x": "1"}, {"c": 0.3}, 4, step=0.01, dissipation=VISCOUS)
    assert "residuals_depend_on_state" in codes(stochlag.discover(dataset(truth)))


def test_a_record_that_is_too_short_to_tell():
    assert "short_record" in codes(stochlag.discover(dataset(duffing(duration=2))))


@pytest.mark.parametrize(("columns", "message"), [({"y": 2}, "copies or sums"), ({"x": 1e90}, "other units")])
def test_degenerate_columns_are_refused(columns, message):
    data = dataset(duffing(duration=50))
    with pytest.raises(stochlag.StochlagError, match=message):
        stochlag.discover(
            data.assign({q + tail: size * data[f"x{tail}"] for q, size in columns.items() for tail in ("", "_t")})
        )


@pytest.mark.slow
def test_parts_that_differ_and_the_errors_that_follow():
    first, second = (dataset(duffing({"k": k}), seed) for seed, k in enumerate((3, 6)))
    second = second.assign_coords(time=second["time"] + 600)
    mixed = stochlag.discover(
        xr.concat([first, second], "time"), library={"only": ["x**2", "x**4", "dissipation: x_t**2"]}
    )
    assert "parts_differ" in codes(mixed)
    assert mixed.terms[1].std_error > stochlag.discover(first).terms[1].std_error


def test_realizations_that_differ():
    found = codes(stochlag.discover([dataset(duffing({"k": k}), seed) for seed, k in enumerate((3, 4, 6))]))
    assert "realizations_differ" in found
    assert "parts_differ" not in found


def test_a_potential_that_is_unbounded_below():
    truth = duffing({"alpha": -1, "s": 0.05, "c": 0.05}, start={"x": 1.5}, duration=50)
    model = stochlag.discover(dataset(truth))
    assert_recovers(truth, model, ["unbounded_potential"])
    assert "≤ x ≤ 1.5" in model.warnings[0].message


def test_couplings_that_no_lagrangian_has():
    truth = system(
        "(x_t**2 + y_t**2)/2 - 2*x**2 - 4.5*y**2",
        {"x": "1", "y": "1"},
        {"a": 1.5, "b": -1},
        4,
        dissipation="0.3*(x_t**2 + y_t**2)",
        forcing={"x": "a*y", "y": "b*x"},
    )
    assert_recovers(truth, stochlag.discover(dataset(truth)), ["not_lagrangian"])


def test_a_tension_that_varies_along_the_length():
    model = stochlag.discover(dataset(string("(1 + x/3)*u_x**2/2")))
    (tension,) = (term for term in model.details["profile"]["terms"] if term["term"] == "u_x**2")
    assert "varies_along_length" in codes(model)
    assert -2 * np.array(tension["coefficient"]) == pytest.approx(
        1 + np.array(model.details["profile"]["x"]) / 3, rel=0.03
    )


@pytest.mark.parametrize(("angle", "is_tied"), [(0.1, True), (1.4, False)])
def test_a_small_swing_lists_the_cosine_as_a_tie(angle, is_tied):
    model = stochlag.discover(dataset(pendulum(start={"x": angle})))
    assert ("cos(x) instead of x²" in str(model)) is is_tied
