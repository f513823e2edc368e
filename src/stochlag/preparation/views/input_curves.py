"""An input at all times, from its samples: a parabola on each piece of time."""

from typing import NamedTuple, Self

import numpy as np

from stochlag.preparation.time_scales import LONGEST_STEP
from stochlag.signal.interpolation import midpoints
from stochlag.statespace.observations import on_parabola


class InputCurve(NamedTuple):
    """One record of an input, as parabolas between knots."""

    knots: np.ndarray  # the times between the pieces
    pieces: np.ndarray  # over (piece, its start or middle or end); NaN where the input is not known

    @classmethod
    def smooth(cls, time: np.ndarray, values: np.ndarray) -> Self:
        """Return the curve through the samples, and through interpolated values halfway between them."""
        return cls._of(time, [values[:-1], midpoints(values[None], np.diff(time))[0], values[1:]])

    @classmethod
    def held(cls, time: np.ndarray, values: np.ndarray) -> Self:
        """Return the curve on which each value lasts until the next."""
        return cls._of(time, [values[:-1]] * 3)

    @classmethod
    def of_means(cls, ends: np.ndarray, means: np.ndarray) -> Self:
        """Return the curve on which each parabola's own mean, (start + 4 middle + end) / 6, is the given one."""
        edges = np.r_[(means[:-1] + means[1:]) / 2, np.nan]
        start = edges[:-1]
        on_a_line = 2 * means[1:] - start  # the end of a piece with no mean after it
        end = np.where(np.isnan(edges[1:]), on_a_line, edges[1:])
        return cls._of(ends, [start, (6 * means[1:] - start - end) / 4, end])

    @classmethod
    def _of(cls, knots: np.ndarray, columns: list[np.ndarray]) -> Self:
        """Return the curve from its pieces' starts, middles and ends. Across a gap it is not known."""
        pieces = np.transpose(columns).reshape(-1, 3)
        steps = np.diff(knots)
        if len(steps):
            pieces[steps > LONGEST_STEP * np.median(steps)] = np.nan
        return cls(knots, pieces)

    def within_steps(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the input and its rate, each over (step, its start or middle or end).

        No knot may lie inside a step.
        """
        moments = np.column_stack([time[:-1], (time[:-1] + time[1:]) / 2, time[1:]])
        # Before the first knot and after the last, there is a piece on which the input is not known.
        pieces = np.r_[np.full((1, 3), np.nan), self.pieces, np.full((1, 3), np.nan)]
        numbers = np.searchsorted(self.knots, moments[:, 1])
        start, middle, end = pieces[numbers].T[..., None]
        begin = np.r_[0, self.knots][numbers, None]
        length = np.r_[1, np.diff(self.knots), 1][numbers, None]
        s = (moments - begin) / length
        values = on_parabola(start, middle, end, s)
        rates = (start * (4 * s - 3) + middle * (4 - 8 * s) + end * (4 * s - 1)) / length
        return values, rates
