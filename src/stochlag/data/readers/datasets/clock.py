"""A dataset's time. Its stamps may not fit in memory, so they are searched by bisection and read in stretches."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from stochlag.data.readers.datasets.values import chunk_length, header_of, load_values, single_numbers
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.size_limits import check_size
from stochlag.data.readers.stamps import epoch_of, note_on_unit, seconds_of, snap_to_even_clock
from stochlag.data.readers.variables import scalars_of, stated_rate
from stochlag.data.readers.window import FEWEST_SAMPLES, Window, missed_window, note_on_window, shown_unit
from stochlag.errors import StochlagError
from stochlag.settings import Settings

_NO_HEADER = Header.of("")
_LOOKAHEAD = 2**21  # stamps after a missing one that must be missing too, for it to be the record's end


def clock_name(
    dataset: xr.Dataset, along: Hashable, taken: Collection[Hashable], settings: Settings
) -> Hashable | None:
    """Return the variable that holds the stamps, if one does. Those that are `taken` have another role."""
    names = [name for name in dataset.variables if dataset[name].dims == (along,) and name not in taken]
    if settings.time:
        return next((name for name in names if str(name) == settings.time), None)
    return next((name for name in names if name == along or header_of(dataset, name).is_time), None)


@dataclass(frozen=True, eq=False)
class Clock:
    """The times of the samples along one dimension, from their stamps or from a rate."""

    along: Hashable
    used: range  # the numbers of the samples that are read
    stamps: xr.Variable | None = None  # of all samples
    header: Header = _NO_HEADER
    rate: float = 0.0  # where there are no stamps

    @classmethod
    def of(cls, dataset: xr.Dataset, name: Hashable | None, along: Hashable, settings: Settings) -> Self:
        """Return the clock from the setting `rate`, or else from the variable `name`, or else from a stated rate."""
        samples = range(dataset.sizes[along])
        if settings.rate:
            return cls(along, samples, rate=settings.rate)
        if name is not None and dataset[name].dtype.kind in "iufmM":
            stamps = dataset[name].variable
            check_size(cells=chunk_length(stamps, along))
            return cls(along, range(_count_written(stamps)), stamps, header_of(dataset, name))
        if rate := stated_rate(scalars_of("", dataset.attrs) + single_numbers(dataset)):
            return cls(along, samples, rate=rate)
        raise StochlagError(f"the dimension {along} has no times; give the sampling rate as rate=HZ")

    def within(self, window: Window) -> Self:
        """Return the clock of the samples that lie in a window."""
        first, last = self._shown(self.used[0]), self._shown(self.used[-1])
        if not first <= last:
            raise StochlagError("time does not advance from its first value to its last; sort it, or give rate=HZ")
        wider = window.widened((last - first) / len(self.used))
        start = bisect_left(self.used, wider.start, key=self._shown)
        stop = bisect_right(self.used, wider.end, key=self._shown)
        if stop - start < FEWEST_SAMPLES:
            raise missed_window(first, last, self._shown_unit)
        return replace(self, used=self.used[start:stop])

    def time(self, during: slice) -> np.ndarray:
        """Return the times of a stretch of the samples that are used, counted from the first that is used."""
        if self.stamps is None:
            return np.arange(during.start, during.stop) / self.rate
        numbers = self.used[during]
        raw = load_values(self.stamps[numbers.start : numbers.stop])
        time = self._seconds(raw)[0]
        if (stuck := ~(np.diff(time) > 0)).any():
            number = numbers.start + stuck.argmax() + 2
            raise StochlagError(f"time does not advance at its value number {number}; sort or mend it, or give rate=HZ")
        return snap_to_even_clock(time, raw)

    @property
    def unit(self) -> str:
        """The unit of the stamps. It is empty if it is not known, and then the time is not in seconds."""
        return "s" if self.stamps is None else self._seconds(self._stamp(self.used[-1]))[1]

    @property
    def epoch(self) -> float:
        if self.stamps is None:
            return self.used.start / self.rate
        return epoch_of(self._stamp(self.used.start), self.unit)

    def notes(self, has_window: bool, is_simulated: bool) -> list[str]:
        """Return where the time comes from, and which part is used. A simulated time may well have no unit."""
        if self.stamps is None:
            notes = ["time: from the rate"]
        elif is_simulated and not self.unit:
            notes = [f"time: the dimension {self.along}"]
        else:
            notes = [f"time: the dimension {self.along}{note_on_unit(self.unit, self.header.unit, self.header.text)}"]
        if has_window:
            notes.append(note_on_window(self._shown(self.used[0]), self._shown(self.used[-1]), self._shown_unit))
        return notes

    def _stamp(self, number: int) -> np.ndarray:
        assert self.stamps is not None
        return load_values(self.stamps[number : number + 1])

    def _seconds(self, raw: np.ndarray) -> tuple[np.ndarray, str]:
        time, unit = seconds_of(np.concatenate([self._stamp(self.used.start), raw]), self.header)
        return time[1:], unit

    def _shown(self, number: int) -> float:
        """Return a sample's time as a window counts it."""
        if self.stamps is None:
            return number / self.rate
        stamp = self._stamp(number)[0]
        if self.stamps.dtype.kind in "mM":
            return float((stamp - self._stamp(0)[0]) / np.timedelta64(1, "s"))
        return float(str(stamp))  # by way of its digits, or a float32's 0.1 would be 0.10000000149

    @property
    def _shown_unit(self) -> str:
        return shown_unit(self.unit, is_elapsed=self.stamps is None or self.stamps.dtype.kind in "mM")


def _count_written(stamps: xr.Variable) -> int:
    """Count the stamps that were written. A logger that stops early leaves the last ones missing."""
    if not np.isnan(load_values(stamps[-1:])[0]):
        return len(stamps)
    written = bisect_left(range(len(stamps)), True, key=lambda k: bool(np.isnan(load_values(stamps[k : k + 1])[0])))
    later = load_values(stamps[written : written + _LOOKAHEAD])
    if not written or not np.isnan(later).all():
        return len(stamps)  # some are missing elsewhere too, and `Clock.time` will say where
    return written
