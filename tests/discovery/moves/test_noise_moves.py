"""The moves among the blocks that shape the spectrum."""

import numpy as np
import pytest
from oscillators import STEP, blocks_of, first_fit, lasting_noise, linear, noise, offered, plus, ring_down, taken
from simulated import block, kinds

import stochlag
from stochlag.discovery import search
from stochlag.discovery.moves import noises
from stochlag.discovery.score import Score
from stochlag.library.candidates import spring

pytestmark = pytest.mark.xdist_group("kalman")


def drifting(strength):
    return plus(linear(), np.cumsum(noise(3000, strength * np.sqrt(STEP))))


def test_a_drift_is_the_first_offer_that_pays():
    trial = taken(noises, first_fit(drifting(0.1)))
    assert blocks_of(trial) == {("drift", "x"): {"strength": pytest.approx(0.1, rel=0.1)}}
    assert trial.diagnosis.is_white


def test_a_lost_fit_starts_again_plainly_before_it_gets_a_drift():
    first = first_fit(ring_down())
    without_a_spring = {term: value for term, value in first.fit.values.items() if term != spring("x")}
    lost = first.with_view(first.view, without_a_spring).fitted()
    assert any("drifting zero" in move.name for move in offered(noises, lost))
    better = search._round(Score(lost), search.Memory(), [])
    assert spring("x") in better.fit.values and not blocks_of(better)


def test_a_forbidden_block_is_not_offered():
    moves = offered(noises, first_fit(drifting(0.1), blocks={"drift": "off"}))
    assert moves
    assert not any("drift" in move.name for move in moves)


def test_a_clean_record_gets_no_block():
    assert not taken(noises, first_fit(linear()))


def test_a_demanded_block_is_offered_even_on_a_clean_record():
    first, *_ = offered(noises, first_fit(linear(), blocks={"drift": "on"}))
    assert (first.kind, first.is_demanded) == ("drift", True)


@pytest.mark.slow
def test_a_sensors_coloured_noise_is_found():
    model = stochlag.discover(plus(linear(shaking=0.1), lasting_noise(3000, spread=0.02, time=0.15)))
    assert kinds(model) == {"coloured_noise"}
    found = block(model, "coloured_noise")
    for name, value in {"spread": 0.02, "time": 0.15}.items():
        assert abs(found.values[name] - value) < 4.5 * found.errors[name] < value
