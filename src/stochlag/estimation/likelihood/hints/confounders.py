"""The terms that can stand in for a block: for a delay, or for a sensor's filter."""

from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial.libraries import rate_terms
from stochlag.estimation.selection.one_sided import is_one_sided
from stochlag.library.candidates import Candidate
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.instruments import rate_name
from stochlag.mechanics.model import Part


def confounders(hypothesis: Hypothesis) -> list[Candidate]:
    """Return the fit's terms that can stand in for a delay: an input's rate, and one-sided or gyroscopic couplings.

    To first order, u(t − τ) is u − τ u_t.
    """
    velocities, rates = set(hypothesis.problem.operator.velocities), rate_terms(hypothesis.problem)

    def is_gyroscopic(term: Candidate) -> bool:
        is_linear = len(term.expression.free_symbols & velocities) == 2 and term.expression.is_Add
        return term.part == Part.LAGRANGIAN and is_linear

    terms = [term for term in hypothesis.fit.values if term not in hypothesis.term_search.library.kept]
    return [term for term in terms if term in rates or is_one_sided(term) or is_gyroscopic(term)]


def unlikely_confounders(hypothesis: Hypothesis) -> list[Candidate]:
    """Return the confounders, but for an input's rate that acts with the input, as through a damper beside a spring."""
    values, inputs = hypothesis.fit.values, hypothesis.problem.survey.inputs
    drives = {(str(term.expression), term.coordinate): values[term] for term in values if term.part == Part.FORCING}
    through_dampers = {
        (rate_name(name), coordinate)
        for (name, coordinate), value in drives.items()
        if name in inputs and value * drives.get((rate_name(name), coordinate), 0.0) > 0
    }
    return [term for term in confounders(hypothesis) if (str(term.expression), term.coordinate) not in through_dampers]


def distortions(hypothesis: Hypothesis) -> list[Candidate]:
    """Return the terms that can stand in for a sensor's filter behind one nonlinear spring.

    A filter shifts the harmonics against the fundamental. That looks like a mass, a friction or a noise that varies
    with the position. While the residuals are coloured, such terms may even have taken the place of the spring's.
    """
    operator, values = hypothesis.problem.operator, hypothesis.fit.values
    if len(operator.positions) > 1:
        return []
    (position,), (velocity,) = operator.positions, operator.velocities

    def varies(term: Candidate) -> bool:
        has = term.expression.free_symbols
        return bool(has & {position, velocity}) if term.part == Part.VARIANCE else has >= {position, velocity}

    found = [term for term in values if varies(term) and term not in hypothesis.term_search.library.kept]
    springs = [term for term in values if term.part == Part.LAGRANGIAN and term not in found]
    is_linear = all(is_quadratic(term.expression) for term in springs)
    return [] if is_linear and hypothesis.diagnosis.is_white else found
