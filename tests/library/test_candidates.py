"""The terms that are offered to the search."""

from oscillators import linear
from simulated import dataset, duffing

from stochlag import discovery
from stochlag.data.readers.reading import read
from stochlag.estimation.selection.prices import Prices
from stochlag.mechanics.formula import parse
from stochlag.mechanics.variation import is_null
from stochlag.settings import Settings


def test_the_candidates_cover_the_papers_and_hold_no_null_lagrangian():
    settings = Settings.of()
    problem = discovery.pose(read(dataset(duffing(duration=50)), settings), settings)
    offered = {term.expression for term in problem.library.motion if term.part == "lagrangian"}
    powers = [f"x**{a}*x_t**{b}" for a in range(6) for b in range(6 - a)]
    papers = [parse(text, ["x", "x_t"]) for text in [*powers, "sin(x)", "cos(x)", "sin(x_t)", "cos(x_t)"]]
    assert offered == {term for term in papers if not is_null(term, ["x"])}


def test_a_dry_friction_between_two_masses_must_fit_clearly_better_than_a_viscous_damper():
    """By chance, the wrong one of the two often gains a few units of χ²."""
    a, b = linear(seed=0), linear(seed=1)
    settings = Settings.of()
    problem = discovery.pose(read({"time": a["time"], "a": a["x"], "b": b["x"]}, settings), settings)
    prices = {str(term.expression): Prices.nominal(problem).of(term) for term in problem.library.motion}
    assert prices["Abs(a_t - b_t)"] - prices["(a_t - b_t)**2"] > 2.5**2
