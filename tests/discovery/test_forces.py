"""Forces that are not white, drives that were not recorded, and inputs that are not quite what acted."""

import numpy as np
import pytest
from scipy import signal
from simulated import VISCOUS, assert_recovers, block, codes, coefficients, duffing, filmed, kinds, system

import stochlag

FINE, STEP = 10, 0.02


def response(push, shaking=0.1, seed=0):
    """x_tt = −40 x − c x_t + push + shaking · Ẇ with c = 1.2, by SciPy. `push` has `FINE` values to a sample."""
    random, h = np.random.default_rng(seed), STEP / FINE
    force = push + shaking / np.sqrt(h) * random.standard_normal(len(push))
    numerator, denominator, _ = signal.cont2discrete(([1], [1, 1.2, 40]), h)
    x = signal.lfilter(numerator[0], denominator, force)[::FINE]
    return {"time": STEP * np.arange(len(x)), "x": x + 0.001 * random.standard_normal(len(x))}


def assert_is_the_oscillator(model, gains, within=0.03):
    found = coefficients(model)
    wanted = {
        ("lagrangian", None, "x_t**2"): 0.5,
        ("lagrangian", None, "x**2"): -20,
        ("dissipation", None, "x_t**2"): 0.6,
    }
    wanted |= {("forcing", "x", name): gain for name, gain in gains.items()}
    assert {key: found[key] for key in found if key[0] != "variance"} == pytest.approx(wanted, rel=within), model


def tones(time):
    return 3 * np.sin(2.3 * time) + 2 * np.sin(5.1 * time) + 2 * np.sin(8.7 * time)


MIDDLES = (np.arange(8000 * FINE) + 0.5) * STEP / FINE  # of the fine steps, over each of which the force is constant


@pytest.mark.slow
def test_a_coloured_force_is_found_and_simulated():
    truth = duffing(duration=1000, step=0.05, blocks={"coloured_force": 0.5})
    data = filmed(truth, 0.003)
    model = stochlag.discover(data)
    assert_recovers(truth, model)
    assert kinds(model) == {"coloured_force"}
    assert block(model, "coloured_force", "").values["time"] == pytest.approx(0.5, rel=0.15)
    assert float(model.simulate(realizations=4)["x"].std() / data["x"].std()) == pytest.approx(1, abs=0.1)


def test_the_spread_under_a_coloured_force_has_its_closed_form():
    """⟨x²⟩ = σ² (1 + c τ) / (2 c k (1 + c τ + k τ²))."""
    values = {"k": 9, "c": 0.8}
    truth = system(
        "x_t**2/2 - k*x**2/2", {"x": "2"}, values, 40, 500, 0.1, dissipation=VISCOUS, blocks={"coloured_force": 0.4}
    )
    assert filmed(truth)["x"].var() == pytest.approx(4 * 1.32 / (14.4 * (1.32 + 1.44)), rel=0.04)


@pytest.mark.slow
def test_under_a_linear_system_a_lag_and_a_colour_are_said_to_tie():
    values = {"k": 9, "c": 0.4}
    truth = system(
        "x_t**2/2 - k*x**2/2", {"x": "1"}, values, 1, 400, 0.04, dissipation=VISCOUS, blocks={"coloured_force": 0.2}
    )
    (warning,) = stochlag.discover(filmed(truth, 0.001)).warnings
    assert warning.code == "ambiguous_block"
    assert "response to a step" in warning.message


@pytest.mark.exhaustive
def test_an_unrecorded_drive_under_a_coloured_force():
    truth = duffing(duration=600, step=0.05, forcing={"x": "3*sin(4.3*t)"}, blocks={"coloured_force": 0.4})
    model = stochlag.discover(filmed(truth, 0.003))
    # By chance, this record's residuals lean on the position even under the true model.
    assert_recovers(truth, model, codes(model) & {"residuals_depend_on_state"})
    assert kinds(model) == {"drive", "coloured_force"}
    time = np.linspace(0, 600, 1001)
    drive = [float(model.forcing["x"].subs(*model.forcing["x"].free_symbols, instant)) for instant in time]
    assert np.std(drive - 3 * np.sin(4.3 * time)) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("drive", ["15*sin(4.3*t)", "12*sin(0.9*t)"], ids=["above the resonance", "below it"])
def test_the_sidebands_of_a_hard_drive_are_no_modes(drive):
    truth = duffing(duration=1000, step=0.05, forcing={"x": drive})
    model = stochlag.discover(filmed(truth, 0.003))
    assert_recovers(truth, model)
    assert kinds(model) == {"drive"}


def test_a_steady_sine_is_no_frictionless_oscillator():
    data = {name: values[2000:] for name, values in response(5 * np.sin(5 * MIDDLES), 0.03).items()}
    model = stochlag.discover(data)
    assert (2 * np.pi * model.modes[0].frequency) ** 2 == pytest.approx(40, rel=0.1)


def test_a_sine_and_nothing_else_gets_a_warning():
    time = STEP * np.arange(4000)
    x = np.sin(5 * time) + 0.01 * np.random.default_rng(0).standard_normal(len(time))
    assert "unrecorded_drive" in codes(stochlag.discover({"time": time, "x": x}))


def test_a_slow_decay_is_no_steady_sine():
    time = STEP * np.arange(1000)
    x = np.exp(-0.03 * time) * np.sin(5 * time) + 0.01 * np.random.default_rng(0).standard_normal(len(time))
    model = stochlag.discover({"time": time, "x": x})
    assert model.modes[0].damping_ratio == pytest.approx(0.03 / 5, rel=0.1)
    assert not model.warnings


@pytest.mark.exhaustive
def test_one_force_for_two_storeys():
    truth = system(
        "(x_t**2 + m*y_t**2)/2 - (a*x**2 + b*(y - x)**2)/2",
        {"x": "1", "y": "0.6"},
        {"m": 0.6, "a": 300, "b": 200},
        duration=100,
        step=0.01,
        dissipation="x_t**2/2 + 0.3*(y_t - x_t)**2",
        noise_correlation=[[1, 1], [1, 1]],
    )
    model = stochlag.discover(filmed(truth, 3e-4))
    assert_recovers(truth, model)
    assert kinds(model) == {"common_force"}


@pytest.mark.slow
def test_an_input_that_is_held():
    u = np.repeat(np.random.default_rng(1).choice([-1.0, 1.0], 800), 5)
    model = stochlag.discover(response(20 * np.repeat(u, FINE)) | {"u": u}, inputs=["u"])
    assert_is_the_oscillator(model, {"u": 20})
    assert kinds(model) == {"hold"}


@pytest.mark.parametrize("delay", [0.04, -0.03])
@pytest.mark.slow
def test_an_input_that_is_logged_early_or_late(delay):
    data = response(2 * tones(MIDDLES - delay))
    model = stochlag.discover(data | {"f": tones(data["time"])}, inputs=["f"])
    assert_is_the_oscillator(model, {"f": 2})
    assert block(model, "delay", "f").values["time"] == pytest.approx(delay, abs=0.002)
    assert codes(model) <= {"ambiguous_block"}  # under three tones, the input's rate does nearly as well


@pytest.mark.slow
def test_a_noisy_input():
    data = response(2 * tones(MIDDLES))
    noise = np.random.default_rng(1).standard_normal(len(data["time"]))
    model = stochlag.discover(data | {"f": tones(data["time"]) + noise}, inputs=["f"])
    assert_is_the_oscillator(model, {"f": 2})
    assert "noisy_input" in codes(model)


def test_a_base_that_pulls_through_the_spring_and_the_damper():
    data = response(40 * tones(MIDDLES) / 50 + 1.2 * np.gradient(tones(MIDDLES) / 50, MIDDLES), 0.02)
    model = stochlag.discover(data | {"base": tones(data["time"]) / 50}, inputs=["base"])
    assert_is_the_oscillator(model, {"base": 40, "base_t": 1.2})
    again = model.simulate(inputs={"base": lambda time: tones(time) / 50}, realizations=1)
    assert np.std(again["x"].values[0, 500:4000] - data["x"][500:4000]) < 0.05 * data["x"].std()


def test_a_controller_around_an_upright_pendulum():
    """x_tt = 20 x − 0.5 x_t + 2 u. The input holds the sensor's noise, and is held between samples."""
    step, random = 0.005, np.random.default_rng(0)
    time = step * np.arange(8000)
    target = 0.1 * np.sin(2 * np.pi * (0.2 * time + time**2 / 30))
    plant = np.array([[0, 1], [20, -0.5]]), np.array([[0], [1]]), np.eye(2), np.zeros((2, 1))
    transition, push, *_ = signal.cont2discrete(plant, step / 4)
    state, seen, u = np.zeros(2), np.zeros(len(time)), np.zeros(len(time))
    for k in range(1, len(time)):
        seen[k] = state[0] + 2e-4 * random.standard_normal()
        u[k] = 30 * (target[k] - seen[k]) - 2 * (seen[k] - seen[k - 1]) / step
        for kick in random.standard_normal(4):
            state = transition @ state + push[:, 0] * (2 * u[k] + 0.1 * kick / np.sqrt(step / 4))
    model = stochlag.discover({"time": time, "x": seen, "u": u}, inputs=["u"])
    found = coefficients(model)
    assert found["lagrangian", None, "x**2"] == pytest.approx(10, rel=0.05)
    assert found["dissipation", None, "x_t**2"] == pytest.approx(0.25, rel=0.2)
    assert found["forcing", "x", "u"] == pytest.approx(2, rel=0.02)
    assert "feedback" in kinds(model)
