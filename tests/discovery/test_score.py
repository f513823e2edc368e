"""The cost by which two hypotheses are compared."""

from dataclasses import replace

import numpy as np
import pytest
from oscillators import fine_times, first_fit, linear, multisine

from stochlag.discovery.score import Score, holds
from stochlag.library.candidates import origin_of, spring
from stochlag.mechanics.instruments import BlockRecord

pytestmark = pytest.mark.xdist_group("kalman")


def with_a_needless_term(best):
    (quartic,) = (term for term in best.library.motion if (term.part, str(term.expression)) == ("lagrangian", "x**4"))
    return best.with_view(best.view, best.fit.values | {quartic: 0.0}).fitted()


@pytest.fixture(scope="module")
def true():
    return first_fit(linear())


def test_a_needless_term_lowers_the_misfit_but_raises_the_cost(true):
    trial, score = with_a_needless_term(true), Score(true)
    assert score.gain(true) == 0
    assert score.misfit(trial) <= score.misfit(true)
    assert score.gain(trial) < 0
    assert Score(trial).gain(true) == pytest.approx(-score.gain(trial))


def test_a_terms_price_follows_the_accepted_chance_of_a_false_one():
    """The price is 2 ln(n / p)."""
    fits = (first_fit(linear(), selection={"false_alarm": chance}) for chance in (1e-3, 1e-5))
    usual, strict = (Score(best).gain(with_a_needless_term(best)) for best in fits)
    assert usual - strict == pytest.approx(2 * np.log(100), abs=0.05)


def test_a_fit_that_lacks_a_true_term_does_not_hold_and_loses(true):
    without = {term: value for term, value in true.fit.values.items() if term != spring("x")}
    trial = true.with_view(true.view, without).fitted()
    assert holds(true)
    assert not holds(trial)
    assert Score(true).gain(trial) < 0 < Score(trial).gain(true)


def test_a_trial_without_a_fit_never_wins(true):
    assert Score(true).gain(true.with_view(true.view, true.fit.values)) == -np.inf


def test_a_phase_in_each_record_costs_more_than_chance_gains_by_it():
    """A pump with the best phase in each of n records gains about n π / 2 on noise alone."""
    runs = [linear(300, seed=seed) for seed in range(12)]
    best = first_fit({"time": runs[0]["time"], "x": np.array([run["x"] for run in runs])})
    in_step = best.view.adding([BlockRecord("pump", "x", {"frequency": 2.0, "sine": 0.0, "cosine": 0.0})])
    views = in_step, replace(in_step, clock_shifts=tuple(0.01 * np.arange(12)))
    shared, own = (Score(best).cost(best.with_view(view, best.fit.values).fitted()) for view in views)
    assert own - shared == pytest.approx(2 * 11, abs=0.1)


@pytest.mark.parametrize(("friction", "is_raised"), [(0.05, False), (4.0, True)])
def test_under_a_tolerance_a_spring_must_gain_more_than_the_error_of_a_strong_friction(friction, is_raised):
    data = linear(push=multisine(fine_times(3000)), shaking=0.02, left_side=(1, friction, 9))
    best = first_fit(data | {"u": multisine(data["time"])}, inputs=["u"], tolerance=0.01)
    of_a_tenth = 0.1**2 * best.term_search.whole_effects(best.fit)["dissipation"]
    assert (Score(best).prices.to_matter["lagrangian"] == pytest.approx(of_a_tenth)) == is_raised
    assert Score(best).prices.to_matter["lagrangian"] >= 0.999 * of_a_tenth
    assert not is_raised or Score(best).prices.of(origin_of("x")) < of_a_tenth / 2
