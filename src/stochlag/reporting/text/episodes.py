"""A record's episodes in words."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from stochlag.mechanics.model import Model
from stochlag.mechanics.pace import is_in_seconds

_MOST_LINES = 16


def episode_lines(model: Model) -> list[str]:
    return lines_of(model.details.get("episodes", []), " s" if is_in_seconds(model) else "")


def lines_of(episodes: Sequence[dict[str, Any]], unit: str) -> list[str]:
    """Return a line for each episode, with its times. A record that is all one motion gets none."""
    lines = []
    for number, of_a_record in groupby(episodes, key=lambda episode: episode["record"]):
        own = list(of_a_record)
        label = f"record {number}, " if episodes[0]["record"] != episodes[-1]["record"] else ""
        shortest = min(episode["end"] - episode["start"] for episode in own)
        digits = int(np.clip(1 - np.floor(np.log10(max(shortest, 1e-12))), 0, 12))
        if len(own) > 1:
            lines += [
                f"{label}{each['start']:.{digits}f} to {each['end']:.{digits}f}{unit}: {each['activity']}"
                for each in own
            ]
    more = len(lines) - _MOST_LINES
    return lines if more <= 0 else [*lines[:_MOST_LINES], f"and {more} more"]
