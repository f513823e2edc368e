"""What may happen in a stretch of a record."""

from enum import StrEnum
from typing import NamedTuple


class Activity(StrEnum):
    AT_REST = "at rest"
    HANDLED = "handled"
    STRUCK = "struck"
    DECAYING = "decaying freely"
    SHAKEN = "shaken"

    @property
    def is_motion(self) -> bool:
        """Whether the system moves by its own law, so that the stretch can be fitted."""
        return self in (Activity.DECAYING, Activity.SHAKEN)


class Episode(NamedTuple):
    activity: Activity
    start: float  # both are times
    end: float


Beginning = tuple[Activity, int]  # of an episode, which lasts until the next one begins
