"""Hysteresis, sticking and pumps, found in records that SciPy or a plain loop has made."""

import json
from pathlib import Path

import numpy as np
import pytest
from oscillators import FINE, PLAIN, STEP, assert_has, linear, motion_terms, multisine, noise, sensed
from simulated import assert_recovers, block, codes, dataset, filmed, kinds, system

import stochlag
from stochlag import Model, StochlagError
from stochlag.mechanics.derived.floquet import pumps
from stochlag.reporting.charts.loop_charts import loops
from stochlag.signatures.dwelling import ride_in

SAMPLES = Path(__file__).parents[1] / "samples/1-memory"


def stepped(acceleration, count, shaking, hidden_rate=lambda v, z: 0.0, fine=FINE):
    """x and x_t, by the leapfrog. The acceleration is a function of t, x, x_t and the hidden state."""
    h, (x, v, z), states = STEP / fine, (0.0, 0.0, 0.0), []
    for k, force in enumerate(noise(count * fine, shaking / np.sqrt(h), seed=3).tolist()):
        states.append((x, v))
        x, z = x + h * v / 2, z + h * hidden_rate(v, z) / 2
        v += h * (force + acceleration((k + 0.5) * h, x, v, z))
        x, z = x + h * v / 2, z + h * hidden_rate(v, z) / 2
    return np.transpose(states[::fine])


def dahl(count=3000):
    return stepped(
        lambda t, x, v, z: multisine(t) - 4 * x - 5 * z - 0.2 * v, count, 0.1, lambda v, z: v - 4 * abs(v) * z
    )


def with_the_force(x):
    return sensed(x, size=0.001) | {"u": multisine(STEP * np.arange(len(x)))}


def pumped(count=6000):
    return stepped(lambda t, x, v, z: -100 * (1 + 0.15 * np.cos(20.2 * t + 1)) * x - v, count, 5.0)


def sliding(push, belt=0.0, breakaway=1.5, fine=100):
    """x of x_tt = push − 9 x − friction, which holds the body on the belt until it takes the breakaway force."""
    h, x, v, side, path = STEP / fine, 0.0, belt, 0.0, []
    for force, kick in zip(push.tolist(), noise(len(push), 0.02 * np.sqrt(h)).tolist(), strict=True):
        path.append(x)
        force -= 9 * x
        side = side or np.sign(force) * (abs(force) > breakaway)
        if side:
            v += h * (force - side) + kick
            if (v - belt) * side < 0:
                v, side = belt, 0.0
        x += h * v
    return np.array(path[::fine])


def assert_has_the_element(model, stiffness=5):
    assert motion_terms(model) - {("forcing", "u")} == PLAIN | {("lagrangian", "z**2")}, model
    assert_has(model, "lagrangian", "z**2", -stiffness / 2)
    (slip,) = model.parameters.values()
    assert abs(slip.value - 4) < 4.5 * slip.std_error < 4, model
    assert (model.verdict.grade, codes(model)) == ("good", set()), model


@pytest.fixture(scope="module")
def joint():
    return stochlag.discover(with_the_force(dahl()[0]), inputs=["u"])


def test_a_dahl_element_under_a_measured_force(joint):
    assert_has_the_element(joint)
    (mode,) = joint.modes
    assert abs(2 * np.pi * mode.frequency - 3) < 4.5 * 2 * np.pi * mode.frequency_error
    printout = str(joint)
    assert all(words in printout for words in ("z_t = ", "which slips at a force of", "with z stuck", "P_hysteresis"))
    assert "z**2" in str(joint.hamiltonian)


@pytest.mark.slow
def test_a_random_force_and_long_steps_do_not_bias_an_element():
    """Between two readings the velocity is then uncertain, and the mean of |x_t| lies well above its mean's size."""
    x, _ = stepped(lambda t, x, v, z: -36 * x - 45 * z - 0.6 * v, 40_000, 5.0, lambda v, z: v - 4 * abs(v) * z, fine=40)
    form = {
        "states": {"z": "x_t - a*Abs(x_t)*z"},
        "parameters": {"a": 3},
        "only": ["x**2", "z**2", "dissipation: x_t**2"],
    }
    model = stochlag.discover({"time": 2 * STEP * np.arange(20_000), "x": x[::2] + noise(20_000, 0.001)}, library=form)
    assert_has_the_element(model, stiffness=45)
    assert_has(model, "lagrangian", "x**2", -18)
    assert_has(model, "dissipation", "x_t**2", 0.3)


@pytest.mark.slow
def test_an_element_is_found_behind_a_spring_that_hardens():
    def acceleration(t, x, v, z):
        return -36 * x - 25 * x**3 - 20 * z - 0.25 * v

    x, _ = stepped(acceleration, 40_000, 4.0, lambda v, z: v - 1.5 * (abs(v) * z + v * abs(z)), fine=20)
    model = stochlag.discover(sensed(x))
    assert {("lagrangian", "x**4"), ("lagrangian", "z**2")} <= motion_terms(model), model
    assert_has(model, "lagrangian", "z**2", -10)


def test_the_area_of_a_drawn_loop_is_its_loss(joint):
    (chart,) = loops(joint)
    loop, beta = chart.curves[-1], joint.parameters["beta"].value
    (kz,) = (-2 * term.coefficient for term in joint.terms if str(term.expression) == "z**2")
    amplitude = np.ptp(loop.x) / 2
    loss = 4 * kz / beta * (amplitude - np.tanh(beta * amplitude) / beta)
    assert np.trapezoid(loop.y, loop.x) == pytest.approx(loss, rel=0.01)


def test_an_element_is_stored_and_simulated(joint, tmp_path):
    joint.save(tmp_path / "model.json")
    loaded = Model.load(tmp_path / "model.json")
    assert (loaded.states, str(loaded)) == (joint.states, str(joint))
    runs = loaded.simulate(duration=50, realizations=2, inputs={"u": "sin(2*t)"})
    assert 0.5 < np.abs(runs["z"]).max() * joint.parameters["beta"].value <= 1.001


def test_a_model_with_no_hidden_state_has_no_key_for_one(tmp_path):
    stochlag.discover(linear(1000)).save(tmp_path / "model.json")
    assert not {"states", "state_formulas"} & set(json.loads((tmp_path / "model.json").read_text()))


@pytest.mark.parametrize("name", ["hysteresis", "sticking", "pump"])
def test_a_stored_sample_opens_whole(name, tmp_path):
    stored, model = json.loads((SAMPLES / f"{name}.json").read_text()), Model.load(SAMPLES / f"{name}.json")
    model.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert all(again.get(key) == stored.get(key) for key in ("terms", "states", "parameters", "blocks", "covariance"))
    assert np.isfinite(model.simulate(duration=5, inputs=dict.fromkeys(model.inputs, "2*sin(t)"))["x"]).all()


def test_a_hidden_state_of_ones_own():
    """Maxwell's element is a spring behind a dashpot."""
    x, _ = stepped(lambda t, x, v, z: multisine(t) - 4 * x - 5 * z, 2000, 0.1, lambda v, z: v - 2 * z)
    library = {"states": {"w": "x_t - a*w"}, "parameters": {"a": 1}}
    model = stochlag.discover(with_the_force(x), inputs=["u"], library=library)
    assert motion_terms(model) - {("forcing", "u")} == {("lagrangian", name) for name in ("x_t**2", "x**2", "w**2")}, (
        model
    )
    assert_has(model, "lagrangian", "w**2", -2.5)
    assert abs(model.parameters["a"].value - 2) < 4.5 * model.parameters["a"].std_error < 2


@pytest.mark.slow
def test_a_hidden_state_that_only_pushes():
    """A force that follows x² with a lag, as a heated beam's does."""
    truth = system(
        "x_t**2/2 - k*x**2/2",
        {"x": "s"},
        {"k": 9, "s": 0.1, "c": 0.4, "a": 1.5, "g": 3},
        inputs={"u": "sin(1.3*t) + sin(3.4*t) + sin(4.9*t)"},
        step=0.05,
        dissipation="c*x_t**2/2",
        forcing={"x": "g*heat + u"},
        states={"heat": "x**2 - a*heat"},
    )
    library = {"states": {"heat": "x**2 - a*heat"}, "parameters": {"a": 1}, "extra": ["forcing x: heat"]}
    assert_recovers(truth, stochlag.discover(dataset(truth)[["x", "u"]], inputs=["u"], library=library))


@pytest.mark.parametrize(
    ("library", "message"),
    [
        ({"states": {"z": "x - z"}}, "no term holds z"),
        ({"states": {"z": "x_t - a*z"}}, "unknown name 'a'"),
        ({"states": {"x_t": "x"}}, "in use"),
        ({"states": {"z": "x_t - z"}, "extra": ["z*x_t**2"]}, "not beside a velocity"),
    ],
)
def test_a_hidden_state_is_refused_with_the_cause(library, message):
    with pytest.raises(StochlagError, match=message):
        stochlag.discover(linear(500), library=library)


@pytest.mark.exhaustive
def test_an_element_between_two_masses():
    truth = system(
        "x_t**2/2 + y_t**2/2 - k1*x**2/2 - k2*y**2/2 - kz*z**2/2",
        {"x": "s", "y": "s"},
        {"k1": 4, "k2": 12, "kz": 4, "beta": 3, "c": 0.2, "s": 0.1},
        inputs={"u": "sin(1.3*t) + sin(2.4*t) + sin(4.1*t)"},
        forcing={"x": "u"},
        step=0.05,
        duration=300,
        dissipation="c*(x_t**2 + y_t**2)/2",
        states={"z": "x_t - y_t - beta*Abs(x_t - y_t)*z"},
    )
    assert_recovers(truth, stochlag.discover(filmed(truth, 0.001).assign(u=dataset(truth)["u"]), inputs=["u"]))


def assert_has_the_pump(model):
    (pump,) = pumps(model)
    assert abs(pump.depth - 0.15) < 4.5 * pump.depth_error < 0.15, model
    assert 2 * np.pi * pump.frequency == pytest.approx(20.2, abs=0.01)
    assert (model.verdict.grade, codes(model), len(motion_terms(model) - PLAIN)) == ("good", set(), 1), model


def test_a_pump_below_its_threshold():
    model = stochlag.discover(sensed(pumped()[0]))
    assert_has_the_pump(model)
    assert "so small motions do not grow" in " ".join(str(model).split())


@pytest.mark.slow
def test_a_pump_stays_under_a_tolerance():
    """It gains far less than a sensor's fault must, but without it the friction would be wrong."""
    model = stochlag.discover(sensed(pumped(20_000)[0]), tolerance=0.05)
    (pump,) = pumps(model)
    assert abs(pump.depth - 0.15) < 4.5 * pump.depth_error < 0.15, model


@pytest.mark.exhaustive
def test_an_element_with_exact_velocities():
    keys = {"dissipation": "0.3*x_t**2", "states": {"z": "x_t - 4*Abs(x_t)*z"}, "step": 0.01, "duration": 1500}
    truth = system("x_t**2/2 - 18*x**2 - 22.5*z**2", {"x": "5"}, {}, **keys)
    assert_has_the_element(stochlag.discover(dataset(truth)), stiffness=45)


@pytest.mark.slow
def test_a_pump_with_exact_velocities():
    keys = {"dissipation": "0.5*x_t**2", "step": 0.005, "duration": 100, "realizations": 4}
    truth = system("x_t**2/2 - 50*(1 + 0.15*cos(20.2*t))*x**2", {"x": "1"}, {}, **keys)
    assert_has_the_pump(stochlag.discover(dataset(truth)))


@pytest.mark.slow
def test_a_joint_that_sticks():
    time = STEP * np.arange(2000)
    push = 0.8 * multisine(0.5 * np.arange(2000 * 100) * STEP / 100)
    model = stochlag.discover(sensed(sliding(push), size=2e-4) | {"u": 0.8 * multisine(0.5 * time)}, inputs=["u"])
    assert kinds(model) == {"sticking"}, model
    terms = {str(term.expression): term.coefficient for term in model.terms if term.part != "variance"}
    assert terms == pytest.approx({"x_t**2": 0.5, "x**2": -4.5, "Abs(x_t)": 1, "u": 1}, rel=0.05)
    assert block(model, "sticking").values["static_ratio"] == pytest.approx(1.5, rel=0.1)
    is_still = np.diff(sliding(push)) == 0
    assert block(model, "sticking").values["share"] == pytest.approx(is_still.mean(), abs=0.08)
    assert "breaks away at 1." in " ".join(str(model).split())


@pytest.mark.slow
def test_a_high_breakaway_force_is_found_beyond_lower_ones_that_fit_worse():
    time = STEP * np.arange(2000)
    x = sliding(1.5 * multisine(0.5 * np.arange(2000 * 100) * STEP / 100), breakaway=1.8)
    model = stochlag.discover(sensed(x, size=2e-4) | {"u": 1.5 * multisine(0.5 * time)}, inputs=["u"])
    assert block(model, "sticking").values["static_ratio"] == pytest.approx(1.8, rel=0.05)


def test_only_a_ride_on_a_belt_is_taken_for_one():
    time = STEP * np.arange(1500)
    ride = ride_in(time, sliding(np.zeros(1500 * 20), belt=0.1, fine=20) + noise(1500, 1e-4))
    assert ride.speed == pytest.approx(0.1, rel=0.05)
    others = [linear(1500)["x"], np.sin(3 * time), np.abs(time % 2 - 1), np.exp(-time) * np.sin(9 * time) + time / 900]
    assert [ride_in(time, x) for x in others] == [None] * 4


@pytest.mark.slow
def test_a_belt_is_named_in_a_warning():
    model = stochlag.discover(sensed(sliding(np.zeros(1500 * 20), belt=0.1, fine=20), size=1e-4), effort="quick")
    assert "sticking" in codes(model)
    assert model.verdict.grade != "good"
