"""The moves that give the sensor a filter."""

import numpy as np
import pytest
from oscillators import STEP, assert_has, blocks_of, first_fit, hardening, linear, nonlinear, offered, sensed, taken
from scipy import signal
from simulated import kinds

import stochlag
from stochlag.discovery.moves import noises, terms
from stochlag.discovery.moves.first_values import first_values_of
from stochlag.discovery.moves.move import has_friction
from stochlag.discovery.moves.order import Urgency
from stochlag.discovery.moves.sensors import filters
from stochlag.discovery.moves.sensors.slope import new_blocks
from stochlag.discovery.moves.trial_fits import fit_with_blocks_and_new_terms
from stochlag.discovery.score import Score
from stochlag.measurement.kinds import KINDS

pytestmark = pytest.mark.xdist_group("kalman")


def behind_a_filter(numerator, denominator):
    """The first fit to the ring-down of a hardening spring, with the false terms that the filter calls for."""
    x, _ = nonlinear(hardening, 1500, shaking=0.02, friction=0.1, start=1.5)
    _, reading, _ = signal.lsim((numerator, denominator), x, STEP * np.arange(len(x)))
    first = first_fit(sensed(reading[100:], size=0.001))  # the filter has settled by then
    return taken(terms, first) or first


def urgent_kinds(best):
    return [move.kind for move in offered(filters, best) if move.expected_gain > Urgency.LAW_FOR_POWERS]


def test_a_high_pass_goes_before_a_law_that_would_mimic_it():
    best = behind_a_filter([1, 0], [1, 1.0])
    assert urgent_kinds(best) == ["high_pass"]
    assert blocks_of(taken(filters, best))["high_pass", "x"]["frequency"] == pytest.approx(1 / (2 * np.pi), rel=0.15)


def test_a_lag_is_no_sign_of_a_high_pass():
    """Both shift the harmonics against the fundamental, but in opposite senses."""
    assert urgent_kinds(behind_a_filter([1], [0.15, 1])) == []


def test_a_demanded_high_pass_is_not_exchanged_for_a_geophone():
    data = linear(9000)
    _, reading, _ = signal.lsim(([1, 0, 0], [1, 2.0, 4.0]), data["x"], data["time"])
    with_it = offered(noises, first_fit(sensed(reading), blocks={"high_pass": "on"}))[0].fit()
    assert ("high_pass", "x") in blocks_of(with_it)
    assert "geophone" not in [move.kind for move in (*offered(noises, with_it), *offered(filters, with_it))]


def uneven_ring_down(square, corner, sensor_noise, seed):
    """The spring is stiffer on one side, and a high-pass hides the shift of the mean that this causes."""
    x, _ = nonlinear(lambda x: 9 * x + square * x**2 + x**3, 1600, shaking=0.005, friction=0.04, start=1.0, seed=seed)
    _, reading, _ = signal.lsim(([1, 0], [1, corner]), x, STEP * np.arange(len(x)))
    return sensed(reading[200:], size=sensor_noise)


@pytest.mark.slow
def test_a_high_pass_with_a_small_odd_power_takes_the_place_of_a_curve():
    model = stochlag.discover(uneven_ring_down(square=-2.0, corner=0.5, sensor_noise=0.02, seed=22))
    assert kinds(model) == {"high_pass", "offset"}
    assert_has(model, "lagrangian", "x**3", 2 / 3)


def test_a_high_pass_that_ties_with_a_varying_mass_is_named():
    model = stochlag.discover(uneven_ring_down(square=1.2, corner=0.25, sensor_noise=0.02, seed=10))
    (doubt,) = model.warnings
    assert (doubt.code, "blocks.high_pass=on" in doubt.message) == ("ambiguous_block", True)


def test_a_trial_keeps_a_friction_that_its_first_few_readings_cannot_pay_for():
    best = first_fit(linear(30_000, left_side=(1, 0.04, 9), shaking=0.25))
    assert has_friction(best.fit.values)
    view = best.view.adding(blocks := new_blocks(best, KINDS["curve"]))
    trial = fit_with_blocks_and_new_terms(Score(best), view, best.fit.values | first_values_of(blocks, (0.0, 0.0)))
    assert has_friction(trial.fit.values)
