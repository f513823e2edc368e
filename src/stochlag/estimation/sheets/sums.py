"""All that a sheet's fit needs of the data, as sums whose size does not grow with the number of frames."""

from dataclasses import dataclass, fields, replace
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from stochlag.data.recording import Batch
from stochlag.estimation.regression.cross_products import whitening_of
from stochlag.estimation.sheets.rows import Averaging, SheetRows, moving_sums

LAGS = 4  # a camera's noise reaches two rows ahead, and the next lag shows what else is left
# Weights in time, under which a camera's noise nearly cancels
SMOOTHING = np.sin(np.pi * np.arange(1, 10) / 10) ** 2 / 5
_SMOOTHED_EVERY = 3  # rows. Those between would add little
_FOLDS, _ROWS_A_TURN = 16, 24  # stretches of time go to the folds in turn
_INDEPENDENT = 1e-11  # of the instruments' largest eigenvalue; a smaller one is rounding error
_ROUNDING = 1e-13  # of a sum of n products: about √n times the machine's precision, for n up to a million


@dataclass(frozen=True, eq=False)
class SheetSums:
    """Products of the rows with each other. Those of batches add up to those of the whole."""

    counts: np.ndarray  # of the pairs of rows, by lag
    sides: np.ndarray  # their products, over (lag, side, side)
    instruments: np.ndarray  # over (lag, instrument, instrument)
    by_fold: np.ndarray  # over (fold, instrument, side)
    by_patch: np.ndarray  # over (patch, instrument, side), for the instruments that are the shapes themselves
    smoothed_count: float
    smoothed: np.ndarray  # the products of the smoothed sides, over (side, side)

    @classmethod
    def of(cls, averaging: Averaging, batch: Batch) -> Self:
        return reduce(add, (cls.of_rows(averaging.rows(batch, run)) for run in range(len(batch))))

    @classmethod
    def of_rows(cls, rows: SheetRows) -> Self:
        sides, instruments, is_whole = rows.sides, rows.instruments, rows.is_whole
        count, patches, size = instruments.shape
        pairs = [np.sum(is_whole[lag:] & is_whole[: max(count - lag, 0)]) for lag in range(LAGS)]

        by_fold = np.zeros((_FOLDS, size, sides.shape[2]))
        for turn, first in enumerate(range(0, count, _ROWS_A_TURN)):
            during = slice(first, first + _ROWS_A_TURN)
            by_fold[turn % _FOLDS] += _products(instruments[during], sides[during])
        by_patch = instruments[..., : size // 2].transpose(1, 2, 0) @ sides.transpose(1, 0, 2)

        if rows.share_noise:
            of_instruments = _lagged_products(instruments)
        else:
            # The later lags then weigh a few per cent at most, and the instruments change little over them.
            of_instruments = np.array([_products(instruments, instruments)] * LAGS)

        # The smoothed rows tell the random force from a camera's noise.
        spoilt = moving_sums(~is_whole, SMOOTHING, _SMOOTHED_EVERY)
        smoothed = moving_sums(sides, SMOOTHING, _SMOOTHED_EVERY)[spoilt == 0]
        return cls(
            counts=patches * np.array(pairs, dtype=float),
            sides=_lagged_products(sides),
            instruments=of_instruments,
            by_fold=by_fold,
            by_patch=by_patch,
            smoothed_count=patches * len(smoothed),
            smoothed=_products(smoothed, smoothed),
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))

    def of_first_shapes(self, count: int) -> Self:
        """Return the sums as they would be if the forces had only their first `count` shapes."""
        size = self.by_patch.shape[1]
        sides, instruments = slice(1 + count), np.r_[:count, size : size + count]
        return replace(
            self,
            sides=self.sides[:, sides, sides],
            instruments=self.instruments[:, instruments[:, None], instruments],
            by_fold=self.by_fold[:, instruments, sides],
            by_patch=self.by_patch[:, :count, sides],
            smoothed=self.smoothed[sides, sides],
        )

    def autocovariance(self, weights: np.ndarray) -> np.ndarray:
        """Return the autocovariance of a weighted sum of the sides, by lag.

        In data with no noise the sides cancel, and rounding could leave a variance below zero. So it counts as a noise.
        """
        products = self.sides @ weights @ weights
        products[0] += _ROUNDING * np.abs(self.sides[0]) @ np.abs(weights) @ np.abs(weights)
        return products / self.counts

    def residual_autocovariance(self, pulls: np.ndarray) -> np.ndarray:
        """Return the autocovariance of the acceleration less the force that has these `pulls`, by lag."""
        return self.autocovariance(np.r_[1, -pulls])

    def _whitening(self, autocovariance: np.ndarray) -> np.ndarray:
        """Return W, such that W · Σ instrument · residual has independent entries of unit variance.

        With the residuals' autocovariance γ, the covariance of that sum is Σₗ γₗ Σₜ zₜ zₜ₊ₗᵀ, over lags of both signs.
        """
        orthonormal = whitening_of(self.instruments[0], _INDEPENDENT)
        both_signs = autocovariance * np.r_[1, np.full(LAGS - 1, 2)]
        values, vectors = np.linalg.eigh(orthonormal @ np.tensordot(both_signs, self.instruments, 1) @ orthonormal.T)
        known_to = autocovariance[0] * 3 / np.sqrt(self.counts[0])  # a smaller variance is lost in its own scatter
        return (vectors / np.sqrt(values.clip(known_to))).T @ orthonormal

    def weighted_moments(self) -> np.ndarray:
        """Return the moments M over (instrument, side), weighted so that a force has χ² = |M · (1, −pulls)|²."""
        first_pulls = self.fit_all_shapes()
        by_fold = self._whitening(self.residual_autocovariance(first_pulls)) @ self.by_fold
        # Where the folds scatter more than white noise allows, as under a force that is smooth in space, χ² shrinks.
        misses = by_fold @ np.r_[1, -first_pulls]
        inflation = max(np.sum(misses**2) / misses.shape[1], 1.0)
        return by_fold.sum(axis=0) / np.sqrt(inflation)

    def fit_all_shapes(self) -> np.ndarray:
        """Return the coefficient of each shape in a first fit, which leaves none out."""
        moments = self._whitening(np.eye(LAGS)[0]) @ self.by_fold.sum(axis=0)
        lengths = np.linalg.norm(moments[:, 1:], axis=0)
        lengths[lengths == 0] = 1
        return np.linalg.lstsq(moments[:, 1:] / lengths, moments[:, 0], rcond=1e-8)[0] / lengths


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return Σ first · secondᵀ, over the times and the patches."""
    return first.reshape(-1, first.shape[2]).T @ second.reshape(-1, second.shape[2])


def _lagged_products(values: np.ndarray) -> np.ndarray:
    """Return the symmetric part of Σₜ vₜ₊ₗ vₜᵀ, for each lag l."""
    products = np.array([_products(values[lag:], values[: max(len(values) - lag, 0)]) for lag in range(LAGS)])
    return (products + products.transpose(0, 2, 1)) / 2
