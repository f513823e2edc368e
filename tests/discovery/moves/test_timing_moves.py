"""The moves about how an input was logged."""

import numpy as np
import pytest
from oscillators import FINE, PLAIN, STEP, blocks_of, first_fit, forced, linear, noise, taken, terms_of
from simulated import dataset, duffing, kinds

import stochlag
from stochlag.discovery.moves import terms, timings
from stochlag.discovery.moves.trial_fits import fit_with_blocks
from stochlag.discovery.score import Score
from stochlag.mechanics.instruments import BlockRecord

pytestmark = pytest.mark.xdist_group("kalman")


def with_its_terms(data):
    """A term in the input's rate is what calls for these moves, so the terms are chosen first."""
    first = first_fit(data, inputs=["u"])
    return taken(terms, first) or first


def test_a_delay_takes_the_place_of_the_inputs_rate():
    best = with_its_terms(forced(delay=0.08))
    assert ("forcing", "u_t") in terms_of(best.fit.values)
    trial = taken(timings, best)
    assert blocks_of(trial) == {("delay", "u"): {"time": pytest.approx(0.08, abs=STEP / 10)}}
    assert terms_of(trial.fit.values).keys() == PLAIN | {("forcing", "u")}


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(2))
def test_a_faint_delay_is_credited_with_the_price_of_the_rate_that_it_replaces(seed):
    """A few readings place such a delay badly, so its first fit to all of them is worse than the rate's."""
    force = {"inputs": {"f": "sin(1.2*t) + sin(t/31)*sin(2.7*t) + sin(4.1*t)/2"}, "forcing": {"x": "2*f"}}
    truth = duffing(duration=1000, step=STEP, sensors={"x": 0.003}, blocks={"f.delay": STEP}, **force)
    model = stochlag.discover(dataset(truth, seed), inputs=["f"])
    assert kinds(model) == {"delay"}
    assert [str(term.expression) for term in model.terms if term.part == "forcing"] == ["f"]


@pytest.mark.slow
def test_an_input_that_moves_in_steps_is_held():
    u = np.repeat(np.sign(noise(600, seed=5)), 5)
    trial = taken(timings, with_its_terms(linear(push=5 * np.repeat(u, FINE), shaking=0.1) | {"u": u}))
    assert blocks_of(trial).keys() == {("hold", "u")}
    assert terms_of(trial.fit.values)["forcing", "u"] == pytest.approx(5, rel=0.02)


def test_an_input_that_is_logged_well_gets_no_block():
    assert not taken(timings, with_its_terms(forced()))


@pytest.mark.parametrize("seed", range(3))
def test_a_channels_delay_is_fitted_on_all_readings_before_it_is_judged(seed):
    """Only the spring between two masses shows that b is read half a step after a, so a few readings place it badly."""
    together, against = (
        linear(30_000, seed=2 * seed + mode, left_side=(1, 0.4, stiffness))["x"]
        for mode, stiffness in enumerate((9.0, 13.0))
    )
    data = {"time": 2 * STEP * np.arange(15_000), "a": (together + against)[::2], "b": (together - against)[1::2]}
    best = first_fit(data)
    view = best.view.adding([BlockRecord("delay", "b", {"time": 0.0})])
    trial = fit_with_blocks(Score(best), view, [best.fit.values])
    (timing,) = trial.timings
    assert abs(blocks_of(trial)["delay", "b"]["time"] + STEP) < 4.5 * timing.error < 1.5 * STEP
