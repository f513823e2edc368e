"""A fit as a Model: its terms with their errors and evidence, their rivals, and the reasons for doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from stochlag.estimation.fitting import Fit, Status, correlation_matrix
from stochlag.estimation.scatter import split_by_data_blocks
from stochlag.estimation.selection.disagreements import disagreements, profile
from stochlag.estimation.selection.near_rival import near_rival
from stochlag.estimation.selection.neighbourhood import Neighbourhood
from stochlag.estimation.selection.one_sided import is_one_sided
from stochlag.estimation.selection.rivals import rivals
from stochlag.estimation.selection.search import TermSearch
from stochlag.library.candidates import Candidate, kinetic
from stochlag.library.operator import Operator, Values, origin_in
from stochlag.library.parameters import Parameter
from stochlag.mechanics.algebra.polynomials import shift_to_origin
from stochlag.mechanics.formula import symbol, text_of
from stochlag.mechanics.model import PARTS, Caution, FittedParameter, Model, Part, Term

_MOST_SHOWN = 8  # terms in a message


def model_of(search: TermSearch, fit: Fit, explored: Fit | None = None) -> Model:
    """Return a fit as a model.

    The evidence and the rivals are taken about `explored`, where that is a nearby fit of the same terms.
    """
    operator, survey = search.operator, search.operator.survey
    explored = explored or fit
    near = search.neighbourhood_of(explored)

    # The evidence for a term is the rise in χ² without it.
    rises = zip(near.moves.members, near.moves.dropped - near.moves.misfit, strict=True)
    evidence = {near.parameters[k]: float(rise) for k, rise in rises if near.parameters[k] not in search.prices.kept}

    # Where the blocks of the data scatter more than their errors allow, the errors are widened to that scatter.
    widening = np.sqrt(split_by_data_blocks(fit).inflation)
    widened = replace(fit, covariance=fit.covariance * widening * widening[:, None])

    chosen = _in_reading_order(search, fit)
    inner = [parameter for parameter in operator.laws.parameters if parameter.candidate in fit.values]
    coefficients, jacobian = _in_units_of_force(search, fit, [*chosen, *(parameter.candidate for parameter in inner)])
    covariance = jacobian @ widened.covariance @ jacobian.T
    errors = np.sqrt(np.diag(covariance)).tolist()
    terms = []
    for term, value, error in zip(chosen, coefficients, errors, strict=False):
        expression, formula = operator.written(term, fit.values), _formula(operator, term.expression, inner)
        terms.append(Term(str(term.part), expression, value, error, term.coordinate, evidence.get(term), formula))
    parameters = {
        parameter.name: FittedParameter(float(parameter.value_in(fit.values)), error, parameter.meaning)
        for parameter, error in zip(inner, errors[len(chosen) :], strict=True)
    }
    rates = operator.laws.rates_for(fit.values)
    rate_formulas = {name: _formula(operator, rate, inner) for name, rate in operator.laws.states}
    correlation = correlation_matrix(operator, fit.values)
    sensors = [term for term in fit.values if term.part == Part.SENSOR]
    return Model(
        coordinates=survey.coordinates,
        terms=tuple(terms),
        inputs=survey.inputs,
        angles=survey.angles,
        domain=survey.domain,
        noise_correlation=correlation.tolist() if np.triu(correlation, 1).any() else None,
        covariance=covariance.tolist(),
        sensor_noise={str(term.expression): float(np.sqrt(fit.values[term])) for term in sensors},
        warnings=(*_one_sided_cautions(fit), *disagreements(survey, fit), *_convergence_cautions(fit)),
        details=_details(search, widened, explored, near) | profile(survey, fit),
        parameters=parameters,
        conditions=survey.conditions,
        states=rates,
        state_formulas={name: formula for name in rates if (formula := rate_formulas[name]) is not None},
    )


def _details(search: TermSearch, fit: Fit, explored: Fit, near: Neighbourhood) -> dict[str, Any]:
    """Return what a model's `details` say of its fit, its candidates and the rivals of its terms."""
    operator, origin = search.operator, origin_in(fit.values)
    offered = [k for k, term in enumerate(near.parameters) if term.part in PARTS and not is_one_sided(term)]
    inflation = max(search.prices.inflation.values(), default=1.0)
    others = rivals(operator, near.parameters, near.moves, offered, near.kept, origin, inflation, fit.values)
    origins = [term for term in fit.values if term.part == Part.ORIGIN]
    return {
        "fit_status": str(fit.status),
        "candidates": {part: _candidate_labels(search, part, fit.values) for part in PARTS},
        "origin": {term.coordinate: [fit.values[term], fit.error(term)] for term in origins},
        "rivals": list(others),
        "near_rival": near_rival(search, explored, near),
        "correlation_error": _correlation_errors(operator, fit).tolist(),
    }


def _formula(operator: Operator, expression: sp.Expr, fitted: Sequence[Parameter]) -> sp.Expr | None:
    """Return a formula with the names of its fitted parameters and the values of the others; or None if it has none."""
    held = [parameter for parameter in operator.laws.parameters if expression.has(symbol(parameter.name))]
    plain = {symbol(parameter.name): parameter.value_in({}) for parameter in held if parameter not in fitted}
    return expression.xreplace(plain) if len(plain) < len(held) else None


def _convergence_cautions(fit: Fit) -> Iterator[Caution]:
    if fit.status is Status.OUT_OF_ITERATIONS:
        yield Caution(
            "not_converged",
            "The last fit was still improving when its iterations ran out, so the coefficients may be off by more "
            "than their error bars. Allow fewer terms with library.only.",
        )


def _in_reading_order(search: TermSearch, fit: Fit) -> list[Candidate]:
    """Return the fit's terms part by part, and within a part in the order of the library."""
    place = {term: k for k, term in enumerate(search.library.candidates)}
    terms = [term for term in fit.values if term.part in PARTS]
    return sorted(terms, key=lambda term: (PARTS.index(term.part), place.get(term, len(place))))


def _in_units_of_force(search: TermSearch, fit: Fit, terms: list[Candidate]) -> tuple[list[float], np.ndarray]:
    """Return the coefficients of some terms, and their Jacobian in the free values.

    A variance is fitted for a unit mass, so σ² = m² · value.
    """
    coefficients, jacobian = [], np.zeros((len(terms), len(fit.free)))
    for k, term in enumerate(terms):
        half_mass, mass = kinetic(str(term.coordinate)), 1.0
        if term.part == Part.VARIANCE and term not in search.library.fixed:
            mass = 2 * fit.values[half_mass]
            if half_mass in fit.free:
                jacobian[k, fit.free.index(half_mass)] = 4 * mass * fit.values[term]
        coefficients.append(mass**2 * fit.values[term])
        if term in fit.free:
            jacobian[k, fit.free.index(term)] = mass**2
    return coefficients, jacobian


def _correlation_errors(operator: Operator, fit: Fit) -> np.ndarray:
    """Return the error of each correlation ρ = tanh(value), which is the value's error over cosh²(value)."""
    errors = np.zeros((len(operator.positions),) * 2)
    for term, value in fit.values.items():
        if term.part == Part.CORRELATION:
            i, j = operator.touched(term)
            errors[i, j] = errors[j, i] = fit.error(term) / np.cosh(value) ** 2
    return errors


def _candidate_labels(search: TermSearch, part: str, values: Values) -> list[str]:
    """Return the candidates of a part as text. A law that the fit lacks has no numbers, and is left out."""
    operator = search.operator
    terms = [term for term in search.library.candidates if term in values or not operator.laws.held_by([term])]
    return list(dict.fromkeys(text_of(operator.written(term, values)) for term in terms if term.part == part))


def _one_sided_cautions(fit: Fit) -> Iterator[Caution]:
    origin = origin_in(fit.values)
    shown = [
        f"{value:.3g}·({text_of(shift_to_origin(term.expression, origin))}) on {term.coordinate}"
        for term, value in fit.values.items()
        if is_one_sided(term)
    ]
    if len(shown) > _MOST_SHOWN:
        shown[_MOST_SHOWN:] = ["…"]
    if shown:
        yield Caution(
            "not_lagrangian",
            "No masses make the couplings reciprocal, so no Lagrangian holds them, and they stand in the forcing: "
            f"{'; '.join(shown)}. Look for feedback, a follower force, a coordinate that is not recorded, or one so "
            "heavy that it is an input.",
        )
