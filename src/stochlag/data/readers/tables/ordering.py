"""From a clock that repeats, wraps or jumps back to records whose time rises."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stochlag.errors import StochlagError

_SHORTEST_RUN = 5  # rows
_LAPS = (60.0, 3600.0, 86_400.0)  # at which a clock wraps, beside the powers of 2 and of 10
_SMOOTH = 5.0  # times the usual second difference: a signal that bends less goes on unbroken


@dataclass(frozen=True)
class Ordering:
    """Sorts a table's rows into records. It corrects `time` and `raw` in place, and its `notes` say how."""

    time: np.ndarray
    raw: np.ndarray  # the clock's own numbers
    signals: list[np.ndarray]
    line: Callable[[int], str]  # a row's place in the file
    notes: dict[str, None] = field(default_factory=dict)

    def records(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split some rows into records, and return the rows of each in the order of time."""
        rows = rows[np.isfinite(self.time[rows])]
        steps = np.diff(self.time[rows])
        if (steps > 0).all():
            return [rows] if len(rows) else []
        if len(rows) > 2 and (steps < 0).all():
            return [rows[::-1]]
        if self._unwrap_clock(rows):
            return self.records(rows)
        if self._is_disordered(rows):
            self.notes["the rows were put in the order of time"] = None
            return [rows[np.argsort(self.time[rows])]]
        if np.mean(steps == 0) > 0.3 and len(rows) > 4 * _SHORTEST_RUN:
            runs = np.split(rows, 1 + np.flatnonzero(steps < 0))
            return [record for run in runs for record in self._split_shared_stamps(run)]
        return self._split_at_restarts(rows)

    def _unwrap_clock(self, rows: np.ndarray) -> bool:
        """Undo the wraps of a clock that starts again at a round number, and return whether there were any.

        A run may end at a round number too, but then the signals jump.
        """
        if self.raw.dtype.kind not in "iuf":
            return False
        raw = self.raw[rows].astype(float)
        steps = np.diff(raw)
        backs = np.flatnonzero(steps < -np.ptp(raw) / 2)
        if not 0 < len(backs) == np.sum(steps < 0) <= len(rows) / _SHORTEST_RUN or not (steps > 0).any():
            return False
        usual = np.median(steps[steps > 0])
        laps = usual - steps[backs]
        round_laps = (2 ** round(np.log2(laps[0])), 10 ** round(np.log10(laps[0])), *_LAPS)
        lap = min(round_laps, key=lambda one: abs(one - laps[0]))
        if np.abs(np.median(laps) - lap) > usual or np.ptp(raw) >= lap:
            return False
        if not self._are_signals_smooth(rows, backs):
            return False
        seconds = np.ptp(self.time[rows]) / np.ptp(raw)
        turns = np.cumsum(np.isin(np.arange(len(rows)), backs + 1))
        self.time[rows] += seconds * lap * turns
        self.raw[rows] = raw + lap * turns
        self.notes[f"the clock wraps at {lap:.15g}"] = None
        return True

    def _are_signals_smooth(self, rows: np.ndarray, backs: np.ndarray) -> bool:
        """Whether the signals run smoothly through the steps at which the clock goes back."""
        for signal in self.signals:
            bends = np.abs(np.diff(signal[rows], 2))
            at_the_steps = np.maximum(bends[(backs - 1).clip(0)], bends[backs.clip(max=len(bends) - 1)])
            if np.isfinite(at_the_steps).any() and np.nanmedian(at_the_steps) > _SMOOTH * np.nanquantile(bends, 0.75):
                return False
        return True

    def _is_disordered(self, rows: np.ndarray) -> bool:
        """Whether the rows are one shuffled run. Sorting two runs together would halve the step, or repeat stamps."""
        steps, sorted_steps = np.diff(self.time[rows]), np.diff(np.sort(self.time[rows]))
        if not (sorted_steps > 0).all():
            return False
        return bool(
            np.mean(steps < 0) > 0.2 or np.quantile(sorted_steps, 0.25) > 0.75 * np.quantile(steps[steps > 0], 0.25)
        )

    def _split_shared_stamps(self, rows: np.ndarray) -> list[np.ndarray]:
        """Return the records among rows that share stamps: the samples of a packet, or particles that take turns."""
        firsts = np.flatnonzero(np.diff(self.time[rows], prepend=-np.inf))
        counts = np.diff(firsts, append=len(rows))
        usual = int(np.median(counts))
        if usual == 1 or len(firsts) < _SHORTEST_RUN or not self.signals:
            return self._split_at_restarts(rows)

        def change(lag: int) -> np.ndarray:
            return np.array([np.nanmean(np.abs(signal[rows][lag:] - signal[rows][:-lag])) for signal in self.signals])

        ratio = np.nanmedian(change(usual) / change(1))
        if ratio < 0.7 and (counts == usual).all():
            self.notes[f"{usual} rows share each stamp, and are taken for as many records"] = None
            return [rows[turn::usual] for turn in range(usual)]
        if ratio > 1 and self._spread_packets(rows, firsts, counts):
            self.notes[f"packets of {usual} samples share a stamp, and are spread evenly"] = None
            return [rows]
        return self._split_at_restarts(rows)

    def _spread_packets(self, rows: np.ndarray, firsts: np.ndarray, counts: np.ndarray) -> bool:
        """Give the samples of packets even times, and return whether the packets' stamps allow that.

        A packet arrives with its last sample, and somewhat late. Whole packets may be lost.
        """
        stamps, lasts = self.time[rows[firsts]], firsts + counts - 1
        size = np.median(counts)
        step = np.median(np.diff(stamps) / counts[1:])
        lost = np.round((np.diff(stamps) / step - counts[1:]) / size).clip(0)
        for missing in (np.zeros(len(stamps)), size * np.cumsum(np.r_[0, lost])):
            slope, start = np.polyfit(lasts + missing, stamps, 1)
            delays = stamps - start - slope * (lasts + missing)
            # Jitter averages out over a few packets, and a lost packet does not.
            means = [part.mean() for part in np.array_split(delays, max(len(delays) // 8, 1))]
            if np.ptp(means) < 0.5 * slope * size:
                self.time[rows] = start + slope * (np.arange(len(rows)) + np.repeat(missing, counts))
                return True
        return False

    def _split_at_restarts(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split the rows where the clock starts again. Refuse any other step that does not go forward."""
        stamps = self.time[rows]
        backs = np.flatnonzero(np.diff(stamps) <= 0) + 1
        for begin, back in zip([0, *backs], backs, strict=False):
            is_near_the_start = stamps[back] - stamps[begin] <= 0.25 * (stamps[back - 1] - stamps[begin])
            if back - begin < _SHORTEST_RUN or not is_near_the_start:
                raise StochlagError(
                    f"time does not advance at {self.line(rows[back])}; sort or mend the rows, name the column that "
                    "tells records apart with realization=, or give rate=HZ"
                )
        return np.split(rows, backs)
