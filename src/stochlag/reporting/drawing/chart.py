"""What a chart shows, whoever draws it: `svg.py` for a page, and `plotting.py` for Matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

MOST_SHOWN = 3  # coordinates or channels of one model


class Source(StrEnum):
    """It decides the colour."""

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
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    logarithmic: str = ""  # the axes that are: "y" or "xy"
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


def band(source: Source, x: np.ndarray, middle: np.ndarray, std: np.ndarray) -> Curve:
    """Two standard deviations to each side."""
    return Curve(source, x, middle - 2 * std, middle + 2 * std)
