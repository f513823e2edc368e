"""The checks of a verdict that need no data: the doubts that a model's own terms, errors and warnings raise."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.derived.statics import at_rest
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, Part, is_linear
from stochlag.mechanics.number_words import percent
from stochlag.mechanics.verdict import Check, Grade
from stochlag.validation.weights import DOUBTS, FINE_DETAIL, by_weight

_SIGNIFICANT = 3  # standard errors, within which a friction could hide
_NOTABLE_DAMPING = 0.01  # ratio. Most structures have about so much
_NOTABLE_SHIFT = 0.02  # of a frequency. Of 690 simulated oscillators that were otherwise good, three had more
_COARSE = 0.05  # a tolerance. A flaw that still shows through so much noise is no fine detail
_HIGH_POWER = 5  # a third power is the usual first sign of a spring that is not symmetric


def doubts_about(model: Model) -> Iterator[Check]:
    """Yield those of these checks that fail. Each makes the grade `fair`."""
    for check in (of_the_potential, of_the_warnings, of_the_tolerance, of_a_missing_friction, of_the_near_rival):
        yield from check(model)


def of_a_missing_friction(model: Model) -> Iterator[Check]:
    """Yield a check if one mass has no friction, and the record could hide a notable one.

    Under a random force of the strength σ, a time T tells the damping ratio to within σ / (2 ω v √T).
    """
    data, found = model.details.get("data", {}), modes(model)
    if model.dissipation or model.states or len(model.coordinates) > 1 or not found or "spread" not in data:
        return
    (name,), parts = model.coordinates, uncertain(model)
    usual = at_rest(parts, np.array([data["mean"][name]]))
    volatility = np.sqrt(np.abs(parts.variance[0].value(usual))) / parts.mass[0][0].value(usual)
    speed, duration = data["spread"][f"{name}_t"], data["samples"] * data["step"]
    hidden = _SIGNIFICANT * volatility / (4 * np.pi * found[0].frequency * speed * np.sqrt(duration))
    if hidden > _NOTABLE_DAMPING:
        finding = f"it has no friction, and this record could hide a damping ratio of {percent(hidden)}"
        yield Check("friction", Grade.FAIR, finding)


def of_the_tolerance(model: Model) -> Iterator[Check]:
    """Yield a check if a model needed so large a tolerance that this hides its harmonics, or its drive's decay."""
    tolerance = model.details.get("tolerance") or 0.0
    is_the_users = model.details.get("settings", {}).get("tolerance") is not None
    if tolerance < 2 * _COARSE or is_the_users:
        return
    needs = f"it needs a tolerance of {percent(tolerance)}"
    if not is_linear(model):
        yield Check("tolerance", Grade.FAIR, f"{needs}, at which its nonlinear terms may be far off")
    elif any(block.kind == "drive" for block in model.blocks):
        yield Check("tolerance", Grade.FAIR, f"{needs}, at which a mode that decays slowly can pass for its drive")


def of_the_near_rival(model: Model) -> Iterator[Check]:
    """Yield a check if terms that nearly paid would give one mass quite another frequency. They may well be real."""
    rival, found = model.details.get("near_rival"), modes(model)
    if rival and len(found) == 1:
        shift = abs(rival["frequency_shifts"][0] or 0.0) / found[0].frequency  # a stored NaN is None
        if shift > _NOTABLE_SHIFT:
            yield Check("rival", Grade.FAIR, f"a term that nearly paid would move its frequency by {percent(shift)}")


def of_the_potential(model: Model) -> Iterator[Check]:
    """Yield a check if the potential falls without bound by a high odd power.

    No spring is so. A polynomial takes that form where it stands in for a stop or a kink on one side.
    """
    for position in map(symbol, model.coordinates):
        shapes = [term.expression for term in model.terms if term.part == Part.LAGRANGIAN]
        powers = [shape for shape in shapes if shape.free_symbols == {position} and shape.is_polynomial(position)]
        degree = max((sp.degree(shape, position) for shape in powers), default=0)
        if degree >= _HIGH_POWER and degree % 2:
            finding = f"its potential ends in the power {degree} of {position}, which may stand in for a stop"
            yield Check("potential", Grade.FAIR, finding)


def of_the_warnings(model: Model) -> Iterator[Check]:
    """Yield a check if the fit's own tests doubt the model. They look one step ahead, and see finer flaws."""
    excused = FINE_DETAIL if 0 < (model.details.get("tolerance") or 0) < _COARSE else set()
    codes = dict.fromkeys(caution.code for caution in by_weight(model.warnings))
    doubts = [DOUBTS[code] for code in codes if code in DOUBTS and code not in excused]
    if doubts:
        yield Check("warnings", Grade.FAIR, " and ".join(doubts[:2]))
