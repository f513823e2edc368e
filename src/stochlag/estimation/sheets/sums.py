"""All that a sheet's fit needs of the data, as sums whose size does not grow with the number of frames."""

from dataclasses import dataclass, fields
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from stochlag.data.recording import Batch
from stochlag.estimation.sheets.rows import Averaging, Rows

LAGS = 4  # a camera's noise reaches two rows ahead, and the next lag shows what else is left
SMOOTHING = (
    np.sin(np.pi * np.arange(1, 10) / 10) ** 2 / 5
)  # weights in time, under which a camera's noise nearly cancels
_FOLDS, _ROWS_A_TURN = 16, 24  # stretches of time go to the folds in turn


@dataclass(frozen=True, eq=False)
class Sums:
    counts: np.ndarray  # of the pairs of rows, by lag
    sides: np.ndarray  # their products, over (lag, side, side)
    instruments: np.ndarray  # over (lag, instrument, instrument)
    by_fold: np.ndarray  # over (fold, instrument, side)
    by_patch: np.ndarray  # over (patch, instrument, side)
    smoothed_count: float
    smoothed: np.ndarray  # the products of the smoothed sides, over (side, side)

    @classmethod
    def of(cls, averaging: Averaging, batch: Batch) -> Self:
        return reduce(add, (cls.of_rows(averaging.rows(batch, run)) for run in range(len(batch))))

    @classmethod
    def of_rows(cls, rows: Rows) -> Self:
        sides, instruments, count = rows.sides, rows.instruments, len(rows.is_whole)

        def lagged(values: np.ndarray) -> np.ndarray:
            flat = values.transpose(0, 2, 1).reshape(-1, values.shape[1])
            shifts = [min(lag, count) * values.shape[2] for lag in range(LAGS)]
            products = np.array([flat[shift:].T @ flat[: len(flat) - shift] for shift in shifts])
            return (products + products.transpose(0, 2, 1)) / 2

        by_fold = np.zeros((_FOLDS, instruments.shape[1], sides.shape[1]))
        np.add.at(by_fold, np.arange(count) // _ROWS_A_TURN % _FOLDS, instruments @ sides.transpose(0, 2, 1))
        by_patch = np.ascontiguousarray(instruments.T) @ np.ascontiguousarray(sides.transpose(2, 0, 1))
        counts = lagged(rows.is_whole[:, None, None].astype(float)).ravel() * sides.shape[2]
        windows = np.arange(0, count + 1 - len(SMOOTHING), 3)[:, None] + np.arange(len(SMOOTHING))
        windows = windows[rows.is_whole[windows].all(axis=1)]
        smoothed = np.sum([weight * sides[times] for weight, times in zip(SMOOTHING, windows.T, strict=True)], axis=0)
        products = np.tensordot(smoothed, smoothed, ((0, 2), (0, 2)))
        return cls(counts, lagged(sides), lagged(instruments), by_fold, by_patch, smoothed[:, 0].size, products)

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))

    def autocovariance(self, weights: np.ndarray) -> np.ndarray:
        """Return that of a sum of the sides, by lag."""
        return self.sides @ weights @ weights / self.counts

    def residual_autocovariance(self, pulls: np.ndarray) -> np.ndarray:
        """Return that of the acceleration less the force, whose coefficient of each shape is in `pulls`."""
        return self.autocovariance(np.r_[1, -pulls])

    def whitened_instruments(self, autocovariance: np.ndarray) -> np.ndarray:
        """Return W, such that W · Σ instrument · residual has independent entries of unit variance.

        With the residuals' autocovariance γ, the covariance of that sum is Σₗ γₗ Σₜ zₜ zₜ₊ₗᵀ, over lags of both signs.
        """
        sizes = np.sqrt(np.diag(self.instruments[0]))
        sizes[sizes == 0] = np.inf
        values, vectors = np.linalg.eigh(self.instruments[0] / sizes / sizes[:, None])
        is_independent = values > 1e-11 * values[-1]
        orthonormal = (vectors[:, is_independent] / np.sqrt(values[is_independent])).T / sizes
        both_signs = autocovariance * np.r_[1, np.full(LAGS - 1, 2)]
        values, vectors = np.linalg.eigh(orthonormal @ np.tensordot(both_signs, self.instruments, 1) @ orthonormal.T)
        known_to = autocovariance[0] * 3 / np.sqrt(self.counts[0])  # a smaller variance is lost in its own scatter
        return (vectors / np.sqrt(values.clip(known_to))).T @ orthonormal

    def pulls_of_all_shapes(self) -> np.ndarray:
        """Return the coefficient of each shape in a first fit, which leaves none out."""
        moments = self.whitened_instruments(np.eye(LAGS)[0]) @ self.by_fold.sum(axis=0)
        lengths = np.linalg.norm(moments[:, 1:], axis=0)
        lengths[lengths == 0] = 1
        return np.linalg.lstsq(moments[:, 1:] / lengths, moments[:, 0], rcond=1e-8)[0] / lengths
