"""Readings in one long row, as the filter takes them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

_ENOUGH_STEPS = 10_000  # to tell the usual one


@dataclass(frozen=True, eq=False)
class Observations:
    """The time stamps of all records, with the scales that the filter needs to start and to smooth its jumps."""

    stamps: np.ndarray  # of `stamp_layout`: the time stamps of one record after another
    scales: Mapping[str, float]  # the usual size of each position, velocity, channel and input
    angles: tuple[str, ...]  # the channels that are periodic
    frequency: float  # of the fastest motion, in radians per unit of time
    sampling_step: float  # the usual time between two samples

    def __len__(self) -> int:
        return len(self.stamps)

    @cached_property
    def usual_step(self) -> float:
        """The median time between two stamps. It is shorter than the sampling step where that has been divided."""
        steps = self.stamps["step"][:_ENOUGH_STEPS]
        return float(np.median(steps[steps > 0])) if steps.any() else self.sampling_step

    @cached_property
    def longest_step(self) -> float:
        return float(self.stamps["step"].max(initial=0.0))

    def where(self, kept: np.ndarray) -> Self:
        """Return a copy of the `kept` stamps, with a new start after each that is left out."""
        stamps = self.stamps.compress(kept)
        stamps["is_start"] |= np.r_[True, ~kept[:-1]][kept]
        stamps["step"][stamps["is_start"]] = 0.0
        return replace(self, stamps=stamps)

    @property
    def time(self) -> np.ndarray:
        """The time of each stamp. It is kept as the last of the inputs."""
        return self.stamps["inputs"][:, 2, -1]

    def records(self) -> list[slice]:
        """Return the slice of the stamps that each record takes."""
        edges = [0, *(np.flatnonzero(np.diff(self.stamps["record"])) + 1).tolist(), len(self)]
        return [slice(first, last) for first, last in pairwise(edges)]

    def subdivided(self, parts: np.ndarray) -> Self:
        """Return a copy with each step cut into so many equal parts. The stamps that this adds have no readings."""
        if (parts == 1).all():
            return self
        origin = np.repeat(np.arange(len(self)), parts)  # the old stamp whose step each new one divides
        number = np.arange(len(origin)) - (np.cumsum(parts) - parts)[origin]  # of each part within its step
        parts = parts[origin]
        stamps = self.stamps.take(origin)
        stamps["step"] /= parts
        stamps["is_sample"] = number == parts - 1
        stamps["resets"] &= stamps["is_sample"]
        stamps["readings"][~stamps["is_sample"]] = np.nan
        # The inputs follow the parabola through the whole step's three values.
        inputs = stamps["inputs"]
        for column in range(inputs.shape[-1]):
            start, middle, end = inputs[:, :, column].T.copy()
            for k, place in enumerate((0, 0.5, 1)):
                inputs[:, k, column] = on_parabola(start, middle, end, (number + place) / parts)
        return replace(self, stamps=stamps)

    def segments(self, longest: int) -> list[np.ndarray]:
        """Return the stamps in pieces of about `longest` at most. The filter starts anew on each."""
        count = math.ceil(len(self) / longest)
        starts = np.flatnonzero(self.stamps["is_start"])
        samples = np.flatnonzero(self.stamps["is_sample"])
        edges = {0, len(self)}
        for wanted in np.arange(1, count) * len(self) // count:
            nearest_start = starts[np.abs(starts - wanted).argmin()]
            if abs(nearest_start - wanted) < longest / 4:  # a cut there loses nothing
                edges.add(nearest_start)
            else:
                edges.add(samples[np.searchsorted(samples, wanted)])
        return [self.stamps[first:last] for first, last in pairwise(sorted(edges))]


def on_parabola(start: np.ndarray, middle: np.ndarray, end: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Return the value at s of the parabola that has these three values at s = 0, ½ and 1."""
    bulge = middle - (start + end) / 2
    return start + s * (end - start + 4 * bulge * (1 - s))
