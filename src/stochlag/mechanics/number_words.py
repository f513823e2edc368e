"""Numbers as words for messages: a frequency or the period of a slow motion, a rounded value, and a percentage."""

import numpy as np

from stochlag.mechanics.model import Model

_SLOW = 0.01  # Hz. Below it, a reader expects a period
# Each unit of a period, in seconds, with the longest period that is given in it.
_UNITS = {"s": (1, 600), "min": (60, 180), "hours": (3600, 72), "days": (86_400, 1000), "years": (31_557_600, np.inf)}


def is_in_seconds(model: Model) -> bool:
    """Return whether the data's unit of time is known to be the second."""
    return model.details.get("data", {}).get("units", {}).get("time") == "s"


def period_unit(frequency: float, in_seconds: bool) -> tuple[str, float] | None:
    """Return the unit in which a slow motion's period is given, and its size in seconds; or None for a fast one."""
    if not (in_seconds and 0 < frequency < _SLOW):
        return None
    return next((name, size) for name, (size, longest) in _UNITS.items() if 1 / (frequency * size) <= longest)


def pace_words(frequency: float, in_seconds: bool, digits: int = 4) -> str:
    """Return words that can follow "at": "1.25 Hz", or "a period of 433 days"."""
    if unit := period_unit(frequency, in_seconds):
        name, size = unit
        return f"a period of {rounded_words(1 / (frequency * size), digits)} {name}"
    return f"{rounded_words(frequency, digits)} {'Hz' if in_seconds else 'cycles per unit of time'}"


def rounded_words(value: float, digits: int) -> str:
    """Return a number to so many significant digits, written out in full."""
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def percent(share: float, digits: int = 2) -> str:
    """Return a share as words such as "4.5 %"."""
    return f"{rounded_words(100 * share, digits)} %".replace("-", "−")
