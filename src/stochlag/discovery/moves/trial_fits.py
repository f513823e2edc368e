"""How a move's trial is fitted: first on a few readings, where it may be given up, and then with its own best terms."""

from collections.abc import Sequence
from dataclasses import replace

from stochlag.discovery.moves.move import allowed, has_friction
from stochlag.discovery.score import Score, holds, prices_within_the_tolerance, term_prices
from stochlag.estimation.attempts import HopelessError
from stochlag.estimation.fitting import PRECISION
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial.starts import fitted_block
from stochlag.estimation.likelihood.timing import fit_timings
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import origin_of
from stochlag.library.operator import Values
from stochlag.mechanics.instruments import find_block
from stochlag.mechanics.model import Part
from stochlag.preparation.views.view import View

TERM_ROUNDS = 3  # of the search for terms, which settle all that matters to a comparison
_ROUGH = 0.002  # in χ² for each reading: how near its minimum a fit with coloured residuals must come
_STILL_COLOURED = 0.5  # of the excess χ²


def fit_with_blocks(score: Score, view: View, starts: Sequence[Values]) -> Hypothesis:
    """Return the best hypothesis fitted with other blocks, and with its terms chosen again.

    Each start is fitted to a few readings, and only the best to all. A block thus competes, with its own best terms,
    against the false terms that may have mimicked it.
    """
    best = score.best
    trials = [with_blocks(best, view, start) for start in starts]
    firsts = [trial.with_few_readings() for trial in trials]
    ceiling = score.ceiling(firsts[0])
    nearest = min((first.fitted_from_afar(ceiling) for first in firsts), key=lambda first: first.fit.misfit)
    few = fit_timings(nearest, score.cost)
    give_up_if_far_worse(score, few)
    # While the residuals are coloured, much is at stake, and the last digits of the minimum are not needed.
    precision = PRECISION if few.diagnosis.is_white else max(PRECISION, _ROUGH * best.likelihood.rows)
    trial = replace(trials[0].with_view(few.view, few.fit.values), timings=few.timings).fitted(precision)
    trial = fit_timings(trial, score.cost)  # a few readings may have told nothing of a slight delay
    if score.is_out_of_reach(trial):
        return trial
    chosen = _with_terms_beside(score, trial)
    return trial if chosen.fit is trial.fit else fit_timings(chosen, score.cost)


def fit_with_blocks_and_new_terms(score: Score, view: View, start: Values) -> Hypothesis:
    """Return the same for blocks that call for quite other terms.

    The trial chooses those on a few readings, before it is held against the best. Until then it may fit far worse.
    """
    whole = with_blocks(score.best, view, start)
    few = _with_terms_beside(score, whole.with_few_readings().fitted_from_afar().require_usable())
    few = _with_the_friction_of(score.best, few)
    give_up_if_far_worse(score, few)
    trial = whole.with_view(few.view, few.fit.values).fitted()
    return trial if score.is_out_of_reach(trial) else _with_terms_beside(score, trial)


def fit_if_promising(score: Score, few: Hypothesis) -> Hypothesis:
    """Return a fresh start fitted to all readings that the search uses. Give it up if it is no better on its few."""
    best = score.best
    few = _with_the_friction_of(best, few.require_usable())
    share = few.likelihood.rows / best.likelihood.rows  # a gain grows with the readings, and a price does not
    new_price, old_price = (sum(map(best.term_search.prices.of, one.fit.values)) for one in (few, best))
    gain = score.lead(few) - share * (new_price - old_price)
    has_the_same_terms = few.fit.values.keys() == best.fit.values.keys()
    if gain < (TIE if has_the_same_terms else -TIE):
        raise HopelessError("it is no better, on a first few readings")
    return with_best_terms(few.with_selection(best.selection).fitted())


def with_best_terms(trial: Hypothesis) -> Hypothesis:
    """Return a trial with its terms chosen again: at wary prices while it does not hold, and then at the nominal."""
    for _ in range(2):
        if not trial.fit.is_usable:
            break
        did_hold = holds(trial)
        search = replace(trial.term_search, prices=term_prices(trial))
        trial = replace(trial, fit=search.search_from(trial.fit, TERM_ROUNDS))
        if did_hold or not holds(trial):
            break
    return trial


def with_blocks(best: Hypothesis, view: View, start: Values) -> Hypothesis:
    """Return the hypothesis under other blocks, unfitted, with what tells the rest position of each coordinate.

    That is the origin of its terms. Behind a filter that hides the zero it is the sensor's offset, unless that drifts.
    """
    main_channels = view.channels[: len(view.survey.coordinates)]
    for name in (channel.name for channel in main_channels if channel.order == 0):
        offset = find_block(view.blocks, "offset", name)
        is_needed, was_needed = view.needs_an_offset(name), best.view.needs_an_offset(name)
        if is_needed and not (was_needed or offset):
            block = fitted_block("offset", name, "value")
            distance = start.get(origin_of(name), view.survey.mean[name]) - view.survey.mean[name]
            view = view.adding(allowed(best, [block]))
            start = start | {block.values["value"]: distance}
        elif offset and was_needed and not is_needed:
            view = view.without([offset])
    return best.with_view(view, start)


def nearest_start(best: Hypothesis, view: View, starts: Sequence[Values]) -> Hypothesis:
    """Return the hypothesis under another view, unfitted, at the start whose misfit is least."""
    trials = [best.with_view(view, start) for start in starts]
    return min(trials, key=misfit_at_its_start) if len(trials) > 1 else trials[0]


def misfit_at_its_start(unfitted: Hypothesis) -> float:
    return unfitted.likelihood.misfit(unfitted.fit.values)


def with_substeps_of_at_most(trial: Hypothesis, radians: float) -> Hypothesis:
    """Return a trial, unfitted, whose filter takes steps of at most so many radians of the fastest motion."""
    step = min(trial.likelihood.longest_step, radians / trial.problem.survey.highest_frequency)
    return trial.with_likelihood(replace(trial.likelihood, longest_step=step))


def give_up_if_far_worse(score: Score, few: Hypothesis, margin: float = 0.0) -> None:
    if not few.fit.misfit <= score.ceiling(few) + margin:
        raise HopelessError("it fits far worse, on a first few readings")


def hardly_whitens(trial: Hypothesis, best: Hypothesis) -> bool:
    """Return whether a trial leaves the residuals nearly as coloured as the best hypothesis does."""
    return not trial.diagnosis.is_white and trial.tests.excess > _STILL_COLOURED * best.tests.excess


def _with_terms_beside(score: Score, trial: Hypothesis) -> Hypothesis:
    """Return a trial with its terms chosen again, at the prices by which it will be judged.

    Beside a hypothesis that holds, those are the nominal ones. The trial may lack only a small term to hold too.
    """
    if not (holds(score.best) and trial.fit.is_usable):
        return with_best_terms(trial)
    nominal = replace(trial.term_search, prices=prices_within_the_tolerance(trial))
    return replace(trial, fit=nominal.search_from(trial.fit, TERM_ROUNDS))


def _with_the_friction_of(best: Hypothesis, few: Hypothesis) -> Hypothesis:
    """Return a trial with the present friction, if it has none and fits better so. Few readings cannot pay for one."""
    friction = {term: value for term, value in best.fit.values.items() if term.part == Part.DISSIPATION}
    if not friction or has_friction(few.fit.values):
        return few
    damped = replace(few, fit=few.term_search.fit(few.fit.values | friction))
    return damped if damped.fit.misfit < few.fit.misfit else few
