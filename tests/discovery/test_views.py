"""The choice among the views of the data."""

import pytest
from oscillators import first_fit, hardening, nonlinear, sensed, terms_of

from stochlag import trace
from stochlag.discovery.views import search_the_views

pytestmark = pytest.mark.xdist_group("kalman")


def test_the_fall_beyond_a_harmonic_is_given_up_as_a_filters_edge_before_the_search():
    """The spectrum of a stiff spring that is shaken hard shows such an edge in some records, and not in others."""
    firsts = [first_fit(sensed(nonlinear(hardening, 9000, 0.0, 6.0, seed, friction=0.1)[0])) for seed in range(3)]
    misled = [first for first in firsts if first.has_a_block("anti_alias")]
    assert misled
    for first in misled:
        with trace.tracing() as entries:
            best = search_the_views(first)
        assert (entries[0].move, entries[0].outcome) == ("begin with the whole band", trace.Outcome.TAKEN)
        assert not best.view.blocks
        assert terms_of(best.fit.values)["lagrangian", "x**4"] == pytest.approx(-12 / 4, rel=0.02)
