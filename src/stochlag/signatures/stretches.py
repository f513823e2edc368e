"""Evenly sampled stretches of a recording, which are what every signature is computed from."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Stretch:
    """Records of one length, on an even clock. They hold NaN in their holes.

    The readings may have further axes in front. Every signature keeps those, so one call serves a measured record
    and all of its simulations.
    """

    readings: np.ndarray  # over (…, record, channel, time)
    inputs: np.ndarray  # over (record, input, time)

    @classmethod
    def stacked(cls, records: Iterable[tuple[np.ndarray, np.ndarray]]) -> list[Self]:
        """Return one stretch for each length, given each record's readings and inputs over (…, signal, time)."""
        by_length = defaultdict(list)
        for readings, inputs in records:
            by_length[readings.shape[-1]].append((readings, inputs))
        groups = (zip(*group, strict=True) for group in by_length.values())
        return [cls(np.stack(readings, axis=-3), np.stack(inputs)) for readings, inputs in groups]

    @property
    def length(self) -> int:
        return self.readings.shape[-1]

    def run(self, numbers: int | np.ndarray) -> Self:
        """Return the readings at these places of the first axis."""
        return replace(self, readings=self.readings[numbers])


class Sums:
    """The base of a dataclass whose fields are sums, so that those of two stretches add up to those of both."""

    def __add__(self, other: Self | int) -> Self:
        if isinstance(other, int):  # the zero that a sum of none is
            return self
        names = [field.name for field in fields(self)]  # type: ignore[arg-type]
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in names))

    __radd__ = __add__


def centred(rows: np.ndarray) -> np.ndarray:
    """Return each row less its mean along the last axis, with zeros in its holes."""
    is_known = np.isfinite(rows)
    if is_known.all():
        return rows - rows.mean(axis=-1, keepdims=True)
    filled = np.where(is_known, rows, 0.0)
    mean = filled.sum(axis=-1, keepdims=True) / is_known.sum(axis=-1, keepdims=True).clip(1)
    return np.where(is_known, rows - mean, 0.0)


def by_bin(values: np.ndarray, bins: np.ndarray, count: int) -> np.ndarray:
    """Return the sums of real values over (…, sample) in each of `count` bins, over (…, bin)."""
    rows = bins.reshape(-1, bins.shape[-1])
    places = rows + count * np.arange(len(rows))[:, None]
    sums = np.bincount(places.ravel(), np.broadcast_to(values, bins.shape).ravel(), count * len(rows))
    return sums.reshape(*bins.shape[:-1], count)
