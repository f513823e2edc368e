"""What can be shown of a model whose details hold a number that is not known: NaN, infinite, or stored as null."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stochlag.errors import StochlagError
from stochlag.mechanics.model import Model

# Keys of a model's details
_WHOLES = ("spectra", "profile", "levels", "correlation_error")  # each is shown whole or not at all
_COLLECTIONS = ("residuals", "rivals", "lines", "episodes", "harmonics")  # whose entries are shown one by one
_BY_VARIABLE = ("range", "mean", "spread")  # in details["data"]
_FOR_SIMULATIONS = (*_BY_VARIABLE, "start", "step", "duration", "epoch")


def with_known_details(model: Model) -> Model:
    """Return the model without the details that hold an unknown number; or itself, if it has none.

    The printout and the charts call this first, so that none of their lines needs a check of its own.
    """
    details = {key: value for key, value in model.details.items() if key not in _WHOLES or _is_known(value)}
    details |= {key: _known_entries(details[key]) for key in _COLLECTIONS if key in details}
    if data := details.get("data"):
        details["data"] = data | {key: _known_entries(data[key]) for key in _BY_VARIABLE if key in data}
    return model if details == model.details else replace(model, details=details)


def check_account_of_the_data(model: Model) -> None:
    """Raise `StochlagError` if a number is unknown without which the model cannot be set beside data."""
    data = model.details.get("data", {})
    for key in _FOR_SIMULATIONS:
        if not _is_known(data.get(key, 0.0)):
            raise StochlagError(
                f"details.data.{key} of this model is not finite, so it cannot be set beside data; check the "
                "columns and fit again, or set report=false"
            )


def _known_entries(entries: Any) -> Any:
    """Return a mapping or a list without its entries that hold an unknown number."""
    if isinstance(entries, Mapping):
        return {key: entry for key, entry in entries.items() if _is_known(entry)}
    return type(entries)(filter(_is_known, entries))


def _is_known(data: Any) -> bool:
    """Return whether nested data hold no None, and only finite numbers."""
    if isinstance(data, Mapping):
        return all(map(_is_known, data.values()))
    if isinstance(data, list | tuple):
        return all(map(_is_known, data))
    return math.isfinite(data) if isinstance(data, float) else data is not None
