"""The moves that bring or take away a law."""

from dataclasses import replace

import numpy as np
import pytest
from oscillators import (
    PLAIN,
    STIFFNESS,
    first_fit,
    hardening,
    linear,
    noise,
    nonlinear,
    offered,
    sensed,
    taken,
    terms_of,
    with_a_stop,
)
from scipy.integrate import solve_ivp

from stochlag.discovery.moves import laws
from stochlag.discovery.score import Score
from stochlag.estimation.likelihood.first_hypothesis import in_another_problem
from stochlag.estimation.problem import Problem
from stochlag.library.candidates import spring
from stochlag.library.textbook import bouc_wen, textbook_families
from stochlag.mechanics.formula import symbol

pytestmark = pytest.mark.xdist_group("kalman")


def test_a_stop_takes_the_place_of_a_polynomial_and_then_stays():
    first = first_fit(sensed(nonlinear(with_a_stop)[0]))
    assert not first.has_a_law
    trial = taken(laws, first)
    stop = trial.model().parameters["upper_stop"]
    assert abs(stop.value - 0.3) < 4.5 * stop.std_error < 0.3

    assert any(move.name.startswith("do without") for move in offered(laws, trial))
    assert not taken(laws, trial)


@pytest.mark.parametrize("wariness", ["minimum_effect", "to_matter"])
def test_a_stop_costs_no_more_than_the_two_powers_that_mimic_it(wariness):
    """Where the model is misspecified, or within a tolerance, the better fit must then decide between them."""
    trial = taken(laws, first_fit(sensed(nonlinear(with_a_stop)[0])))
    prices = replace(trial.term_search.prices, **{wariness: {"lagrangian": 1000.0}})
    stop = [term for term in trial.fit.values if "upper_stop" in str(term.expression)]
    powers = [term for term in trial.library.motion if str(term.expression) in ("x**4", "x**5")]
    assert len(stop) == len(powers) == 2
    assert sum(map(prices.of, stop)) == pytest.approx(sum(map(prices.of, powers)) + prices.penalty)


@pytest.mark.slow
def test_no_law_beats_a_true_polynomial():
    first = first_fit(sensed(nonlinear(hardening)[0]))
    assert offered(laws, first)
    assert not taken(laws, first)


def test_a_linear_oscillator_gets_no_law():
    assert not taken(laws, first_fit(linear()))


def test_the_settings_can_forbid_laws():
    assert not offered(laws, first_fit(sensed(nonlinear(with_a_stop)[0]), library={"laws": False}))


def test_a_play_with_one_edge_beyond_the_motion_is_no_play():
    survey = first_fit(linear()).problem.survey
    (play,) = (family for family in textbook_families(survey, ()) if len(family.law.parameters) == 2)
    assert play.member([0.0, 0.2])
    assert not play.member([-2.4, 2.6])  # the spread of x is 0.37


def test_an_element_that_never_slips_gives_way_to_a_spring():
    first = first_fit(linear())
    survey = first.problem.survey
    element = bouc_wen(symbol("x"), slip=1e4, survey=survey)
    blank = in_another_problem(first, Problem.of(survey, first.problem.settings, element), unwanted=[spring("x")])
    (stored,) = element.terms
    with_it = blank.with_view(blank.view, blank.fit.values | {stored: -STIFFNESS / 2}).fitted()
    assert with_it.has_a_law
    assert terms_of(taken(laws, with_it).fit.values).keys() == PLAIN


@pytest.mark.slow
def test_an_orbit_starts_again_from_its_law_before_any_block_is_tried():
    def gravity(_, state):
        return np.r_[state[2:], -state[:2] / np.linalg.norm(state[:2]) ** 3]

    time = 0.1 * np.arange(1500)
    x, y, *_ = solve_ivp(gravity, time[[0, -1]], [1, 0, 0, 1.2], t_eval=time, rtol=1e-9, atol=1e-9).y
    first = first_fit({"time": time, "x": x + noise(1500, 1e-3), "y": y + noise(1500, 1e-3, seed=2)})
    move, *_ = offered(laws, first)
    assert (move.name, move.is_urgent) == ("start again from a law", True)
    trial = move.fit()
    assert Score(first).gain(trial) > 0
    (exponent,) = (inner for inner in trial.library.laws.parameters if inner.name == "exponent")
    assert exponent.value_in(trial.fit.values) == -1  # Newton's law of gravity
