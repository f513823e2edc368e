"""Positions on one clock, from whatever the channels read. No result rests on them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stochlag.data.clocks import on_own_clock, own_step
from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.instruments import Channel
from stochlag.preparation.time_scales import LONGEST_STEP
from stochlag.signal.integration import LEAK, integrated, leak_for, slowest_peak
from stochlag.signal.screening import without_faults

_SPARSE = 8  # a channel with so many times fewer readings than another of its coordinate gives way to that
_SLOWER = 1.5  # times the step of the rows: such a signal has a clock of its own
_FEWEST_READINGS = 4  # that fix a cubic


@dataclass(frozen=True)
class RoughPositions:
    """Turns a batch into one of the positions and the inputs alone."""

    channels: tuple[Channel, ...]  # the main one of each coordinate
    inputs: tuple[str, ...]
    slowest: float = 0.0  # the frequency of the slowest mode, where a channel must be integrated
    step: float = 0.0  # of a common clock, where the signals have their own
    leak: float = LEAK  # of the slowest frequency: what is slower than this is left out of an integral

    @classmethod
    def of(cls, leading: Recording) -> Self:
        """Choose each coordinate's main channel, the leak of its integrals, and a common clock if one is needed."""
        batches = list(leading.batches())
        steps = {name: own_step(batches, name) for name in (*leading.channels, *leading.given)}
        channels = []
        for coordinate in leading.coordinates:
            own = [channel for channel in Channel.all_of([coordinate]) if channel.name in steps]
            fastest = np.fmin.reduce([steps[channel.name] for channel in own])
            frequent = (channel for channel in own if steps[channel.name] < _SPARSE * fastest)
            channels.append(next(frequent, own[0]))

        longest = max(batches, key=lambda batch: len(batch.time))
        peaks, leaks = [], [LEAK]
        for channel in (channel for channel in channels if channel.order):
            _, rows = on_own_clock(longest, channel.name)
            peak = slowest_peak(rows)
            peaks.append(peak / steps[channel.name])
            leaks.append(leak_for(rows, peak, channel.order))
        used = [steps[name] for name in (*(channel.name for channel in channels), *leading.given)]
        has_own_clocks = len(steps) > 1 and max(used) > _SLOWER * np.median(np.diff(longest.time))
        step = min(used) if has_own_clocks else 0.0
        return cls(tuple(channels), leading.given, min(peaks, default=0.0), step, max(leaks))

    def __call__(self, batch: Batch) -> Batch:
        time = batch.time
        if self.step:
            time = time[0] + self.step * np.arange(round(np.ptp(time) / self.step) + 1)
        signals = {}
        for channel in (*self.channels, *map(Channel, self.inputs)):
            rows = batch.signals[channel.name]
            if channel.order or self.step:
                if channel in self.channels:
                    rows = without_faults(batch.time, rows)
                rows = np.array([self._position(batch.time, row, channel.order, time) for row in rows])
            signals[channel.coordinate] = rows
        return Batch(batch.first, time, signals)

    def _position(self, time: np.ndarray, record: np.ndarray, order: int, wanted: np.ndarray) -> np.ndarray:
        """Return one record, integrated `order` times, at the `wanted` times."""
        from scipy.interpolate import CubicSpline

        is_read = np.isfinite(record)
        if is_read.sum() < _FEWEST_READINGS:
            return np.full(len(wanted), np.nan)
        time, values = time[is_read], record[is_read]
        for _ in range(order):
            values = (1 + self.leak**2) * integrated(time, values, self.leak * self.slowest)
        if not self.step:
            position = np.full(len(wanted), np.nan)
            position[is_read] = values
            return position
        # Nothing is known inside a gap.
        steps = np.diff(time)
        is_bridged = steps[np.searchsorted(time, wanted).clip(1, len(steps)) - 1] < LONGEST_STEP * np.median(steps)
        return np.where(is_bridged, CubicSpline(time, values, extrapolate=False)(wanted), np.nan)
