"""The Lagrangian and the noise of a randomly shaken system, from its recordings."""

from typing import TYPE_CHECKING, Any

from stochlag.errors import StochlagError
from stochlag.version import __version__ as __version__

if TYPE_CHECKING:
    from stochlag.api import Model, discover

__all__ = ["Model", "StochlagError", "discover"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command and each job pay only for what they need.
    if name in __all__:
        from stochlag import api

        return getattr(api, name)
    raise AttributeError(f"module 'stochlag' has no attribute {name!r}")
