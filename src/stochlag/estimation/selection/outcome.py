"""A fit as a Model: its terms with errors and evidence, their nearest rivals, and the reasons for doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stochlag.estimation.fitting import Fit
from stochlag.estimation.scatter import Split, all_blocks
from stochlag.estimation.selection.search import Search, is_one_sided
from stochlag.estimation.selection.subsets import Moves
from stochlag.library.candidates import Candidate, kinetic
from stochlag.library.features import Features
from stochlag.library.operator import Operator, origin_in
from stochlag.library.weights import Bumps
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import PARTS, Caution, Model, Term
from stochlag.mechanics.polynomials import moved

TIE = 9.0  # in χ²


def model_of(search: Search, fit: Fit) -> Model:
    operator, origin = search.objective.operator, origin_in(fit.values)
    survey, near = operator.survey, search.around(fit)
    order = {each: k for k, each in enumerate(search.library.candidates)}
    terms = sorted(
        (each for each in fit.values if each.part in PARTS),
        key=lambda each: (PARTS.index(each.part), order.get(each, len(order))),
    )
    moves = near.regression.moves(near.current)
    evidence = {
        near.parameters[k]: float(rise - moves.misfit)
        for k, rise in zip(moves.members, moves.dropped, strict=True)
        if k not in near.kept
    }

    widening = np.sqrt(all_blocks(fit).inflation)
    widened = replace(fit, covariance=fit.covariance * widening * widening[:, None])
    values, slopes = _in_units_of_force(search, fit, terms)
    covariance = slopes @ widened.covariance @ slopes.T
    pairs = {each: operator.touched(each) for each in fit.values if each.part == "correlation"}
    rho, rho_error = np.eye(len(survey.coordinates)), np.zeros((len(survey.coordinates),) * 2)
    for each, (i, j) in pairs.items():
        rho[i, j] = rho[j, i] = np.tanh(fit.values[each])
        rho_error[i, j] = rho_error[j, i] = widened.error(each) * (1 - rho[i, j] ** 2)
    plain = [k for k, each in enumerate(near.parameters) if each.part in PARTS and not is_one_sided(each)]
    details = {
        "candidates": {part: _labels(search.library.candidates, part, origin) for part in PARTS},
        "origin": {
            name: [value, widened.error(each)]
            for each, value in fit.values.items()
            if each.part == "origin"
            for name in [each.coordinate]
        },
        "rivals": list(
            rivals(
                operator, near.parameters, moves, plain, near.kept, origin, max(search.inflation.values(), default=1.0)
            )
        ),
        "correlation_error": rho_error.tolist(),
    }
    return Model(
        survey.coordinates,
        tuple(
            Term(
                each.part,
                moved(each.expression, origin),
                value,
                float(np.sqrt(covariance[k, k])),
                each.coordinate,
                evidence.get(each),
            )
            for k, (each, value) in enumerate(zip(terms, values, strict=True))
        ),
        survey.inputs,
        survey.angles,
        survey.is_field,
        rho.tolist() if pairs else None,
        covariance.tolist(),
        {str(each.coordinate): float(np.sqrt(value)) for each, value in fit.values.items() if each.part == "sensor"},
        (*_couplings(search, fit), *_disagreements(search, fit)),
        details | (_profile(search, fit) if survey.is_field else {}),
    )


def rivals(
    operator: Operator,
    candidates: Sequence[Candidate],
    moves: Moves,
    offered: Sequence[int],
    kept: Sequence[int],
    origin: dict[str, float],
    inflation: float = 1.0,
) -> Iterator[dict[str, Any]]:
    """For each term, the two that would best take its place, unless that is the same model in other words."""
    chosen = [candidates[k] for k in moves.members if candidates[k].moves]
    for row, member in enumerate(moves.members):
        if member in kept or candidates[member].part not in PARTS:
            continue
        excess = (moves.swapped[row] - moves.misfit) / inflation
        nearest = sorted(
            (k for k in offered if np.isfinite(excess[k]) and candidates[k].part == candidates[member].part),
            key=excess.__getitem__,
        )
        others = (
            k for k in nearest if not (abs(excess[k]) < 1 and _is_spanned(operator, candidates[k], chosen, origin))
        )
        for k, _ in zip(others, range(2), strict=False):
            yield {
                "part": candidates[k].part,
                "term": text_of(moved(candidates[k].expression, origin)),
                "instead_of": text_of(moved(candidates[member].expression, origin)),
                "excess": float(excess[k]),
                "tie": bool(excess[k] < TIE),
            }


def _is_spanned(operator: Operator, term: Candidate, chosen: list[Candidate], origin: dict[str, float]) -> bool:
    if not term.moves:
        return False
    near = [each for each in chosen if set(operator.touched(each)) & set(operator.touched(term))]
    matrix = Features.of(operator, [term, *near]).matrix([term, *near], origin).reshape(-1, len(near) + 1)
    matrix = matrix[matrix.any(axis=1)]
    matrix /= np.abs(matrix).max(axis=0)
    return bool(np.linalg.matrix_rank(matrix, 1e-12) == np.linalg.matrix_rank(matrix[:, 1:], 1e-12))


def _labels(candidates: Sequence[Candidate], part: str, origin: dict[str, float]) -> list[str]:
    return list(dict.fromkeys(text_of(moved(each.expression, origin)) for each in candidates if each.part == part))


def _in_units_of_force(search: Search, fit: Fit, terms: list[Candidate]) -> tuple[list[float], np.ndarray]:
    """The coefficients, and their slopes in the free parameters. A variance is fitted for a unit mass."""
    values, slopes = [], np.zeros((len(terms), len(fit.free)))
    for k, each in enumerate(terms):
        own = kinetic(str(each.coordinate))
        mass = 2 * fit.values[own] if each.part == "variance" and each not in search.library.fixed else 1.0
        values.append(fit.values[each] * mass**2)
        if each in fit.free:
            slopes[k, fit.free.index(each)] = mass**2
            if each.part == "variance" and own in fit.free:
                slopes[k, fit.free.index(own)] = 4 * mass * fit.values[each]
    return values, slopes


def _couplings(search: Search, fit: Fit) -> Iterator[Caution]:
    origin = origin_in(fit.values)
    shown = [
        f"{value:.3g}·({text_of(moved(each.expression, origin))}) on {each.coordinate}"
        for each, value in fit.values.items()
        if is_one_sided(each)
    ]
    if shown:
        yield Caution(
            "not_lagrangian",
            f"No masses make the couplings reciprocal, so no Lagrangian holds them, and they stand in the forcing: "
            f"{'; '.join(shown[:8])}{'; …' * (len(shown) > 8)}. Look for feedback, a follower force, a coordinate "
            "that is not recorded, or one so heavy that it is an input.",
        )


def _disagreements(search: Search, fit: Fit) -> Iterator[Caution]:
    space = search.objective.operator.survey.space
    for axis, code, among, remedy in (
        (0, "varies_along_length", "along the length", "Fit each stretch alone, or add terms in x with library.extra."),
        (1, "realizations_differ", "between the realizations", "Check that they record one system, or fit them apart."),
        (
            2,
            "parts_differ",
            "between the parts of the record",
            "The system may drift, or a term be missing; fit the parts apart.",
        ),
    ):
        split = Split(fit, (axis,))
        if not split.differs:
            continue
        values, errors = split.estimates()
        centre = np.array([fit.values[fit.free[k]] for k in split.places])
        scores = (values - centre) / errors
        worst = int(np.sum(scores**2, axis=0).argmax())
        term, where = fit.free[split.places[worst]], ""
        told = errors[:, worst] < 5 * errors[:, worst].min()
        if axis == 0 and space:
            x = _section_places(space, len(values))
            where = f", most near x = {x[np.abs(scores[:, worst]).argmax()]:.3g}"
        yield Caution(
            code,
            f"The coefficients differ {among}: that of {text_of(term.expression)} in the "
            f"{term.part.replace('lagr', 'Lagr')} runs from {values[told, worst].min():.4g} to "
            f"{values[told, worst].max():.4g}{where}. The error bars are widened to this scatter. {remedy}",
        )


def _profile(search: Search, fit: Fit) -> dict[str, Any]:
    split = Split(fit, (0,))
    if not split.places:
        return {}
    values, errors = split.estimates()
    terms = [
        {
            "part": each.part,
            "term": text_of(each.expression),
            "coefficient": values[:, k].tolist(),
            "std_error": errors[:, k].tolist(),
        }
        for k, each in enumerate(fit.free[place] for place in split.places)
    ]
    return {
        "profile": {"x": _section_places(search.objective.operator.survey.space or [], len(values)), "terms": terms}
    }


def _section_places(space: list[float], sections: int) -> list[float]:
    middles = np.array(space)[Bumps.along(tuple(space)).sensors]
    if len(middles) != sections:
        middles = np.linspace(middles[0], middles[-1], 2 * sections + 1)[1::2]
    return middles.tolist()
