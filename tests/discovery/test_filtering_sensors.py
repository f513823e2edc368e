"""Sensors that filter or bend their signal, a base that moves, gusts and a sweep. SciPy makes each fault."""

import numpy as np
import oscillators
import pytest
from oscillators import FREQUENCY, FRICTION, STEP, STIFFNESS, noise
from scipy import signal
from simulated import assert_recovers, block, codes, coefficients, dataset, duffing, kinds

import stochlag
from stochlag.simulation.experiment import Experiment
from stochlag.simulation.instruments.recorder import Recorder

FINE = 8


def through(numerator, denominator, values, step=STEP / FINE):
    return signal.lfilter(*signal.bilinear(numerator, denominator, 1 / step), values)


@pytest.fixture(scope="module")
def hardening():
    truth = duffing(duration=400, step=STEP / FINE)
    return truth, dataset(truth)["x"].values[0]


def read_by(values, size=0.003):
    return {"time": STEP * np.arange(len(values[::FINE])), "x": values[::FINE] + noise(len(values[::FINE]), size)}


def assert_value(model, kind, name, value):
    found = block(model, kind)
    assert abs(found.values[name] - value) < 4.5 * found.errors[name] < abs(value)


def test_a_coupling_capacitor(hardening):
    truth, x = hardening
    model = stochlag.discover(read_by(through([1, 0], [1, 0.8], x) + 5))
    assert_recovers(truth, model)
    assert_value(model, "high_pass", "frequency", 0.8 / (2 * np.pi))
    assert block(model, "offset").values["value"] == pytest.approx(5, abs=0.01)
    hertz = np.array([0.05, 0.3])
    s, (k, c) = (
        2j * np.pi * hertz,
        -2
        * np.array(
            [coefficients(model)[key] for key in [("lagrangian", None, "x**2"), ("dissipation", None, "x_t**2")]]
        ),
    )
    corner = 2 * np.pi * block(model, "high_pass").values["frequency"]
    assert model.frequency_response(hertz).values.ravel() == pytest.approx(s / (s + corner) / (s**2 - c * s + k))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "numerator", "omega"), [("geophone", [1, 0, 0], 1.5), ("low_pass", [64], 8.0)])
def test_a_filter_of_second_order(hardening, kind, numerator, omega):
    truth, x = hardening
    model = stochlag.discover(read_by(through(numerator, [1, 1.2 * omega, omega**2], x), 0.001))
    assert_recovers(truth, model)
    assert_value(model, kind, "frequency", omega / (2 * np.pi))
    assert_value(model, kind, "damping_ratio", 0.6)


def test_a_curved_sensor(hardening):
    truth, x = hardening
    model = stochlag.discover(read_by(2 + x + 0.15 * x**2))
    assert_recovers(truth, model)
    assert_value(model, "curve", "square", 0.15)


@pytest.mark.slow
def test_a_sensor_that_saturates(hardening):
    truth, x = hardening
    model = stochlag.discover(read_by(1.3 * np.tanh(x / 1.3), 0.001))
    assert_recovers(truth, model)
    assert_value(model, "saturation", "level", 1.3)


def test_a_sensor_on_a_base_that_was_not_recorded():
    base = noise(6000 * FINE, np.sqrt(FINE / STEP))
    absolute = through([FRICTION, STIFFNESS], [1, FRICTION, STIFFNESS], base)[::FINE]
    model = stochlag.discover({"time": STEP * np.arange(6000), "x_tt": absolute + noise(6000, 0.03, seed=4)})
    assert kinds(model) == {"moving_base"} and model.verdict.grade == "good"
    assert coefficients(model)["lagrangian", None, "x**2"] == pytest.approx(-STIFFNESS / 2, rel=0.05)
    assert coefficients(model)["variance", "x", "1"] == pytest.approx(1, rel=0.15)
    assert abs(model.frequency_response([FREQUENCY / 100]).item()) == pytest.approx(1, rel=1e-3)


@pytest.mark.exhaustive
def test_gusts_give_the_right_mechanics_and_no_alarm():
    time = oscillators.fine_times(12_000)
    strength = np.exp(0.8 * np.sin(time / 13) + 0.4 * np.sin(time / 5.1))
    data = oscillators.linear(12_000, shaking=strength / np.sqrt(np.mean(strength**2)))
    model = stochlag.discover(data)
    assert kinds(model) == {"gusts"} and codes(model) == {"unsteady_force"} and model.verdict.grade == "good"
    expected = {"x_t**2": FRICTION / 2, "x**2": -STIFFNESS / 2, "1": 1.0}
    for term in model.terms[1:]:
        assert term.coefficient == pytest.approx(expected[str(term.expression)], abs=max(4 * term.std_error, 0.1))
    gusts = block(model, "gusts", "").values
    assert gusts["strongest"] / gusts["weakest"] == pytest.approx(strength.max() / strength.min(), rel=0.4)
    assert model.simulate(duration=5)["x"].std() > 0


def test_a_sweep_that_was_not_recorded_gives_the_true_mode_alone():
    time = oscillators.fine_times(16_000)
    data = oscillators.linear(16_000, push=signal.chirp(time, 0.15, time[-1], 1.0), shaking=0.0)
    model = stochlag.discover(data)
    assert [mode.frequency for mode in model.modes] == pytest.approx([FREQUENCY], rel=0.01)
    assert model.modes[0].damping_ratio == pytest.approx(FRICTION / 6, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ({"high_pass": 0.2}, lambda x: through([1, 0], [1, 0.4 * np.pi], x, 0.01)),
        ({"geophone": 0.5}, lambda x: through([1, 0, 0], [1, 1.4 * np.pi, np.pi**2], x, 0.01)),
        ({"low_pass": 0.5}, lambda x: through([np.pi**2], [1, 1.4 * np.pi, np.pi**2], x, 0.01)),
        ({"curve": {"square": 0.2, "cube": -0.1}}, lambda x: x + 0.2 * x**2 - 0.1 * x**3),
        ({"saturation": 0.6}, lambda x: 0.6 * np.tanh(x / 0.6)),
    ],
)
def test_a_system_file_declares_the_sensor(blocks, expected):
    truth = duffing(duration=60, step=0.01, sensors={"x": 0}, blocks=blocks)
    motion, readings = Recorder(Experiment.of(truth), seed=0).record(range(1))
    assert readings.signals["x"][0] == pytest.approx(expected(motion.signals["x"][0]), abs=0.01)


@pytest.mark.slow
def test_a_system_file_declares_a_moving_base():
    truth = duffing(duration=60, step=0.01, sensors={"x_tt": 0}, blocks={"moving_base": {}})
    motion, readings = Recorder(Experiment.of(truth), seed=0).record(range(1))
    x, v = motion.signals["x"][0], motion.signals["x_t"][0]
    assert readings.signals["x_tt"][0, 2:-2] == pytest.approx((-4 * x - 3 * x**3 - 0.3 * v)[2:-2], abs=0.05)


def test_a_block_for_another_quantity_is_refused():
    with pytest.raises(stochlag.StochlagError, match="only a channel that reads the acceleration"):
        stochlag.discover(oscillators.linear(500), blocks={"moving_base": "on"})


def test_a_high_pass_under_a_measured_force_is_no_colour_of_the_random_one():
    time, step = oscillators.fine_times(3000), STEP / oscillators.FINE
    push = oscillators.multisine(time) + noise(len(time), 0.05 / np.sqrt(step))
    # The system is linear, so the filter may as well act on the forces.
    data = oscillators.linear(push=through([1, 0], [1, 0.9], push, step), shaking=0.0)
    model = stochlag.discover(data | {"u": oscillators.multisine(data["time"])}, inputs=["u"])
    assert_value(model, "high_pass", "frequency", 0.9 / (2 * np.pi))
    assert coefficients(model)["lagrangian", None, "x**2"] == pytest.approx(-STIFFNESS / 2, rel=0.01)
