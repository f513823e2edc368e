"""The hypothesis from which the likelihood's search starts."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from stochlag.data.recording import Recording
from stochlag.errors import NoInertiaError, StochlagError
from stochlag.estimation.columns.statistics import Statistics
from stochlag.estimation.fitting import Fit
from stochlag.estimation.laws.screen import promising_laws
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial import starts
from stochlag.estimation.likelihood.initial.libraries import expecting_friction, library_for_view, usable_library
from stochlag.estimation.likelihood.innovations.assembly import Assembly
from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.estimation.likelihood.innovations.substeps import RADIANS_A_SUBSTEP, longest_step_for
from stochlag.estimation.likelihood.result.data_checks import check_not_overdamped
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import LagrangianFit, fit_initial_lagrangian
from stochlag.estimation.selection.prices import Prices
from stochlag.estimation.selection.search import TermSearch
from stochlag.library.candidates import FEW_COORDINATES, Candidate
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.model import Part
from stochlag.preparation.survey import Survey
from stochlag.preparation.views.block_settings import BlockSettings
from stochlag.preparation.views.prepared import PreparedData
from stochlag.preparation.views.selection import Selection
from stochlag.progress import stage

_CLEAR = 0.05  # of the motion's variance: with less sensor noise, smoothed states are a safe start
_MOST_NONLINEAR = 2  # terms to a coordinate in a start. An asymmetric spring between each two masses has as many
_FASTER = 1.3  # times the survey's highest frequency, which the first substeps follow


def fit_first_hypothesis(problem: Problem, recording: Recording, statistics: Statistics | None = None) -> Hypothesis:
    """Return the likelihood's first hypothesis. `statistics` are the library's, if they are at hand.

    It has the user's laws, if there are any. A textbook's law is left to the search, unless nothing else can be fitted.
    """
    stage("first fit")
    refusal: StochlagError = NoInertiaError(problem.survey.coordinates)
    if not problem.library.laws:
        try:
            return _fit_first_terms(problem, recording, statistics)
        except StochlagError as error:
            refusal = error

    trials = []
    for laws in promising_laws(problem, recording):
        with suppress(StochlagError):
            if laws or problem.library.laws:
                trials.append(_fit_first_terms(Problem.of(problem.survey, problem.settings, laws), recording))
    if trials:
        return min(trials, key=_price_and_misfit)

    if problem.library.laws:
        raise StochlagError(
            "no fit with these parameters converged; give first guesses nearer the truth in library.parameters, "
            "and check that each term has a value over the whole range of the data"
        )
    if isinstance(refusal, NoInertiaError) and problem.survey.averaged > 1:
        # Strong friction may hide the inertia from means, and still show it to single samples.
        survey = Survey.of(recording, problem.survey.reason, may_average=False)
        return fit_first_hypothesis(Problem.of(survey, problem.settings), recording)
    raise refusal


def _fit_first_terms(problem: Problem, recording: Recording, statistics: Statistics | None = None) -> Hypothesis:
    """Fit the terms that smoothed states show to the middle of the records; or plain oscillators, if they do better."""
    survey = problem.survey
    view = starts.first_view(survey, BlockSettings.of(problem.settings, recording), problem.settings.tolerance or 0.0)
    if statistics is None or statistics.survey != survey:
        statistics = problem.statistics(recording)
    prepared = PreparedData.of(recording, view)
    whole = prepared.observations(view)
    rough = _initial_estimate(problem, statistics)
    if rough and _is_overgrown(problem, rough):
        rough = _initial_estimate(replace(problem, library=problem.library.where(_is_linear)), statistics) or rough

    usable = expecting_friction(usable_library(problem, rough), whole)
    library = library_for_view(view, usable, {})
    longest_step = RADIANS_A_SUBSTEP / (_FASTER * survey.highest_frequency)
    likelihood = Likelihood(Assembly(problem.operator, library, view), whole, longest_step)
    search = TermSearch(likelihood, library, Prices.nominal(problem, library))
    common = starts.instruments(prepared, view) | starts.laws(library) | starts.drives(problem, library, rough)
    everything = Selection.everything(whole)
    blank = Hypothesis(problem, recording, rough, usable, prepared, whole, everything, search, Fit(common))

    trials = []
    if rough:
        trials.append(blank.refitted_from(common | starts.from_smoothed_states(problem, library, rough)))
    is_clear = all(survey.sensor[name] < _CLEAR * survey.spread[name] ** 2 for name in survey.coordinates)
    if not (is_clear and trials and trials[0].fit.is_usable and not view.anchored):
        trials.append(blank.refitted_from(common | blank.plain_start()))
    first = min(trials, key=_price_and_misfit).require_usable()

    longest_step = longest_step_for(problem.operator, first.fit.values, whole.sampling_step)
    first = first.with_likelihood(replace(first.likelihood, longest_step=longest_step)).fitted().require_usable()
    if not first.tests.tone:  # a strong one can spoil the first fit, until the search has explained it
        check_not_overdamped(first.likelihood, first.fit)
    return first


def with_other_laws(best: Hypothesis, problem: Problem, unwanted: Collection[Candidate] = ()) -> Hypothesis:
    """Return a first fit with the laws of another problem, behind the same blocks and on some of the same readings.

    It starts from the present terms but the `unwanted`, and from those that smoothed states show beside the laws.
    """
    rough = _initial_estimate(problem, problem.statistics(best.recording))
    other = in_another_problem(replace(best, rough=rough), problem, unwanted)
    kept = other.fit.values

    trials = [other.refitted_from(kept)]
    if rough:
        instruments = {term: value for term, value in kept.items() if term.part in (Part.BLOCK, Part.SENSOR)}
        motion = starts.laws(other.library) | starts.from_smoothed_states(problem, other.term_search.library, rough)
        # Behind a block, the readings' own roughness says little of the sensors, so their fitted values come first.
        start = motion | instruments if best.view.searched_blocks else instruments | motion
        longest_step = longest_step_for(problem.operator, motion, best.view.step)
        afresh = other.with_likelihood(replace(other.likelihood, longest_step=longest_step))
        trials.append(afresh.refitted_from(start))
    return min(trials, key=_price_and_misfit)


def in_another_problem(best: Hypothesis, problem: Problem, unwanted: Collection[Candidate] = ()) -> Hypothesis:
    """Return a hypothesis unfitted, less its laws and the `unwanted` terms, and with a problem's laws at no size."""
    library = replace(usable_library(problem, best.rough), expected=best.library.expected)
    old_laws = best.library.laws
    gone = {*unwanted, *old_laws.terms, *(parameter.candidate for parameter in old_laws.parameters)}
    kept = {term: value for term, value in best.fit.values.items() if not (term in gone or old_laws.held_by([term]))}
    return replace(best, problem=problem, library=library).with_view(best.view, kept | starts.laws(library))


def _initial_estimate(problem: Problem, statistics: Statistics) -> LagrangianFit | None:
    """Return what Algorithm 1 makes of smoothed states, if anything."""
    try:
        return fit_initial_lagrangian(replace(problem, library=problem.library.without_hidden_states()), statistics)
    except StochlagError:
        return None


def _is_overgrown(problem: Problem, rough: LagrangianFit) -> bool:
    """Return whether an initial estimate has too many nonlinear terms to start from.

    Among a few masses a fault of the sensors brings dozens of false terms, from which no fit finds its way.
    """
    size, library = len(problem.survey.coordinates), problem.library
    nonlinear = [term for term in rough.fit.values if not _is_linear(term)]
    return (
        1 < size <= FEW_COORDINATES and library.is_free and not library.laws and len(nonlinear) > _MOST_NONLINEAR * size
    )


def _is_linear(term: Candidate) -> bool:
    return not (term.moves and (term.last_resort or not is_quadratic(term.expression)))


def _price_and_misfit(trial: Hypothesis) -> float:
    return trial.fit.misfit + sum(map(trial.term_search.prices.of, trial.fit.values))
