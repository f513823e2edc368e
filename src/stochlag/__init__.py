"""The Lagrangian and the noise of a randomly shaken system, from its recordings."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stochlag.errors import StochlagError

if TYPE_CHECKING:
    from stochlag.api import discover
    from stochlag.mechanics.model import Model

__all__ = ["Model", "StochlagError", "discover"]
__version__ = "0.1.0"

_HOMES = {"Model": "stochlag.mechanics.model", "discover": "stochlag.api"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command and each job pay only for what they need.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'stochlag' has no attribute {name!r}")
