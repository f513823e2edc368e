"""The warnings about flaws that no block mends."""

import pytest
from oscillators import (
    FINE,
    FREQUENCY,
    fine_times,
    first_fit,
    forced,
    hardening,
    lasting_noise,
    linear,
    multisine,
    nonlinear,
    sensed,
    wobbling,
)
from simulated import codes, kinds

import stochlag
from stochlag.discovery import doubts
from stochlag.discovery.search import Memory, search

pytestmark = pytest.mark.xdist_group("kalman")

EXACTLY_IN_THE_COLUMNS = {"inputs": ["u"], "estimator": "likelihood", "tolerance": 0}


def test_a_motion_without_a_resonance_has_a_doubtful_inertia():
    model = stochlag.discover(linear(6000, left_side=(1, 5, 9)))  # the damping ratio is 5/6
    assert codes(model) == {"doubtful_inertia"}
    assert abs(model.modes[0].frequency - FREQUENCY) < 4.5 * model.modes[0].frequency_error


@pytest.mark.slow
def test_a_delay_that_helps_but_does_not_mend_the_residuals():
    data = wobbling(forced(delay=0.05), 0.02, slowness=10)
    model = stochlag.discover(data, blocks={"band_force": "off"}, **EXACTLY_IN_THE_COLUMNS)
    assert "channel_delay" in codes(model)
    assert "delay" not in kinds(model)


@pytest.mark.slow
def test_a_controller_whose_input_does_not_fit_as_a_held_one():
    """It acts without a pause, and its gain of 40 adds to the stiffness of 9."""
    data = linear(push=5 * multisine(fine_times(3000)), shaking=0.1, left_side=(1, 0.4, 49))
    model = stochlag.discover(data | {"u": 5 * multisine(data["time"]) - 40 * data["x"]}, **EXACTLY_IN_THE_COLUMNS)
    assert "feedback" in codes(model)
    assert "feedback" not in kinds(model)


@pytest.mark.parametrize(("blocks", "expected"), [({}, [doubts.COLOURED_DECAY]), ({"coloured_force": "on"}, [])])
def test_a_nonlinear_decay_under_a_colour_is_doubted_unless_the_user_names_it(blocks, expected):
    draught = lasting_noise(1200 * FINE, 0.03, time=2.0)
    x, _ = nonlinear(hardening, 1200, push=draught, shaking=0.0, friction=0.1, start=1.0)
    best = search(first_fit(sensed(x, size=1e-4), blocks=blocks), Memory())
    assert best.is_nonlinear
    assert best.has_a_block("coloured_force")
    assert [caution for caution in best.cautions if caution.code == "doubtful_filter"] == expected
