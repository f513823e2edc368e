"""A record's episodes in words."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from stochlag.mechanics.model import Model
from stochlag.mechanics.number_words import is_in_seconds

_MOST_LINES = 16


def episode_lines(model: Model) -> list[str]:
    """Return the lines on the episodes that are stored with a model."""
    return describe_episodes(model.details.get("episodes", []), is_in_seconds(model))


def describe_episodes(episodes: Sequence[dict[str, Any]], in_seconds: bool) -> list[str]:
    """Return a line for each episode, with its times. A record that is all one motion gets none."""
    lines, unit = [], " s" if in_seconds else ""
    for number, of_a_record in groupby(episodes, key=lambda episode: episode["record"]):
        own = list(of_a_record)
        if len(own) == 1:
            continue
        label = f"record {number}, " if episodes[0]["record"] != episodes[-1]["record"] else ""
        shortest = min(episode["end"] - episode["start"] for episode in own)
        decimals = int(np.clip(1 - np.floor(np.log10(max(shortest, 1e-12))), 0, 12))  # two digits of the shortest
        for episode in own:
            times = f"{episode['start']:.{decimals}f} to {episode['end']:.{decimals}f}{unit}"
            lines.append(f"{label}{times}: {episode['activity']}")
    more = len(lines) - _MOST_LINES
    return lines if more <= 0 else [*lines[:_MOST_LINES], f"and {more} more"]
