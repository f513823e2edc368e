"""The moves among the library's terms."""

import math

import pytest
from oscillators import PLAIN, STIFFNESS, first_fit, hardening, linear, nonlinear, offered, sensed, taken, terms_of

from stochlag.discovery.moves import terms
from stochlag.library.candidates import spring

pytestmark = pytest.mark.xdist_group("kalman")


def test_a_missing_term_is_added():
    first = first_fit(sensed(nonlinear(hardening)[0]))
    without = {term: value for term, value in first.fit.values.items() if str(term.expression) != "x**4"}
    trial = taken(terms, first.with_view(first.view, without).fitted())
    assert terms_of(trial.fit.values).keys() == PLAIN | {("lagrangian", "x**4")}
    (quartic,) = (term for term in trial.fit.values if str(term.expression) == "x**4")
    assert abs(trial.fit.values[quartic] + 12 / 4) < 4.5 * trial.fit.error(quartic)


def test_a_needless_term_is_dropped():
    first = first_fit(linear())
    (quartic,) = (term for term in first.library.motion if (term.part, str(term.expression)) == ("lagrangian", "x**4"))
    trial = taken(terms, first.with_view(first.view, first.fit.values | {quartic: 0.0}).fitted())
    assert terms_of(trial.fit.values).keys() == PLAIN


@pytest.mark.slow
def test_a_fit_that_has_lost_the_motion_starts_again_from_the_peak():
    first = first_fit(linear())
    without = {term: value for term, value in first.fit.values.items() if term != spring("x")}
    moves = offered(terms, first.with_view(first.view, without).fitted())
    (trial,) = (move.fit() for move in moves if move.name == "start again from the spectrum's peaks")
    assert terms_of(trial.fit.values).keys() == PLAIN
    assert abs(trial.fit.values[spring("x")] + STIFFNESS / 2) < 4.5 * trial.fit.error(spring("x"))


def test_the_true_terms_are_weighed_and_left_alone():
    first = first_fit(linear())
    assert offered(terms, first)
    assert not taken(terms, first)


def test_only_the_budget_limits_a_change_that_clearly_pays():
    first = first_fit(sensed(nonlinear(hardening)[0]))
    without = {term: value for term, value in first.fit.values.items() if str(term.expression) != "x**4"}
    lacking = first.with_view(first.view, without).fitted()
    changes = (move for best in (lacking, first) for move in offered(terms, best) if move.name == "change the terms")
    assert [move.allowance for move in changes] == [math.inf, None]
