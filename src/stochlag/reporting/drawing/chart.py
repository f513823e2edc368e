"""What a chart shows, whoever draws it: `svg.py` for a page, and `plotting.py` for Matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar

import numpy as np

MOST_SHOWN = 3  # coordinates or channels of one model


class Source(StrEnum):
    """Where a curve comes from, which decides its colour."""

    DATA = "data"
    MODEL = "model"
    GUIDE = "guide"


@dataclass(frozen=True)
class Curve:
    """A line, which breaks at a NaN. With `upper` it is a band."""

    source: Source
    x: np.ndarray
    y: np.ndarray
    upper: np.ndarray | None = None
    is_dots: bool = False
    is_broad: bool = False  # so that it still shows where another lies on it


@dataclass(frozen=True)
class Chart:
    """Some curves on one pair of axes."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    logarithmic: str = ""  # which axes are logarithmic: "y" or "xy"
    marks: Sequence[tuple[float, str]] = ()  # places along x, each with its label
    spans: Sequence[tuple[float, float, str]] = ()  # stretches of x that are shaded, each with its label
    is_wide: bool = False  # it takes a whole row, on a screen with room for two charts
    is_counted: bool = False  # x counts things, so its ticks are whole numbers


@dataclass(frozen=True)
class Map:
    """Values as colours, on an even grid."""

    title: str
    x_label: str
    y_label: str
    colour_label: str
    x: np.ndarray
    y: np.ndarray
    values: np.ndarray  # over (y, x)
    limits: tuple[float, float]  # of the colours
    colours: str  # Matplotlib's name for them
    is_to_scale: bool = False  # both axes are lengths in one unit, so that a circle must look round
    is_wide: ClassVar[bool] = False


def band(source: Source, x: np.ndarray, middle: np.ndarray, std: np.ndarray) -> Curve:
    """Return the band that reaches two standard deviations to each side of a curve."""
    return Curve(source, x, middle - 2 * std, middle + 2 * std)


def extremes(values: np.ndarray, groups: int) -> np.ndarray:
    """Return the indices of the lowest and the highest finite value in each of so many groups of neighbours, in order.

    They outline a curve that has more points than a chart can show. Every n-th point alone would show false beats.
    """
    finite = np.flatnonzero(np.isfinite(values))
    if not len(finite):
        return finite
    pieces = np.array_split(finite, min(groups, len(finite)))
    return np.unique([piece[extreme(values[piece])] for piece in pieces for extreme in (np.argmin, np.argmax)])
