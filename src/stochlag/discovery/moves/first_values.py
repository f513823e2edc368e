"""The values from which a move's fit begins."""

from collections.abc import Iterable, Sequence

from stochlag.discovery.moves.move import has_friction
from stochlag.estimation.fitting import fit_values
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial import starts
from stochlag.library.candidates import Candidate, additive_noise
from stochlag.library.operator import Values
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Part
from stochlag.preparation.views.view import View


def first_values_of(blocks: Sequence[BlockRecord], firsts: Sequence[float]) -> Values:
    """Return the same first values for each of some blocks, but for those that the user has given."""
    pairs = (pair for block in blocks for pair in zip(block.values.values(), firsts, strict=True))
    return {value: first for value, first in pairs if isinstance(value, Candidate)}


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


def with_some_friction(best: Hypothesis, values: Values) -> Values:
    """Return some values with a weak viscous friction, unless they have a friction."""
    if has_friction(values):
        return values
    return values | starts.weak_friction(best.problem, best.term_search.library, values)


def with_fitted_amplitudes(best: Hypothesis, view: View, start: Values, sinusoids: Iterable[BlockRecord]) -> Values:
    """Return a start in which only the amplitudes of some new sinusoids are fitted.

    They enter linearly, and until they fit the other values would go astray.
    """
    amplitudes = {block.values[name]: 0.0 for block in sinusoids for name in ("sine", "cosine")}
    trial = best.with_view(view, start | amplitudes)
    others = {term: value for term, value in trial.fit.values.items() if term not in amplitudes}
    return fit_values(trial.likelihood, trial.fit.values, fixed=others).values
