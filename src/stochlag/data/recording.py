"""`Recording`, which every reader gives and every stage takes, and the `Batch` in which its values are loaded."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from stochlag.mechanics.domain import PLANE, Domain

FORMAT = 1  # of the datasets that stochlag writes
_FEWEST_STAMPS = 2000  # of a run in a sample


@dataclass(frozen=True, eq=False)
class Batch:
    """Realizations that share a time axis. A batch is its own loader, for data that are in memory."""

    first: int  # the number of its first realization in the whole recording
    time: np.ndarray  # finite and strictly rising; in seconds where the unit is known
    signals: Mapping[str, np.ndarray]  # float64 over (realization, time[, x[, y]]); NaN where nothing was measured

    def __call__(self) -> Self:
        return self

    def __len__(self) -> int:
        return len(next(iter(self.signals.values())))

    def part(self, rows: slice = slice(None), during: slice = slice(None)) -> "Batch":
        """Return a view of some realizations during some of the time."""
        signals = {name: values[rows, during] for name, values in self.signals.items()}
        return Batch(self.first + (rows.start or 0), self.time[during], signals)

    def level(self, name: str) -> np.ndarray:
        """Return an input of the first realization over time. A field's may have been logged at each sensor."""
        return self.signals[name][0].reshape(len(self.time), -1).mean(axis=1)

    def liveliest_sensor(self, name: str) -> int:
        """Return the sensor at which a field moves most in the first realization, as numbered in a flattened frame."""
        frames = self.signals[name][0].reshape(len(self.time), -1)
        read = np.flatnonzero(np.isfinite(frames).any(axis=0))
        return int(read[np.nanvar(frames[:, read], axis=0).argmax()]) if len(read) else 0

    def copy(self) -> "Batch":
        """Return a copy which, unlike a `part`, does not keep a larger batch in memory."""
        return Batch(self.first, self.time.copy(), {name: values.copy() for name, values in self.signals.items()})


@dataclass(frozen=True, eq=False)
class Recording:
    """Realizations of one system, loaded a batch at a time so that they need not fit in memory.

    The signals are the channels, the inputs and the conditions.
    """

    coordinates: tuple[str, ...]
    loaders: tuple[Callable[[], Batch], ...]  # in the order of the realizations; picklable, for Dask's workers
    realizations: int
    samples: int  # time stamps, summed over the realizations
    channels: tuple[str, ...]  # each reads a coordinate q, and is named q, q_t or q_tt
    inputs: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()
    space: np.ndarray | None = None  # a field's sensor places, strictly rising
    units: Mapping[str, str] = field(default_factory=dict)  # by signal, "time", "x" and "y"
    notes: tuple[str, ...] = ()  # how the files were read, a line each
    rate: float = 0.0  # the usual one, for the notes
    first: int = 0  # the number of the first realization: a shard's may be above 0
    epoch: float = 0.0  # what the file's clock showed at the time 0 of its first record
    conditions: tuple[str, ...] = ()  # signals that are constant within each realization, and differ between them
    across: np.ndarray | None = None  # a sheet's places along y. Its long realizations span several batches each

    @property
    def has_velocities(self) -> bool:
        """Whether both the position and the velocity of every coordinate are read."""
        return all(name in self.channels and f"{name}_t" in self.channels for name in self.coordinates)

    @property
    def given(self) -> tuple[str, ...]:
        """The signals that do not depend on the motion: the inputs and the conditions."""
        return *self.inputs, *self.conditions

    @property
    def places(self) -> dict[str, np.ndarray]:
        """The sensors' places along each axis."""
        return places_by_axis(self.space, self.across)

    @property
    def domain(self) -> Domain:
        return Domain.of(len(self.places))

    @property
    def is_field(self) -> bool:
        return self.domain.is_field

    @property
    def sensors(self) -> int:
        """The number of values that a channel has at one time."""
        return math.prod(map(len, self.places.values()))

    def place_of(self, sensor: int) -> str:
        """Return where a sensor is, in words. They are numbered as in a flattened frame."""
        indices = np.unravel_index(sensor, [len(places) for places in self.places.values()])
        return ", ".join(
            f"{axis} = {places[index]:.3g} {self.units.get(axis, '')}".rstrip()
            for (axis, places), index in zip(self.places.items(), indices, strict=True)
        )

    def batches(self) -> Iterator[Batch]:
        """Load the batches, one at a time."""
        return (load() for load in self.loaders)

    def through(self, change: Callable[[Batch], Batch], **fields: Any) -> Self:
        """Return the recording with some fields replaced, whose batches pass through `change` as they are loaded."""
        return replace(self, loaders=tuple(partial(_changed, change, load) for load in self.loaders), **fields)

    def leading(self, samples: int, realizations: int) -> Self:
        """Load the fewest first realizations that number at least `realizations` and hold `samples` time stamps."""
        batches: list[Batch] = []
        count = stamps = 0
        for batch in self.batches():
            wanted = max(realizations - count, -(-(samples - stamps) // len(batch.time)))
            taken = batch.part(slice(0, wanted))
            batches.append(taken)
            count += len(taken)
            stamps += len(taken) * len(taken.time)
            if count >= realizations and stamps >= samples:
                break
        return replace(self, loaders=tuple(batches), realizations=count, samples=stamps)

    def sample(self, samples: int, realizations: int) -> Self:
        """Load a part of about `samples` time stamps that stands for the whole recording.

        It is the `leading` realizations. If the runs differ in their conditions, it is an equal share of each run.
        """
        if not self.conditions:
            return self.leading(samples, realizations)
        length = max(samples // self.realizations, _FEWEST_STAMPS)
        batches = tuple(batch.part(during=slice(length)).copy() for batch in self.batches())
        return replace(self, loaders=batches, samples=sum(len(batch) * len(batch.time) for batch in batches))


def places_by_axis(space: Any, across: Any = None) -> dict[str, np.ndarray]:
    """Return the places along x and along y, by the names of those axes that there are."""
    pairs = zip(PLANE.axes, (space, across), strict=True)
    return {axis: np.asarray(places) for axis, places in pairs if places is not None}


def _changed(change: Callable[[Batch], Batch], load: Callable[[], Batch]) -> Batch:
    return change(load())
