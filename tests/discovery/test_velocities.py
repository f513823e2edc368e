"""Discovery from positions and velocities."""

import numpy as np
import pytest
from simulated import (
    DUFFING,
    VISCOUS,
    assert_recovers,
    coefficients,
    dataset,
    duffing,
    pendulum,
    scores,
    string,
    system,
)

import stochlag
from stochlag.mechanics.formula import symbol

TWO = {"x": "sx", "y": "sy"}
PAIR = {"m": 0.7, "kx": 5, "ky": 9, "sx": 1, "sy": 0.7}
DAMPED = {"dissipation": "0.2*x_t**2 + 0.2*y_t**2", "duration": 1000}
SYSTEMS = {
    "double well": duffing({"k": -2, "alpha": 1}),
    "free particle": system("x_t**2/2", {"x": "s"}, {"s": 0.7}, 50, 5),
    "van der Pol": system(
        "x_t**2/2 - 2*x**2", {"x": "s"}, {"c": -1, "d": 1, "s": 0.5}, dissipation=f"{VISCOUS} + d*x**2*x_t**2/2"
    ),
    "dry friction": system(
        "x_t**2/2 - 4*x**2", {"x": "s"}, {"f": 0.3, "s": 1}, 1, 1500, 0.01, dissipation="f*Abs(x_t)"
    ),
    "drag and an input": system(
        DUFFING,
        {"x": "s"},
        {"k": 4, "alpha": 3, "d": 0.2, "gain": 2.5, "s": 0.2},
        dissipation="d*x_t**2*Abs(x_t)/3",
        forcing={"x": "gain*f"},
        inputs={"f": "sin(1.3*t) + sin(t/37)*sin(2.9*t)"},
    ),
    "noise in the position": system(
        "x_t**2/2 - k*x**2/2", {"x": "sqrt(a + b*x**2)"}, {"k": 9, "c": 0.8, "a": 0.5, "b": 2}, dissipation=VISCOUS
    ),
    "correlated noise": system(
        "(x_t**2 + m*y_t**2)/2 - kx*x**2/2 - ky*(x - y)**2/2",
        TWO,
        PAIR | {"r": 0.5},
        noise_correlation=[[1, "r"], ["r", 1]],
        **DAMPED,
    ),
    "coupled masses": system(
        "(x_t**2 + m*y_t**2)/2 + j*x_t*y_t - (kx*x**2 + ky*y**2)/2", TWO, PAIR | {"j": 0.3}, **DAMPED
    ),
    "gyroscopic": system(
        "(x_t**2 + m*y_t**2)/2 + b*(x*y_t - y*x_t) - (kx*x**2 + ky*y**2)/2", TWO, PAIR | {"b": 0.7}, **DAMPED
    ),
    "double pendulum": system(
        "x_t**2/2 + m*y_t**2/2 + j*x_t*y_t*cos(x - y) + kx*cos(x) + ky*cos(y)",
        TWO,
        PAIR | {"j": 0.5, "sx": 0.1, "sy": 0.1},
        10,
        10,
        0.004,
        spread={"x": 2, "y": 2},
        angles=["x", "y"],
    ),
    "mixed field": string(
        "t2*u_x**2/2 + b*u_xx**2/2 + k*u**2/2 + a*u**4/4",
        {"t2": 0.3, "b": 2e-4, "k": 40, "a": 60},
        ends="pinned",
        step=1e-3,
        duration=6,
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_finds_exactly_the_true_terms(name):
    truth = SYSTEMS[name]
    assert_recovers(truth, stochlag.discover(dataset(truth), inputs=list(truth.inputs), angles=truth.angles))


@pytest.mark.parametrize(
    "settings",
    [
        {"estimator": "ensemble_mean"},
        {"library.derivatives": "three_point"},
        {
            "estimator": "ensemble_mean",
            "selection": {"method": "threshold", "threshold": 200},
            "library": {"degree": 4, "drop": ["sin", "cos"]},
        },
    ],
    ids=["mean", "three points", "threshold"],
)
def test_the_papers_own_steps(settings):
    truth = duffing({"k": 1000, "alpha": 5000, "c": 0}, realizations=40, duration=1, step=1e-4, start={"x": 0.4})
    assert_recovers(truth, stochlag.discover(dataset(truth), **settings))


def test_error_bars_match_the_scatter_over_seeds():
    truth = duffing()
    misses = np.array([scores(truth, stochlag.discover(dataset(truth, seed))) for seed in range(25)])
    assert 0.8 < np.sqrt(np.mean(misses**2)) < 1.2
    assert np.abs(misses.mean(axis=0)).max() < 0.7


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(6))
def test_a_random_sparse_system_comes_back_in_any_units_and_order(seed):
    random = np.random.default_rng(seed)
    draws = {
        name: random.uniform(4, 10) * (name in ("kx", "ky", "kc") or random.random() < 0.5)
        for name in ("kx", "ky", "kc", "ax", "ay")
    }
    lagrangian = "(x_t**2 + m*y_t**2)/2 - kx*x**2 - ky*y**2 - kc*(x - y)**2 - ax*x**4 - ay*y**4"
    truth = system(
        lagrangian,
        TWO,
        draws | {"m": random.uniform(0.5, 2), "sx": 2, "sy": 2},
        6,
        150,
        0.01,
        dissipation="0.2*x_t**2 + 0.2*y_t**2",
    )
    data = dataset(truth, seed)
    model = stochlag.discover(data)
    assert_recovers(truth, model)

    second, metre = 10.0 ** random.choice([-9, 9], 2)
    lengths = {"y": metre * 1e-4, "x": metre}
    scaled = {
        name + tail: data[name + tail].values[::-1] * size / second ** len(tail[1:])
        for name, size in lengths.items()
        for tail in ("_t", "")
    }
    other = stochlag.discover(scaled | {"time": data["time"].values * second}, coordinates=["y", "x"])
    state = {"x": 0.7, "y": -0.4, "x_t": 0.5, "y_t": 1.1}
    here = {symbol(name): value * lengths[name[0]] / second ** (len(name) > 1) for name, value in state.items()}
    for name, size in lengths.items():
        expected = model.acceleration[name].subs({symbol(key): value for key, value in state.items()})
        assert float(other.acceleration[name].subs(here)) * second**2 / size == pytest.approx(float(expected), rel=1e-3)
    assert len(other.terms) == len(model.terms)


def test_a_far_rest_position_is_written_into_the_terms():
    data = dataset(duffing())
    near, far = stochlag.discover(data), stochlag.discover(data.assign(x=data["x"] + 250))
    assert far.details["origin"]["x"][0] == pytest.approx(250, abs=0.03)
    assert [term.coefficient for term in far.terms] == pytest.approx(
        [term.coefficient for term in near.terms], rel=0.01
    )


@pytest.mark.exhaustive
def test_data_free_of_noise_give_no_false_terms():
    truth = pendulum({"s": 0})
    found = coefficients(stochlag.discover(dataset(truth)))
    assert {key[2]: value for key, value in found.items() if key[0] == "lagrangian"} == pytest.approx(
        {"x_t**2": 0.5, "cos(x)": 19.6}, rel=1e-5
    )
    assert [value for key, value in found.items() if key[0] == "dissipation"] == pytest.approx([0.04], rel=1e-3)


class TestWhatUsersKnow:
    @pytest.fixture
    def data(self):
        return dataset(duffing())

    def test_extra(self):
        truth = system("x_t**2/2 - 2*x**2 - a*x**6", {"x": "s"}, {"a": 2, "c": 0.3, "s": 1}, 4, dissipation=VISCOUS)
        assert_recovers(truth, stochlag.discover(dataset(truth), library={"extra": ["x**6"]}))

    def test_drop(self, data):
        found = stochlag.discover(data, library={"drop": ["x**4", "dissipation"]})
        assert found.dissipation == 0
        assert ("lagrangian", None, "x**4") not in coefficients(found)

    def test_keep(self, data):
        found = coefficients(stochlag.discover(data, library={"keep": ["x**3", "variance: x**2"]}))
        assert abs(found["lagrangian", None, "x**3"]) < 0.1
        assert abs(found["variance", "x", "x**2"]) < 0.1

    def test_fixed(self, data):
        terms = stochlag.discover(data, library={"fixed": {"x**2": -2}}).table().set_index("term")
        assert terms.loc["x**2", ["coefficient", "std_error"]].tolist() == [-2, 0]
        assert terms.loc["x**4", "coefficient"] == pytest.approx(-0.75, abs=0.1)

    def test_only(self, data):
        found = stochlag.discover(data, library={"only": ["x**2", "dissipation: x_t**2"]})
        assert [key[2] for key in coefficients(found)] == ["x_t**2", "x**2", "x_t**2", "1"]

    @pytest.mark.parametrize(
        ("library", "message"),
        [
            ({"extra": ["y**2"]}, "unknown name 'y'"),
            ({"extra": ["x**500"]}, "power"),
            ({"keep": ["x*x_t"]}, "no effect"),
            ({"drop": ["x**9"]}, "no lagrangian candidate"),
            ({"fixed": {"x_t**2": 3}}, "sets the scale"),
            ({"extra": ["friction: x_t**2"]}, "unknown part"),
        ],
    )
    def test_refusals(self, data, library, message):
        with pytest.raises(stochlag.StochlagError, match=message):
            stochlag.discover(data, library=library)
