"""Records that invite one particular wrong answer."""

import numpy as np
import pytest
from oscillators import (
    FINE,
    FRICTION,
    PLAIN,
    STEP,
    STIFFNESS,
    assert_has,
    assert_is_the_linear_oscillator,
    blocks_of,
    fine_times,
    first_fit,
    hardening,
    lasting_noise,
    linear,
    motion_terms,
    moves_of,
    multisine,
    noise,
    nonlinear,
    sensed,
    with_a_stop,
)
from scipy import signal
from simulated import codes, kinds

import stochlag
from stochlag.preparation.faults import rails

pytestmark = pytest.mark.xdist_group("kalman")


def under_a_measured_force(restoring):
    data = sensed(nonlinear(restoring, push=1.5 * multisine(fine_times(3000)), shaking=0.1)[0])
    model = stochlag.discover(data | {"u": multisine(data["time"])}, inputs=["u"])
    assert model.coordinates == ("x",)
    assert (kinds(model), codes(model)) == (set(), set())
    assert_has(model, "lagrangian", "x**2", -STIFFNESS / 2)
    assert_has(model, "dissipation", "x_t**2", FRICTION / 2)
    assert_has(model, "forcing", "u", 1.5)
    return model


def test_a_forced_hardening_spring_is_not_several_modes():
    model = under_a_measured_force(hardening)
    assert motion_terms(model) == PLAIN | {("lagrangian", "x**4"), ("forcing", "u")}
    assert_has(model, "lagrangian", "x**4", -12 / 4)


@pytest.mark.slow
def test_a_forced_stop_is_not_several_modes():
    stop = under_a_measured_force(with_a_stop).parameters["upper_stop"]
    assert abs(stop.value - 0.3) < 4.5 * stop.std_error < 0.03


def test_a_swept_hardening_spring_is_not_close_modes_under_a_random_force():
    def sweep(time):
        return np.sin(2 * time + time**2 / 320)

    data = sensed(nonlinear(hardening, 8000, push=0.8 * sweep(fine_times(8000)), shaking=0.05, friction=0.25)[0])
    model = stochlag.discover(data | {"u": sweep(data["time"])}, inputs=["u"])
    assert motion_terms(model) == PLAIN | {("lagrangian", "x**4"), ("forcing", "u")}
    assert_has(model, "lagrangian", "x**4", -12 / 4)


@pytest.mark.exhaustive
def test_two_close_modes_under_a_measured_and_a_random_force_are_not_one_bent_peak():
    u = noise(8000, seed=7)
    first, second = (linear(8000, np.repeat(u, FINE), 0.05, seed, (1, 0.15, k)) for seed, k in ((1, 9), (2, 16)))
    model = stochlag.discover(first | {"x": first["x"] + second["x"], "u": u}, inputs=["u"])
    assert [2 * np.pi * mode.frequency for mode in model.modes] == pytest.approx([3, 4], rel=0.005)


@pytest.mark.parametrize("seed", range(6))
def test_a_record_that_visibly_decays_gets_a_friction(seed):
    """It falls to a seventh in ten periods, but the random force leaves the friction uncertain by a fifth."""
    x, _ = nonlinear(lambda x: STIFFNESS * x, 400, shaking=0.2, seed=seed, friction=0.2, start=1.0)
    model = stochlag.discover(sensed(x))
    assert_is_the_linear_oscillator(model)
    assert model.modes[0].damping_ratio > 0


def test_a_clipped_accelerometer_gets_no_false_friction():
    _, velocity = nonlinear(lambda x: STIFFNESS * x, 12_000)
    data = sensed(np.diff(velocity) / STEP, "x_tt", size=0.02)
    level = 2 * data["x_tt"].std()
    model = stochlag.discover(data | {"x_tt": data["x_tt"].clip(-level, level)})
    assert_is_the_linear_oscillator(model)
    assert_has(model, "dissipation", "x_t**2", FRICTION / 2)
    assert "clipped" in codes(model)


@pytest.mark.exhaustive
def test_three_masses_with_a_drifting_sensor_end_within_the_budget():
    squares, shapes = np.linalg.eigh(STIFFNESS * (2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)))
    normal = [linear(6000, seed=k, left_side=(1, 0.2, square)) for k, square in enumerate(squares)]
    x, y, z = shapes @ [mode["x"] for mode in normal]
    model = stochlag.discover({"time": normal[0]["time"], "x": x + noise(6000, 0.01, seed=7).cumsum(), "y": y, "z": z})
    assert model.details["search"]["work"] < model.details["search"]["budget"]
    assert "budget_spent" not in codes(model)
    for mode, omega in zip(model.modes, np.sqrt(squares), strict=True):
        assert abs(mode.frequency - omega / (2 * np.pi)) < 4.5 * mode.frequency_error < 0.05
        assert abs(mode.damping_ratio - 0.1 / omega) < 4.5 * mode.damping_ratio_error


@pytest.mark.slow
def test_gaps_in_the_velocity_of_a_driven_spring_are_no_anti_alias_filter():
    """Straight lines across the gaps would raise a floor in the spectrum, which falls away as if it were filtered."""
    _, velocity = nonlinear(hardening, 6000, push=10 * np.sin(2 * np.pi * 0.8 * fine_times(6000)), shaking=0.1)
    data = sensed(velocity, "x_t", size=0.001)
    for start in np.random.default_rng(3).integers(50, 5950, 20):
        data["x_t"][start : start + 2] = np.nan
    assert ("anti_alias", "x_t") not in blocks_of(first_fit(data))


def test_more_than_forty_channels_are_refused_with_the_limit():
    data = linear()
    channels = {f"s{k}": np.cos(k) * data["x"] + noise(3000, 0.01, seed=k) for k in range(41)}
    with pytest.raises(stochlag.StochlagError, match=r"41 channels .* limit is 40"):
        stochlag.discover({"time": data["time"]} | channels)


@pytest.mark.slow
def test_a_steady_drive_is_not_a_frictionless_hardening_spring():
    x, _ = nonlinear(hardening, push=3 * np.sin(2 * np.pi * 0.6 * fine_times(3000)), shaking=0.1)
    model = stochlag.discover(sensed(x))
    assert kinds(model) == {"drive"}
    assert_has(model, "lagrangian", "x**2", -STIFFNESS / 2)
    assert_has(model, "dissipation", "x_t**2", FRICTION / 2)


@pytest.mark.slow
def test_a_lag_behind_a_hardening_spring_is_not_a_noise_that_varies():
    x, _ = nonlinear(hardening, 1500, shaking=0.01, friction=0.1, start=1.0)
    lagging = signal.lsim(([1], [0.1, 1]), x - x[0], STEP * np.arange(len(x)))[1] + x[0]
    model = stochlag.discover(sensed(lagging[20:], size=0.002))
    assert kinds(model) == {"lag"}
    assert motion_terms(model) == PLAIN | {("lagrangian", "x**4")}


def test_a_drifting_velocity_does_not_hide_the_spring():
    _, v = nonlinear(lambda x: STIFFNESS * x, 6000)
    drift = np.cumsum(noise(len(v), 1.5 * v.std() / np.sqrt(len(v)), seed=7))
    assert_is_the_linear_oscillator(stochlag.discover(sensed(v + drift, "x_t", 0.01)))


def assert_is_the_hardening_spring(model, blocks):
    assert kinds(model) - {"offset"} == blocks, model
    assert motion_terms(model) - {("forcing", "u")} == PLAIN | {("lagrangian", "x**4")}, model
    assert_has(model, "lagrangian", "x**4", -12 / 4)


@pytest.mark.slow
def test_a_lag_beside_a_coloured_force_is_not_one_filter_of_second_order():
    force = lasting_noise(9000 * FINE, 3.0, 0.5 * FINE)
    x, _ = nonlinear(hardening, 9000, push=force, shaking=0.0)
    lagging = signal.lsim(([1], [0.15, 1]), x, STEP * np.arange(len(x)))[1]
    assert_is_the_hardening_spring(stochlag.discover(sensed(lagging, size=0.002)), {"lag", "coloured_force"})


@pytest.mark.slow
def test_a_geophone_under_a_measured_force_is_not_a_high_pass_of_first_order():
    x, _ = nonlinear(hardening, push=1.5 * multisine(fine_times(3000)), shaking=0.1)
    data = sensed(signal.lsim(([1, 0, 0], [1, 1.4, 1]), x, STEP * np.arange(len(x)))[1])
    model = stochlag.discover(data | {"u": multisine(data["time"])}, inputs=["u"])
    assert_is_the_hardening_spring(model, {"geophone"})


def test_a_rail_shows_under_coarse_steps_and_the_top_of_a_sine_is_none():
    x = linear(30_000)["x"]
    rounded, level = np.round(10 * x / x.std()), 23
    assert list(rails(rounded.clip(-level, level)[None])) == [(level, 1), (-level, -1)]
    assert not list(rails(rounded[None]))
    for amplitude in np.linspace(12, 13, 11):
        assert not list(rails(np.round(amplitude * np.sin(0.1 * np.arange(30_000.0)))[None]))


def test_a_law_gets_its_turn_where_two_columns_move_at_one_frequency():
    """They might be an orbit's. Here they are two sensors on one mass, so the one mode stays."""
    data = linear(6000)
    model = stochlag.discover({"time": data["time"], "a": data["x"], "b": 0.6 * data["x"] + noise(6000, 0.003, seed=7)})
    (turn,) = (move for move in moves_of(model) if "nonlinear oscillator" in move["move"])
    assert (turn["outcome"], turn["remark"]) == ("refused", "no law stands out")
    assert model.coordinates == ("q1",)
