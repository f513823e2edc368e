"""The opening of a report: the verdict, what was found, how far to trust it, and what to do about each warning."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import sympy as sp

from stochlag.measurement.kinds.sticking import sticking_blocks
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import find_block
from stochlag.mechanics.model import Model, Part, Term, acting_inputs, has_a_linear_force, held_names
from stochlag.mechanics.number_words import is_in_seconds, pace_words, rounded_words
from stochlag.mechanics.verdict import Verdict
from stochlag.reporting.charts.beside import Beside
from stochlag.reporting.charts.motion_charts import Skill
from stochlag.reporting.formulas.units import unit_of
from stochlag.reporting.text.instruments import block_lines
from stochlag.reporting.text.modes import frequency_unit, limit_cycle_lines
from stochlag.reporting.text.search import tolerance_words
from stochlag.reporting.text.terms import tie_lines
from stochlag.validation.weights import weightiest

_MOST_LISTED = 6  # names or numbers in one sentence
_MOST_TIES = 3
_PART_WORDS = {
    Part.LAGRANGIAN: "the Lagrangian",
    Part.DISSIPATION: "the friction",
    Part.FORCING: "the forcing",
    Part.VARIANCE: "the variance of the noise",
}


class Opening(NamedTuple):
    """The box at the top of a report."""

    verdict: Verdict
    found: str  # the paragraph "What was found"
    trust: str  # the paragraph "How far to trust it"
    warnings: list[str]  # the weightiest few. Each message says what to try
    more_warnings: list[str]

    @classmethod
    def of(cls, model: Model, beside: Beside) -> Self:
        trust = [*_tolerance(model), *_precision(model), *_forecasts(model, beside.skill), *_ties(model)]
        if beside.failure:
            trust.append(f"Some charts are missing: {beside.failure}.")
        shown, others = ([caution.message for caution in group] for group in weightiest(model.warnings))
        return cls(beside.verdict, " ".join(_findings(model)), " ".join(trust), shown, others)


def _findings(model: Model) -> Iterator[str]:
    """Yield the sentences that say what kind of system was found."""
    yield from _subject(model)
    yield from _oscillations(model)
    yield from _steady_forces(model)
    yield _friction(model)
    yield from _memory_and_pumping(model)
    yield from _surroundings(model)


def _subject(model: Model) -> Iterator[str]:
    """Yield the sentences on what moves, and on whether its forces are linear."""
    lagrangian = _terms(model, Part.LAGRANGIAN)
    kind = "linear" if _are_linear(model, lagrangian) else "nonlinear"
    if model.circle:
        point = ", ".join(model.circle.columns)
        yield f"The point ({point}) moves on a circle, so its one coordinate is the angle on that."
    if model.mixtures:
        yield f"The readings of {_listed(model.channels)} are those of a {kind} structure."
    else:
        subject = model.domain.subject(_listed(model.coordinates))
        terms = _count(len(lagrangian), "term")
        yield f"The motion of {subject} follows from a Lagrangian of {terms}, with {kind} forces."


def _oscillations(model: Model) -> Iterator[str]:
    """Yield the sentences on the modes and the limit cycles."""
    paces = [pace_words(mode.frequency, is_in_seconds(model)) for mode in modes(model)]
    if len(paces) == 1:
        yield f"Small oscillations swing at {paces[0]}."
    elif paces:
        *others, last = paces
        numbers = [pace.removesuffix(f" {frequency_unit(model)}") for pace in others]
        yield f"It has {len(paces)} modes, at {_listed([*numbers, last])}."
    yield from (f"It has {line}." for line in limit_cycle_lines(model))


def _surroundings(model: Model) -> Iterator[str]:
    """Yield the sentences on the inputs, the conditions, the random force and the instruments."""
    if acting := acting_inputs(model):
        yield f"It is driven by {_listed(acting)}."
    if conditions := [name for name in model.conditions if name in held_names(model)]:
        yield f"Some of its coefficients depend on {_listed(conditions)}."
    if noises := _terms(model, Part.VARIANCE):
        is_steady = all(term.expression == 1 for term in noises) and not find_block(model.blocks, "gusts")
        yield f"The model takes the strength of the random force {'as constant' if is_steady else 'to vary'}."
    if lines := block_lines(model):
        effects = _count(len(lines), "effect")
        yield f"The model also holds {effects} of the instruments or the force, as listed below."


def _memory_and_pumping(model: Model) -> Iterator[str]:
    """Yield the sentences on hysteresis, on sticking, and on a stiffness that varies in time."""
    if model.states:
        yield f"Its forces depend on where it has been, through the hidden state {_listed(list(model.states))}."
    if sticking := [block.signal for block in sticking_blocks(model.blocks)]:
        yield f"The dry friction can hold {_listed(sticking)} still."
    if model.lagrangian.has(model.time):
        yield "Its stiffness varies in time."


def _steady_forces(model: Model) -> Iterator[str]:
    """Yield a sentence if L has a term q or sin q, whose force ∂L/∂q is not zero at q = 0."""
    shapes = {term.expression for term in _terms(model, Part.LAGRANGIAN)}
    if pushed := [name for name in model.coordinates if shapes & {symbol(name), sp.sin(symbol(name))}]:
        yield f"A force acts on {_listed(pushed)} even at zero. It may be a steady load, or a sensor's offset."


def _friction(model: Model) -> str:
    """Return the sentence on the kind of friction."""
    terms = _terms(model, Part.DISSIPATION)
    if not terms and not model.states:
        return "No friction was found. A weak one may hide in the noise; library.keep shows how large it could be."
    if not terms:
        return "No friction was found beside its hysteresis."
    if _are_linear(model, terms):
        return "Its friction is viscous, which means proportional to the velocity."
    if any(isinstance(term.expression, sp.Abs) for term in terms):
        return "It has dry friction, which does not fade at low speed."
    return "Its friction is not proportional to the velocity."


def _tolerance(model: Model) -> Iterator[str]:
    """Yield the sentences on the model's tolerance, if it has one."""
    if words := tolerance_words(model):
        yield f"The model {words} of each channel's spread."
        yield "Finer detail is taken as noise, so a weaker effect may be missing from it."


def _precision(model: Model) -> Iterator[str]:
    """Yield the sentences on the largest relative error of a coefficient in each part of the model."""
    shares = []
    for part, words in _PART_WORDS.items():
        errors = [term.std_error / abs(term.coefficient) for term in _terms(model, part) if term.coefficient]
        if any(errors):
            shares.append(f"{rounded_words(100 * max(errors), 2)} % in {words}")
    if shares:
        yield f"The largest standard error of a coefficient is {_listed(shares)}."
        yield "These errors take the terms as right, and the model is known only over the range of the data."


def _forecasts(model: Model, skill: Skill | None) -> Iterator[str]:
    """Yield the sentences on how well the model predicts the readings one period ahead."""
    if not skill:
        return
    horizon = f"{rounded_words(skill.horizon, 2)} {unit_of(model, 'time') or 'units of time'}"
    yield f"Looking {horizon} ahead, it misses the readings by {rounded_words(100 * skill.miss, 2)} % of their spread."
    yield "Even the true model misses, because the random force of the future is not known."
    inside = (
        f"In {_count(skill.number, 'such forecast')}, {100 * skill.inside:.0f} % of the readings lay within its band"
    )
    if skill.is_rough:
        yield f"{inside}. About 95 % should, or somewhat fewer if the motion is strongly nonlinear."
    else:
        yield f"{inside}, where about 95 % should."


def _ties(model: Model) -> Iterator[str]:
    """Yield a sentence on the terms that fit as well as the chosen ones, if there are any."""
    if rivals := list(tie_lines(model)):
        if len(rivals) > _MOST_TIES:
            rivals[_MOST_TIES - 1 :] = [f"and {len(rivals) - _MOST_TIES + 1} more"]
        yield f"Other terms fit as well: {'; '.join(rivals)}. A wider range of motion would tell them apart."


def _terms(model: Model, part: Part) -> list[Term]:
    return [term for term in model.terms if term.part == part]


def _are_linear(model: Model, terms: Sequence[Term]) -> bool:
    return all(has_a_linear_force(model, term) for term in terms)


def _count(number: int, noun: str) -> str:
    return f"one {noun}" if number == 1 else f"{number} {noun}s"


def _listed(words: Sequence[str]) -> str:
    """Return "a, b and c". A long list loses its middle."""
    if len(words) > _MOST_LISTED:
        return f"{', '.join(words[: _MOST_LISTED - 1])}, …, {words[-1]}"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
