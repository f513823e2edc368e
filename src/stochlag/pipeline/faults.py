"""A system with a fault of its instruments or its force, and what a discovery made of that fault."""

from collections.abc import Mapping
from typing import Any

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import time_name
from stochlag.mechanics.model import Model
from stochlag.mechanics.system import System


def with_fault(system: System, changes: Mapping[str, Any], size: float, source: str = "") -> System:
    values = system.model_dump(mode="json", exclude_defaults=True) | dict(changes)
    return System.of(values | {"parameters": values.get("parameters", {}) | {"size": size}}, source)


def kinds_of_blocks(model: Model) -> set[str]:
    """A system file writes a drive into the forcing, and a discovery has it among the blocks too."""
    time = symbol(time_name(model.coordinates, model.inputs))
    drives = {"drive" for term in model.terms if term.expression.has(time)}
    return drives | {block.kind for block in model.blocks}
