"""The moves that take a block away."""

import pytest
from oscillators import blocks_of, first_fit, linear, nonlinear, offered, sensed, taken

from stochlag.discovery.moves import removals

pytestmark = pytest.mark.xdist_group("kalman")


def read_by_a_vibrometer(offset, **settings):
    """The first fit to a velocity allows for an offset."""
    _, velocity = nonlinear(lambda x: 9 * x)
    first = first_fit(sensed(velocity + offset, "x_t"), **settings)
    assert ("offset", "x_t") in blocks_of(first)
    return first


def test_an_offset_that_is_not_there_is_dropped():
    trial = taken(removals, read_by_a_vibrometer(0.0))
    assert not blocks_of(trial)


def test_an_offset_that_is_there_stays():
    assert not offered(removals, read_by_a_vibrometer(0.5))


def test_a_demanded_offset_stays_though_it_is_not_there():
    assert not offered(removals, read_by_a_vibrometer(0.0, blocks={"offset": "on"}))


def test_a_fit_without_blocks_has_nothing_to_drop():
    assert not offered(removals, first_fit(linear()))
