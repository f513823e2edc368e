"""The scale of a model. The motion tells only the ratios of the masses, so the first mass must be given."""

from dataclasses import replace
from typing import Any

import numpy as np

from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Caution, Model, Part, Term
from stochlag.mechanics.variation import velocity

_MOST_NAMED = 6  # coordinates in a message


def given_mass(model: Model) -> float | None:
    """Return the setting `mass` with which a model was found, or None if none was given."""
    return model.details.get("settings", {}).get("mass")


def with_mass(model: Model, mass: float) -> Model:
    """Return a model of the same motion, whose first kinetic term is mass · q_t²/2.

    Multiplying the equation of motion by a factor changes nothing. So L, R and the forcing take that factor, and the
    variance σ² of the random force takes its square.
    """
    kinetic = _kinetic_term(model, model.coordinates[0])
    factor = mass / (2 * kinetic.coefficient) if kinetic else mass
    factors = np.array([_factor_of(term.part, factor) for term in model.terms] + [1.0] * len(model.parameters))
    terms = [
        replace(term, coefficient=float(own * term.coefficient), std_error=float(own * term.std_error))
        for term, own in zip(model.terms, factors, strict=False)
    ]
    covariance = model.covariance and (np.array(model.covariance) * np.outer(factors, factors)).tolist()
    blocks = [_scaled_drive(block, factor) if block.kind == "drive" else block for block in model.blocks]
    details = dict(model.details)
    if profile := details.get("profile"):
        details["profile"] = profile | {"terms": [_scaled_profile(term, factor) for term in profile["terms"]]}
    return replace(model, terms=tuple(terms), covariance=covariance, blocks=tuple(blocks), details=details)


def assumed_mass_warnings(model: Model) -> list[Caution]:
    """Return a warning if some coordinate's mass is a convention, and was not fitted. The model has unit mass."""
    first, *others = model.coordinates
    kinetic = {name: _kinetic_term(model, name) for name in others}
    assumed = [name for name, term in kinetic.items() if term and (term.coefficient, term.std_error) == (0.5, 0.0)]
    if not assumed:
        return []
    if len(assumed) > _MOST_NAMED:
        assumed[_MOST_NAMED:] = ["others"]
    message = (
        f"Nothing couples {', '.join(assumed)} to {first}, so the data cannot compare their masses, and each was given "
        f"the mass of {first}. The motion is right all the same. If a mass differs, multiply that coordinate's terms "
        "by the ratio, and its variance by the ratio's square."
    )
    return [Caution("assumed_mass", message)]


def _kinetic_term(model: Model, name: str) -> Term | None:
    """Return the term q_t² of a coordinate, or None if it has none."""
    wanted = Part.LAGRANGIAN, velocity(name) ** 2
    return next((term for term in model.terms if (term.part, term.expression) == wanted), None)


def _factor_of(part: str, factor: float) -> float:
    """Return the factor on a part's coefficients, where the equation of motion is multiplied by `factor`."""
    return factor**2 if part == Part.VARIANCE else factor


def _scaled_drive(block: BlockRecord, factor: float) -> BlockRecord:
    """Return a drive with its two amplitudes scaled. They are forces, which no other block's values are."""

    def scaled(numbers: Any) -> dict[str, float]:
        return {name: number if name == "frequency" else factor * number for name, number in numbers.items()}

    return replace(block, values=scaled(block.values), errors=scaled(block.errors))


def _scaled_profile(term: dict[str, Any], factor: float) -> dict[str, Any]:
    """Return the record of a field's coefficient along its length, scaled."""
    own = _factor_of(term["part"], factor)
    return term | {key: [own * number for number in term[key]] for key in ("coefficient", "std_error")}
