"""A system with a fault of its instruments or its force, and what a discovery made of that fault."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stochlag.measurement.kind import ForceKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import time_name
from stochlag.mechanics.model import Model
from stochlag.storage.system_file import System


def with_fault(system: System, changes: Mapping[str, Any], size: float, source: str = "") -> System:
    """Return the system with some keys replaced, and with `size` for its parameter of that name."""
    values = system.model_dump(mode="json", exclude_defaults=True) | dict(changes)
    return System.of(values | {"parameters": values.get("parameters", {}) | {"size": size}}, source)


def kinds_of_blocks(model: Model) -> set[str]:
    """Return the kinds of block that a model has, in a form that compares between a truth and a discovery.

    A system file writes a drive into the forcing, and a discovery has it among the blocks too.
    """
    time = symbol(time_name(model.coordinates, model.inputs))
    drives = {"drive" for term in model.terms if term.expression.has(time)}
    kinds = drives | {block.kind for block in model.blocks}
    hides_the_zero = any(KINDS[kind].hides_zero for kind in kinds)  # an offset then stands for the rest position
    return kinds - {"offset"} if hides_the_zero else kinds


def about_rest(model: Model, system: System) -> Model:
    """Return the model in coordinates about its rest position, if the true sensor's zero drifts or jumps.

    The rest position in the readings then moves too, and that must not count as a false term.
    """
    if kinds_of_blocks(system.model).isdisjoint({"drift", "jump"}):
        return model
    back = {symbol(name): symbol(name) + origin for name, (origin, _) in model.details["origin"].items()}
    return replace(model, terms=tuple(replace(term, expression=term.expression.xreplace(back)) for term in model.terms))


def incomparable_parameters(model: Model, system: System) -> set[str]:
    """Return the system's volatilities, if its force is coloured and the model's has another colour, or none.

    A volatility drives the force's filter, so with another filter it is another quantity.
    """
    true_colour, found_colour = _colours_of_force(system.model), _colours_of_force(model)
    return set(system.volatility.values()) if true_colour and true_colour != found_colour else set()


def _colours_of_force(model: Model) -> set[str]:
    return {block.kind for block in model.blocks if isinstance(KINDS[block.kind], ForceKind)}
