"""The loaders of a dataset's batches: a few whole realizations each, or a stretch of a very long one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from stochlag.data.readers.datasets.axes import Axes
from stochlag.data.readers.datasets.clock import Clock
from stochlag.data.readers.datasets.values import chunk_length, packing_of, refusing_damage
from stochlag.data.readers.packing import finite_doubles
from stochlag.data.readers.size_limits import VALUES_A_BATCH
from stochlag.data.recording import Batch

_ALL = slice(None)
_FEW_SIGNALS = 8  # up to so many, each has VALUES_A_BATCH. More signals share what these would have
_LARGEST_CHUNK = 8  # batches. It is the lesser harm to read a larger one several times


@dataclass(frozen=True, eq=False)
class Layout:
    """How the variables become the signals of a batch."""

    axes: Axes
    sensors: Sequence[np.ndarray | slice]  # along each axis of space: those that are used, in the order of their places
    sources: dict[str, tuple[xr.Variable, float]]  # each signal's variable, and the factor to its unit

    def values(self, variable: xr.Variable, rows: range, during: slice = _ALL) -> np.ndarray:
        """Load a variable in some realizations, unpacked, over (realization, time[, x[, y]])."""
        axes = self.axes
        shortcut = variable.encoding.get("shortcut") if during == _ALL else None
        with refusing_damage():
            values = shortcut(rows) if shortcut else None
            if values is None:
                chosen = {axes.realization: slice(rows.start, rows.stop), axes.time: during}
                part = variable.isel(chosen, missing_dims="ignore")
                values = part.transpose(*(axis for axis in axes if axis in part.dims)).values
        values = packing_of(variable).unpacked(values)
        if axes.realization not in variable.dims:
            values = np.broadcast_to(values, (len(rows), *values.shape))
        if set(axes.of_space) <= set(variable.dims):
            for later_axes, used in enumerate(reversed(self.sensors)):
                values = values[..., used, *[_ALL] * later_axes]
        return values

    def signals(self, rows: range, during: slice = _ALL) -> dict[str, np.ndarray]:
        """Load every signal in some realizations, in the unit in which it is fitted."""
        return {
            name: finite_doubles(self.values(variable, rows, during), factor)
            for name, (variable, factor) in self.sources.items()
        }


def loaders_of_runs(layout: Layout, time: np.ndarray, runs: int, sensors: int, first: int) -> list[Callable[[], Batch]]:
    """Return loaders of a few whole realizations each, in step with the store's chunks where that is possible.

    `first` is the number of the first realization in the whole recording.
    """
    variable, _ = next(iter(layout.sources.values()))
    chunk = chunk_length(variable, layout.axes.realization) or 1
    values = VALUES_A_BATCH * _FEW_SIGNALS // max(len(layout.sources), _FEW_SIGNALS)
    together = max(values // (len(time) * sensors), 1)
    if chunk == 1:  # the batches may as well be equal
        together = math.ceil(runs / math.ceil(runs / together))
    elif chunk <= _LARGEST_CHUNK * together:
        together = max(together // chunk, 1) * chunk
    return [
        partial(_load_runs, layout, time, range(row, min(row + together, runs)), first + row)
        for row in range(0, runs, together)
    ]


def loaders_of_pieces(
    layout: Layout, clock: Clock, runs: int, pieces: Sequence[slice], first: int
) -> list[Callable[[], Batch]]:
    """Return a loader for each piece of each run. A piece counts as a record of its own, unless it is a sheet's."""
    return [
        partial(_load_piece, layout, clock, row, during, first + (row if layout.axes.across else number))
        for number, (row, during) in enumerate(product(range(runs), pieces))
    ]


def _load_runs(layout: Layout, time: np.ndarray, rows: range, number: int) -> Batch:
    return Batch(number, time, layout.signals(rows))


def _load_piece(layout: Layout, clock: Clock, row: int, during: slice, number: int) -> Batch:
    return Batch(number, clock.time(during), layout.signals(range(row, row + 1), during))
