"""Which laws are worth a fit by the likelihood, and from which first guesses. No result rests on this alone."""

from collections.abc import Sequence

from stochlag.data.recording import Batch, Recording
from stochlag.estimation.laws.trials import Trial, Trials
from stochlag.estimation.laws.weak_form import WeakForm
from stochlag.estimation.problem import Problem
from stochlag.library.candidates import FEW_COORDINATES
from stochlag.library.parameters import Laws
from stochlag.library.textbook import textbook_families, users_family
from stochlag.mechanics.model import Part

_FEWEST_ROWS = 60
_MOST_CONTENDERS = 2  # beside the plain candidates
_MOST_HELPERS = 1  # nonlinear plain terms to an equation, beside a law that is evident
_MOST_LAWS = 4  # in one model
_CLOSE = 0.1  # in χ² for each row: rough states cannot decide between two models whose noises differ by less


def promising_laws(problem: Problem, recording: Recording, motion: Sequence[Batch] = ()) -> list[Laws]:
    """Return the sets of laws that are worth a fit, best first. An empty one stands for the plain candidates alone.

    They are judged on the smoothed `motion` if a fit has given one, and else on the recording's initial estimate.
    """
    users = problem.library.laws
    trials = None if users.states else _trials(problem, recording, motion)  # short windows do not show a memory
    if not trials:
        return [users]
    return _with_better_guesses(trials, users) if users else _contenders(trials, _textbook_trials(trials))


def nearest_law(problem: Problem, recording: Recording, motion: Sequence[Batch]) -> Laws:
    """Return the law that comes nearest to the nonlinear forces of a smoothed motion; or none, if no law can."""
    trials = _trials(problem, recording, motion)
    trial = trials and trials.in_place_of_the_polynomial(list(textbook_families(problem.survey, ())))
    return trial.laws if trial else Laws()


def evident_law(problem: Problem, recording: Recording) -> Laws:
    """Return the textbook's law that beats the plain terms by a term's price, with little help from them; or none."""
    trials = _trials(problem, recording)
    if not trials or problem.library.laws:
        return Laws()
    best = _textbook_trials(trials)[0]
    pairs = zip(trials.equations, best.backgrounds, strict=True)
    helpers = sum(equation.degrees[k] > 1 for equation, members in pairs for k in members)
    is_evident = best.cost < trials.plain.cost - problem.penalty and helpers <= _MOST_HELPERS * len(trials.equations)
    return best.laws if is_evident else Laws()


def may_offer_laws(problem: Problem) -> bool:
    """Return whether the textbook's laws are candidates. Where impacts are cut out, what is left would mislead."""
    survey = problem.survey
    is_allowed = (
        problem.settings.library.laws and problem.library.is_free and len(survey.coordinates) <= FEW_COORDINATES
    )
    return is_allowed and not any(block.kind == "stop" for block in survey.blocks)


def _trials(problem: Problem, recording: Recording, motion: Sequence[Batch] = ()) -> Trials | None:
    """Return the weak form, ready for trials; or None where no law is to be sought, or the data are too few."""
    survey = problem.survey
    is_wanted = problem.library.laws or may_offer_laws(problem)
    if survey.is_short or not (survey.domain.has_a_filter and is_wanted):
        return None
    weak_form = WeakForm.along(motion, survey) if motion else WeakForm.of(recording, survey)
    return Trials(problem, weak_form) if len(weak_form) >= _FEWEST_ROWS else None


def _contenders(trials: Trials, ranked: list[Trial]) -> list[Laws]:
    """Return the laws of the few trials that are close to the best, and an empty set if the plain model is too."""
    margin = _CLOSE * len(trials.weak_form) + trials.problem.penalty
    close = [trial for trial in ranked if trial.cost < ranked[0].cost + margin]
    contenders = [trial.laws for trial in close if trial.families][:_MOST_CONTENDERS]
    return [*contenders, Laws()] if trials.plain in close else contenders


def _with_better_guesses(trials: Trials, users: Laws) -> list[Laws]:
    """Return the user's laws at the parameters that fit the weak form; and as given, or none, if that is in doubt."""
    found = trials.with_one_more(trials.plain, [users_family(users, trials.problem.survey)])
    contenders = [trial.laws for trial in found]
    is_called_for = bool(found) and found[0].cost < trials.plain.cost - trials.problem.penalty / 2
    # Smoothing hides much of a friction, and all of a variance. There the user's own guess may be the better one.
    if not is_called_for or any(term.part in (Part.DISSIPATION, Part.VARIANCE) for term in users.terms):
        contenders.append(users)
    if not is_called_for and trials.problem.library.kept.isdisjoint(users.terms):
        contenders.append(Laws())
    return list(dict.fromkeys(contenders))


def _textbook_trials(trials: Trials) -> list[Trial]:
    """Return the plain model and the trials that beat it, cheapest first. Laws are added for as long as that pays."""
    best, ranked = trials.plain, [trials.plain]
    for _ in range(_MOST_LAWS):
        taken = [parameter.name for parameter in best.laws.parameters]
        families = trials.worth_a_search(best, list(textbook_families(trials.problem.survey, taken)))
        margin = trials.problem.penalty if best.families else 0.0  # many laws together can follow any misfit
        better = [trial for trial in trials.with_one_more(best, families) if trial.cost < best.cost - margin]
        if not better:
            break
        best = better[0]
        ranked += better
    return sorted(ranked, key=lambda trial: trial.cost)
