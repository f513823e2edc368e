"""The cross products of an instrumental-variable regression, with the instruments made orthonormal.

Z holds the instruments and X the columns, with a row for each step. The data enter only through
ZᵀZ, ZᵀX and XᵀX. The part of X that the instruments predict is called its signal here, and the
rest its noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_INDEPENDENT = 1e-13  # of the instruments' largest eigenvalue; a smaller one is rounding error
_ROWS_AN_INSTRUMENT = 3  # at least, so that most degrees of freedom are left to measure the noise
_ROUNDING = 1e-14  # of a column's sum of squares; keeps the scatter positive on data without noise


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """The products of all instruments and columns, and the signal and the noise that follow from them."""

    products: np.ndarray  # over (section, group, part, feature, feature), with the instruments first
    instruments: int  # their number
    rows: float
    floor: np.ndarray  # for each column, what is added to its noise, as a share of its signal

    @cached_property
    def whitening(self) -> np.ndarray:
        """W, for which W ZᵀZ Wᵀ = I; over (orthonormal instrument, instrument)."""
        gram = self._total[: self.instruments, : self.instruments]
        most = int(self.rows // _ROWS_AN_INSTRUMENT)
        return whitening_of(gram, _INDEPENDENT)[-most:]

    @cached_property
    def signal(self) -> np.ndarray:
        """S = W ZᵀX, over (orthonormal instrument, column)."""
        return self.whitening @ self._total[: self.instruments, self.instruments :]

    @cached_property
    def scatter(self) -> np.ndarray:
        """(XᵀX − SᵀS)/freedom: the covariance of the columns' noise in one row, over (column, column)."""
        gram = self._column_gram
        return (gram - self.signal.T @ self.signal + _ROUNDING * np.diag(np.diag(gram))) / self.freedom

    @cached_property
    def noise(self) -> np.ndarray:
        """N: the scatter, with the floor."""
        return self.scatter + np.diag(self.floor * np.sum(self.signal**2, axis=0))

    @cached_property
    def root(self) -> np.ndarray:
        """R, for which RᵀR = XᵀX. It stands in for X in ordinary least squares."""
        lengths, eigenvalues, eigenvectors = _scaled_eigensystem(self._column_gram)
        return (eigenvectors * np.sqrt(eigenvalues.clip(0))).T * lengths

    @property
    def freedom(self) -> float:
        """The degrees of freedom that the instruments leave."""
        return self.rows - len(self.whitening)

    @cached_property
    def _total(self) -> np.ndarray:
        return self.products.sum(axis=(0, 1, 2))

    @property
    def _column_gram(self) -> np.ndarray:
        return self._total[self.instruments :, self.instruments :]


def whitening_of(gram: np.ndarray, least: float) -> np.ndarray:
    """Return W, for which W · gram · Wᵀ = I. Its rows are in the order of rising eigenvalues.

    A direction is left out if its eigenvalue is below the share `least` of the largest.
    """
    lengths, eigenvalues, eigenvectors = _scaled_eigensystem(gram)
    is_independent = eigenvalues > least * eigenvalues[-1]
    return (eigenvectors[:, is_independent] / np.sqrt(eigenvalues[is_independent])).T / lengths


def _scaled_eigensystem(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the features' lengths, and the eigenvalues and eigenvectors of their products at unit length."""
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    eigenvalues, eigenvectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    return lengths, eigenvalues, eigenvectors
