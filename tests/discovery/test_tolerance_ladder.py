"""The tolerance of a model in the columns: when there is one, and what the settings do to it."""

import numpy as np
import pytest
from oscillators import (
    FREQUENCY,
    PLAIN,
    STEP,
    assert_has,
    assert_is_the_linear_oscillator,
    hardening,
    linear,
    motion_terms,
    moves_of,
    nonlinear,
    plus,
    ring_down,
    sensed,
    sine,
    wobbling,
)
from scipy import signal
from simulated import codes, coefficients, dataset, duffing, kinds

import stochlag
from stochlag.discovery import tolerance

pytestmark = pytest.mark.xdist_group("kalman")

NO_BLOCKS = {"all": "off"}


def on_a_wobbling_mount():
    """The wobble is 2.5 % of the readings' spread, and seven times the sensor's noise."""
    return wobbling(ring_down(), 0.01, slowness=4)


def humming(amplitude):
    data = linear()
    return plus(data, sine(data, 4.1, amplitude))


@pytest.mark.parametrize("record", [linear, ring_down])
def test_a_clean_record_has_none(record):
    model = stochlag.discover(record())
    assert_is_the_linear_oscillator(model)
    assert (model.details["tolerance"], codes(model)) == (0, set())


def test_a_small_wobble_gets_a_small_tolerance_and_the_true_terms():
    model = stochlag.discover(on_a_wobbling_mount())
    assert_is_the_linear_oscillator(model)
    assert_has(model, "dissipation", "x_t**2", 0.1 / 2)
    assert 0 < model.details["tolerance"] <= 0.1
    assert (kinds(model), codes(model)) == (set(), set())


@pytest.mark.slow
def test_a_block_that_removes_the_need_for_one_is_the_better_model():
    exact, tolerant = (stochlag.discover(humming(0.02), blocks=blocks) for blocks in ({}, NO_BLOCKS))
    assert (kinds(exact), exact.details["tolerance"]) == ({"hum"}, 0)
    assert tolerant.details["tolerance"] > 0
    assert_is_the_linear_oscillator(tolerant)
    assert_has(tolerant, "variance", "1", 1)
    assert not codes(tolerant)  # the exact fit's warnings go with it


@pytest.mark.exhaustive
def test_false_blocks_are_not_kept_because_a_small_tolerance_whitens_them():
    """A lag and a band of the force nearly mimic this filter at twice the resonance, but bias the spring."""
    truth = duffing(duration=1000, step=STEP, sensors={"x": 0.003}, blocks={"anti_alias": 1})
    model = stochlag.discover(dataset(truth))
    assert (motion_terms(model), kinds(model)) == (PLAIN | {("lagrangian", "x**4")}, {"low_pass"})
    assert_has(model, "lagrangian", "x**4", -truth.values["alpha"] / 4)
    # The true filter is steeper than the one that is found, so that needs a tolerance and is doubted.
    assert model.details["tolerance"] > 0
    assert "doubtful_filter" in codes(model)


@pytest.mark.slow
def test_a_steep_filter_behind_a_nonlinear_spring_is_not_shared_between_sensor_and_force():
    x, _ = nonlinear(hardening, 10_000, shaking=1.5)
    model = stochlag.discover(sensed(signal.sosfilt(signal.butter(8, 1.3, fs=1 / STEP, output="sos"), x)))
    assert not kinds(model) >= {"low_pass", "band_force"}
    assert model.verdict.grade != "good"


def test_a_tolerance_that_is_set_is_kept_and_its_noise_is_the_same_each_time():
    model, again = (stochlag.discover(on_a_wobbling_mount(), tolerance=0.08) for _ in range(2))
    assert model.details["tolerance"] == 0.08
    assert_is_the_linear_oscillator(model)
    assert coefficients(again) == coefficients(model)


@pytest.mark.slow
def test_the_added_noise_is_not_reported_as_the_sensors():
    model = stochlag.discover(ring_down(), tolerance=0.08)
    assert model.details["tolerance"] == 0.08
    assert model.sensor_noise["x"] == pytest.approx(0.001, rel=0.2)


def test_zero_forbids_one_and_the_flaw_is_then_a_warning():
    model = stochlag.discover(humming(0.02), blocks=NO_BLOCKS, tolerance=0)
    assert model.details["tolerance"] == 0
    assert "residuals_not_white" in codes(model)


def test_where_none_may_help_a_plain_oscillator_keeps_the_motion():
    model = stochlag.discover(humming(0.1), blocks=NO_BLOCKS, tolerance=0)
    assert model.modes[0].frequency == pytest.approx(FREQUENCY, rel=0.05)
    assert "plain_oscillator" in codes(model)


@pytest.mark.slow
def test_the_plain_oscillator_waits_until_the_blocks_have_had_their_turn():
    model = stochlag.discover(humming(0.1), tolerance=0)
    assert kinds(model) in ({"hum"}, {"drive"})  # under a linear system they fit alike
    assert "plain_oscillator" not in codes(model)


@pytest.mark.slow
def test_a_plain_oscillator_that_cannot_be_fitted_does_not_refuse_the_record(monkeypatch):
    def fail(_):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(tolerance, "plain_oscillator_if_better", fail)
    model = stochlag.discover(humming(0.02), blocks=NO_BLOCKS, tolerance=0)
    assert [move["remark"] for move in moves_of(model, "failed")] == ["Singular matrix"]
    assert "residuals_not_white" in codes(model)
