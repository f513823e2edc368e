"""What a move is, and how a change of the blocks is fitted."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from stochlag.discovery.moves.order import Urgency
from stochlag.discovery.score import Score, holds, term_prices
from stochlag.estimation.attempts import HopelessError
from stochlag.estimation.fitting import TOLERANCE
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.starts import fitted_block
from stochlag.estimation.likelihood.timing import retimed
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import Candidate, additive_noise, origin_of
from stochlag.library.operator import Values
from stochlag.mechanics.instruments import BlockRecord, find
from stochlag.mechanics.model import Caution, Part
from stochlag.mechanics.polynomials import is_quadratic
from stochlag.preparation.views.view import View

TERM_ROUNDS = 3  # of the search for terms, which settle all that matters to a comparison
_ROUGH = 0.002  # in χ² for each reading
_LEFT = 0.5  # of the excess χ²
_FAR_SLOWER = 0.5  # of the frequency of the highest peak


class Move(NamedTuple):
    """A change of the structure that may lower the cost."""

    name: str  # it completes "try to …"
    key: Hashable  # the same for all moves that would lead to the same structure
    expected_gain: float  # in χ², beyond its price. It only orders the queue; `order.py` has places for its ends
    fit: Callable[[], Hypothesis]
    kind: str = ""  # of the block that it brings, if any
    is_demanded: bool = False  # by the user, so it need not pay
    if_barely_taken: Caution | None = None
    if_barely_refused: Caution | None = None
    allowance: float | None = None  # the share of the budget after which it is given up, if not the usual one

    @property
    def is_urgent(self) -> bool:
        """Whether a sign in the model calls for it, so that it goes before all whose gain was foretold."""
        return self.expected_gain > min(Urgency) / 2  # a surcharge may have been taken from its place


def blocks_key(blocks: Iterable[BlockRecord]) -> Hashable:
    """Return what tells one set of blocks from another, whatever their values."""
    return tuple(sorted((block.kind, block.signal) for block in blocks))


def allowed(best: Hypothesis, blocks: Iterable[BlockRecord]) -> list[BlockRecord]:
    """Return those that the settings allow, with the values that they give. If some are demanded, only those."""
    settings = best.block_settings
    blocks = [settings.granted(block) for block in blocks if not settings.forbids(block)]
    return list(filter(settings.demands, blocks)) or blocks


def mimic_a_steep_filter(best: Hypothesis, kinds: Iterable[str]) -> bool:
    """Return whether these kinds of block hold a low-pass and a band of the force, and the user has demanded neither.

    The two are one filter of fourth order, which fits the edge of any steep filter in the sensor. Half of that would
    then act on the force, and the spring's harmonics would come out too weak.
    """
    return {"low_pass", "band_force"} <= set(kinds) - best.block_settings.demanded_kinds


def is_lost(best: Hypothesis) -> bool:
    """Return whether a fit with coloured residuals lacks a spring, or swings far more slowly than the readings do."""
    if best.has_a_law or best.diagnosis.is_nearly_white or not best.library.is_free:
        return False
    operator, values = best.problem.operator, best.fit.values
    potentials = [term.expression for term in values if term.part == Part.LAGRANGIAN]
    springs = [shape for shape in potentials if is_quadratic(shape) or shape.has(sp.cos)]
    if not all(any(shape.has(q) for shape in springs) for q in operator.positions):
        return True
    is_driven = operator.survey.inputs or best.view.sinusoids
    if len(operator.positions) > 1 or is_driven or best.library.expected:  # a short decay has no sharp peak
        return False
    stiffness, of_the_peak = (-operator.jacobians(one)[:, 1, 0].mean() for one in (values, best.plain_start()))
    return bool(stiffness < _FAR_SLOWER**2 * of_the_peak)


def hardly_whitens(trial: Hypothesis, best: Hypothesis) -> bool:
    """Return whether a trial leaves the residuals nearly as coloured as the best hypothesis does."""
    return not trial.diagnosis.is_white and trial.tests.excess > _LEFT * best.tests.excess


def under_blocks(best: Hypothesis, view: View, start: Values) -> Hypothesis:
    """Return the hypothesis under other blocks, unfitted, with what tells the rest position of each coordinate.

    That is the origin of its terms. Behind a filter that hides the zero it is the sensor's offset, unless that drifts.
    """
    for name in (channel.name for channel in view.channels[: len(view.survey.coordinates)] if not channel.order):
        offset, is_needed = find(view.blocks, "offset", name), view.needs_an_offset(name)
        if is_needed and not (offset or best.view.needs_an_offset(name)):
            block = fitted_block("offset", name, "value")
            distance = start.get(origin_of(name), view.survey.mean[name]) - view.survey.mean[name]
            view, start = view.adding(allowed(best, [block])), start | {block.values["value"]: distance}
        elif offset and not is_needed and best.view.needs_an_offset(name):
            view = view.without([offset])
    return best.under(view, start)


def with_variances_times(best: Hypothesis, values: Values, factor: float) -> Values:
    """Return some values with the fitted terms of the random force's variance multiplied by a factor."""
    variances = [term for term in values if term.part == Part.VARIANCE and term not in best.library.fixed]
    return values | {term: float(factor) * values[term] for term in variances}


def with_a_constant_force(best: Hypothesis, values: Values) -> Values:
    """Return some values with the fit's mean variances in the place of their terms, unless the user chose those."""
    if not best.library.is_free:
        return values
    others = {term: value for term, value in values.items() if term.part != Part.VARIANCE}
    return others | {additive_noise(name): best.mean_variance(name) for name in best.problem.survey.coordinates}


def without_terms(best: Hypothesis, doubtful: Sequence[Candidate]) -> Values:
    """Return the fit's values without some terms. A random force that loses one becomes a constant of its mean size."""
    values = {term: value for term, value in best.fit.values.items() if term not in doubtful}
    return with_a_constant_force(best, values) if any(term.part == Part.VARIANCE for term in doubtful) else values


def with_best_terms(trial: Hypothesis) -> Hypothesis:
    """Let a trial choose its terms: at wary prices while it does not hold, and at the nominal ones once it does."""
    for _ in range(2):
        if not trial.fit.is_usable:
            break
        did_hold = holds(trial)
        trial = replace(trial, fit=replace(trial.search, prices=term_prices(trial)).refined(trial.fit, TERM_ROUNDS))
        if did_hold or not holds(trial):
            break
    return trial


def fitted_under(score: Score, view: View, starts: Sequence[Values]) -> Hypothesis:
    """Fit the best hypothesis under other blocks, and let it choose its terms again.

    Each start is fitted to a few readings, and only the best to all. A block thus competes, with its own best terms,
    against the false terms that may have mimicked it.
    """
    best = score.best
    trials = [under_blocks(best, view, start) for start in starts]
    firsts = [trial.on_a_few() for trial in trials]
    ceiling = score.ceiling(firsts[0])
    few = retimed(
        min((first.first_fitted(ceiling) for first in firsts), key=lambda first: first.fit.misfit), score.cost
    )
    if not few.fit.misfit <= score.ceiling(few):
        raise HopelessError("it fits far worse, on a first few readings")
    # While the residuals are coloured, much is at stake, and the last digits of the minimum are not needed.
    tolerance = TOLERANCE if few.diagnosis.is_white else max(TOLERANCE, _ROUGH * best.likelihood.rows)
    trial = replace(trials[0].under(few.view, few.fit.values), timings=few.timings).fitted(tolerance)
    return trial if score.is_out_of_reach(trial) else retimed(with_best_terms(trial), score.cost)


def refitted_under(score: Score, view: View, start: Values) -> Hypothesis:
    """Fit the best hypothesis under blocks that call for quite other terms.

    It chooses those on a few readings, before it is held against the best. Until then it may well fit far worse.
    """
    whole = under_blocks(score.best, view, start)
    few = with_best_terms(whole.on_a_few().first_fitted().checked())
    if not few.fit.misfit <= score.ceiling(few):
        raise HopelessError("it fits far worse, on a first few readings")
    trial = whole.under(few.view, few.fit.values).fitted()
    return trial if score.is_out_of_reach(trial) else with_best_terms(trial)


def promoted(score: Score, few: Hypothesis) -> Hypothesis:
    """Fit a fresh start to all readings that the search uses, but only if it shows promise on its first few."""
    best = score.best
    few = _with_the_friction_of(best, few.checked())
    share = few.likelihood.rows / best.likelihood.rows  # a gain grows with the readings, and a price does not
    ours, theirs = (sum(map(best.search.prices.of, one.fit.values)) for one in (few, best))
    is_the_same = few.fit.values.keys() == best.fit.values.keys()
    if score.lead(few) - share * (ours - theirs) < (TIE if is_the_same else -TIE):
        raise HopelessError("it is no better, on a first few readings")
    return with_best_terms(few.on(best.selection).fitted())


def _with_the_friction_of(best: Hypothesis, few: Hypothesis) -> Hypothesis:
    """Give a trial that has no friction the present one. A few readings are too few to pay for a weak friction."""
    friction = {term: value for term, value in best.fit.values.items() if term.part == Part.DISSIPATION}
    if not friction or any(term.part == Part.DISSIPATION for term in few.fit.values):
        return few
    damped = replace(few, fit=few.search.fit(few.fit.values | friction))
    return damped if damped.fit.misfit < few.fit.misfit else few
