"""The search for the structure: its trace, its budget, and what it does with a move that fails."""

from dataclasses import replace

import numpy as np
import pytest
from oscillators import (
    assert_is_the_linear_oscillator,
    blocks_of,
    first_fit,
    linear,
    moves_of,
    nonlinear,
    plus,
    sensed,
    sine,
)
from scipy import signal
from simulated import codes, coefficients, kinds

import stochlag
from stochlag import work
from stochlag.discovery import search
from stochlag.discovery.limits import Effort
from stochlag.discovery.moves import tones
from stochlag.discovery.moves.move import Move, TooFaintError
from stochlag.discovery.moves.order import Urgency
from stochlag.discovery.score import Score
from stochlag.errors import NoInertiaError
from stochlag.mechanics.model import Caution

pytestmark = pytest.mark.xdist_group("kalman")

ADD_A_HUM = "add a hum in the sensor"


def humming():
    data = linear()
    return plus(data, sine(data, 4.1, 0.02))


def message_of(model, code):
    (message,) = (warning.message for warning in model.warnings if warning.code == code)
    return message


@pytest.fixture(scope="module")
def with_a_hum():
    return stochlag.discover(humming())


def test_the_trace_has_each_moves_gain_work_and_outcome(with_a_hum):
    moves = [move for move in moves_of(with_a_hum) if move["level"] == "structure"]
    assert {move["outcome"] for move in moves} == {"taken", "refused"}
    assert all(move["remark"] for move in moves if move["gain"] is None)
    assert all((move["gain"] > 0) == (move["outcome"] == "taken") for move in moves if move["gain"])

    (hum,) = (move for move in moves if move["move"] == ADD_A_HUM)
    assert hum["outcome"] == "taken"
    assert hum["gain"] > 1000  # the hum outweighs the innovations in each of 3,000 readings
    assert hum["work"] > 3000  # it takes at least one pass over the readings
    record = with_a_hum.details["search"]
    assert sum(move["work"] for move in moves) < record["work"] < record["budget"]
    assert "budget_spent" not in codes(with_a_hum)


def test_the_same_data_give_the_same_trace(with_a_hum):
    again = stochlag.discover(humming())
    assert again.details["search"] == with_a_hum.details["search"]
    assert coefficients(again) == coefficients(with_a_hum)


def test_with_no_budget_the_first_fit_is_given_and_the_rest_is_named(monkeypatch):
    monkeypatch.setattr(Effort, "budget", lambda *_: 1.0)
    model = stochlag.discover(linear(), estimator="likelihood")
    assert_is_the_linear_oscillator(model)
    assert moves_of(model, "not tried")[0]["move"] in message_of(model, "budget_spent")


@pytest.mark.slow
def test_a_quick_search_of_a_hard_record_says_what_it_left_and_how_to_go_on():
    """Its wall is too stiff for the samples to follow, and the block that would leave the impacts out is forbidden."""
    x, _ = nonlinear(lambda x: 9 * x + 4000 * max(x - 0.3, 0))
    model = stochlag.discover(sensed(x, size=0.001), effort="quick", blocks={"all": "off"}, tolerance=0)
    message = message_of(model, "budget_spent")
    assert any(move["move"] in message for move in moves_of(model, "not tried"))
    assert "effort=normal" in message
    assert model.details["search"]["budget"] == 16e6


@pytest.mark.parametrize(
    ("failing", "error"), [("offer", np.linalg.LinAlgError("Singular matrix")), ("fit", NoInertiaError(("x",)))]
)
def test_a_move_that_fails_is_noted_and_the_search_goes_on(monkeypatch, failing, error):
    def fail(*_):
        raise error

    offers = fail if failing == "offer" else lambda _: [Move("look for trouble", "trouble", max(Urgency) + 1, fail)]
    monkeypatch.setitem(search.OFFERS, "trouble", offers)
    model = stochlag.discover(humming())
    assert_is_the_linear_oscillator(model)
    assert kinds(model) == {"hum"}
    failures = moves_of(model, "failed")
    assert {move["move"] for move in failures} == {"look for trouble"}
    assert str(error).startswith(failures[0]["remark"])


@pytest.mark.slow
def test_blocks_that_explain_only_a_part_are_taken_back_even_beside_a_demanded_one():
    """Of four unrelated hums, a model may have only two."""
    data = linear()
    data = plus(data, sum(sine(data, frequency, 0.012) for frequency in (3.7, 5.3, 6.4, 8.9)))
    model = stochlag.discover(data, blocks={"drift": "on"}, tolerance=0)
    assert ADD_A_HUM in {move["move"] for move in moves_of(model, "taken")}
    assert not kinds(model) & {"hum", "drive"}


@pytest.mark.slow
def test_one_kind_of_move_may_be_taken_more_than_twice():
    data = linear()
    harmonics = sine(data, 2.7, 0.1) + sine(data, 5.4, 0.015) + sine(data, 8.1, 0.005)
    best = search.search(first_fit(plus(data, harmonics)), search.Memory())
    tones = map(best.numbers_of, best.view.blocks)
    assert sorted(tone["frequency"] * tone["harmonic"] for tone in tones) == pytest.approx([2.7, 5.4, 8.1], abs=1e-3)
    assert best.diagnosis.is_white


@pytest.mark.slow
def test_a_warning_does_not_outlive_the_fit_that_raised_it():
    stale = Caution("unrecorded_drive", "A line stands in the residuals of an earlier fit.")
    best = search.search(replace(first_fit(humming()), cautions=(stale,), untried=(ADD_A_HUM,)), search.Memory())
    assert ("hum", "x") in blocks_of(best)
    assert stale.code not in codes(best.model())
    assert not best.untried


@pytest.mark.slow
def test_with_all_blocks_off_a_filtered_record_is_searched_once():
    slower = linear(12_000, left_side=(1, 0.4 / 4, 9 / 4**2))
    data = {"time": slower["time"][:3000], "x": signal.decimate(slower["x"], 4, ftype="fir")}
    assert ("anti_alias", "x") in blocks_of(first_fit(data))
    model = stochlag.discover(data, blocks={"all": "off"}, tolerance=0)
    moves = [(move["move"], move["work"]) for move in moves_of(model)]
    assert not model.blocks
    assert len(moves) == len(set(moves)) > 0
    assert not any("filter" in name for name, _ in moves)


def test_a_block_that_leaves_a_flaw_gives_way_to_a_close_rival_that_does_better(monkeypatch):
    """Of two hums that are offered with about the same gain, the first is the weaker one."""
    data = linear()
    first = first_fit(plus(data, sine(data, 4.1, 0.02) + sine(data, 6.3, 0.004)))

    def hum_at(frequency, expected_gain):
        tone = first.tests.tone._replace(frequency=frequency)
        (move,) = tones._moves(Score(first), "hum", tone, expected_gain)
        return move._replace(name=f"add a hum at {frequency}", key=frequency)

    monkeypatch.setattr(search, "OFFERS", {"hums": lambda _: [hum_at(6.3, 1000), hum_at(4.1, 950)]})
    monkeypatch.setattr(Score, "price_of", lambda *_: 0.0)  # so that the weaker one pays too
    taken = search._round(Score(first), search.Memory(), [])
    assert blocks_of(taken)["hum", "x"]["frequency"] == pytest.approx(4.1, abs=0.01)


@pytest.mark.parametrize(("growth", "is_tried_again"), [(2, False), (10, True)])
def test_a_move_that_is_too_faint_is_tried_again_only_on_enough_further_readings(monkeypatch, growth, is_tried_again):
    def foretell():
        raise TooFaintError("the slope shows none", gain=3.0, price=20.0)

    monkeypatch.setattr(search, "OFFERS", {"faint": lambda _: [Move("see it", "faint", 1.0, foretell)]})
    memory = search.Memory()
    assert search._round(Score(first_fit(linear())), memory, []) is None
    memory.reconsider(growth)
    assert ("faint" not in memory.tried) == is_tried_again


def test_a_long_shot_is_given_up_before_it_spends_the_budget(monkeypatch):
    def wander():
        while True:
            work.spend(1e6)

    move = Move("wander", "wandering", max(Urgency) + 1, wander, allowance=0.125)
    monkeypatch.setitem(search.OFFERS, "wandering", lambda _: [move])
    model = stochlag.discover(humming())
    (entry,) = (entry for entry in moves_of(model) if entry["move"] == "wander")
    assert (entry["outcome"], entry["work"]) == ("refused", pytest.approx(8e6, abs=1e6))
    assert kinds(model) == {"hum"}


@pytest.mark.parametrize(("misfit_drop", "is_tried_again"), [(-6.0, True), (-30.0, False)])
def test_a_close_loss_is_tried_again_on_more_readings(misfit_drop, is_tried_again):
    """A hum and a drive cost the same, and on a few readings the true one may lose by chance."""
    memory = search.Memory(tried={"hum": search.Tried(misfit_drop, price_rise=0.0)})
    memory.reconsider(growth=5.0)
    assert ("hum" not in memory.tried) == is_tried_again
