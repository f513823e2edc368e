"""Which of a recording's readings are fitted: a stretch of them, without the outliers."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from stochlag.preparation.decays import dies_down, kinetic_energy
from stochlag.statespace.observations import Observations

_SHORT_RECORD = 200  # stamps


@dataclass(frozen=True, eq=False)
class Selection:
    """Marks on the stamps of some observations. Models that are fitted under the same marks can be compared."""

    is_kept: np.ndarray  # over the stamps
    is_erased: np.ndarray  # over (stamp, channel)
    is_start: np.ndarray  # over the stamps: where the filter had lost the motion, and starts again
    left_out: Counter[str] = field(default_factory=Counter)  # how many were `glitches`, and how many `handled`
    size: float = np.inf  # how many readings were wanted; infinite for all

    @classmethod
    def everything(cls, whole: Observations) -> Self:
        return cls(np.ones(len(whole), bool), np.zeros(whole.stamps["readings"].shape, bool), whole.stamps["is_start"])

    @classmethod
    def middle(cls, whole: Observations, wanted: int) -> Self:
        """Select about so many readings of a channel, away from the ends of the records, where hands may be at work."""
        stamps = wanted * (round(whole.sampling_step / whole.usual_step) or 1)  # a reading may have several stamps
        kept, records = np.zeros(len(whole), dtype=bool), whole.records()
        for record in records:
            length = taken = record.stop - record.start
            if length >= _SHORT_RECORD:
                taken = min(length // 2, max(stamps // len(records), _SHORT_RECORD))
            first = record.start + (length - taken) // 2
            # The faster modes and the nonlinear forces die first, so only the beginning of a decay holds them all.
            if dies_down(whole, record):
                first = min(first, record.start + int(kinetic_energy(whole, record).argmax()))
            kept[first : first + taken] = True
        return replace(cls.everything(whole), is_kept=kept & (np.cumsum(kept) <= 2 * stamps), size=wanted)

    @classmethod
    def stretch(cls, whole: Observations, wanted: float) -> Self:
        """Select the `middle`; or everything, where that is not much more."""
        readings = np.isfinite(whole.stamps["readings"]).sum(axis=0).max()
        return cls.middle(whole, int(wanted)) if readings > 2 * wanted else cls.everything(whole)

    def of(self, whole: Observations) -> Observations:
        """Return the selected observations."""
        if self.is_kept.all() and not self.left_out.total():
            return whole
        stamps = whole.stamps.copy()
        stamps["readings"][self.is_erased] = np.nan
        stamps["is_start"] |= self.is_start
        return replace(whole, stamps=stamps).where(self.is_kept)

    def narrowed(self, inner: "Selection") -> Self:
        """Return the marks that a further selection makes among the stamps that this one keeps."""
        is_kept, is_erased, is_start = self.is_kept.copy(), self.is_erased.copy(), self.is_start.copy()
        is_kept[self.is_kept] = inner.is_kept
        is_erased[self.is_kept] |= inner.is_erased
        is_start[self.is_kept] |= inner.is_start
        return type(self)(is_kept, is_erased, is_start, self.left_out + inner.left_out, min(self.size, inner.size))

    def carried(self, old: Observations, new: Observations) -> Self:
        """Return the marks on the same readings, where a block such as a delay has given those other stamps."""
        was_read, is_read = np.isfinite(old.stamps["readings"]), np.isfinite(new.stamps["readings"])
        # For each new stamp and channel: the old stamp of that channel's next reading.
        numbers = np.minimum(np.cumsum(is_read, axis=0) - is_read, was_read.sum(axis=0) - 1)
        places = np.transpose([np.flatnonzero(was)[own] for was, own in zip(was_read.T, numbers.T, strict=True)])
        is_erased = np.take_along_axis(self.is_erased, places, axis=0) & is_read
        is_start = (self.is_start & ~old.stamps["is_start"])[places[:, 0]] & is_read[:, 0]
        return type(self)(self.is_kept[places[:, 0]], is_erased, is_start, self.left_out, self.size)
