"""How far the blocks of a recording agree on a fit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochlag.estimation.fitting import Fit

CHANCE = 1e-4  # of each test's false alarm


def is_beyond_chance(chi2: float, freedom: float) -> bool:
    """By Wilson and Hilferty's cube root, which is close enough for a warning."""
    if freedom < 0.5:
        return False
    score = ((max(chi2, 0) / freedom) ** (1 / 3) - 1 + 2 / (9 * freedom)) / math.sqrt(2 / (9 * freedom))
    return math.erfc(score / math.sqrt(2)) / 2 < CHANCE


@dataclass(frozen=True, eq=False)
class Split:
    """The terms of the motion, fitted to each of some blocks on its own, to first order."""

    fit: Fit
    axes: tuple[int, ...]  # that are kept apart, of (place, group of realizations, part)

    @cached_property
    def places(self) -> list[int]:
        return [k for k, each in enumerate(self.fit.free) if each.moves or each.part == "origin"]

    @cached_property
    def _blocks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Gradients about the common optimum and informations, in units that give the whole a unit diagonal."""
        assert self.fit.blocks
        others, size = tuple({0, 1, 2} - set(self.axes)), len(self.places)
        gradient = self.fit.blocks.gradient.sum(axis=others)[..., self.places]
        gradient = gradient.reshape(math.prod(gradient.shape[:-1]), size)
        information = self.fit.blocks.information.sum(axis=others)[..., self.places, :][..., self.places]
        information = information.reshape(len(gradient), size, size)
        unit = np.sqrt(np.diag(information.sum(axis=0)))
        unit[unit == 0] = 1
        gradient, information = gradient / unit, information / unit / unit[:, None]
        covariance = np.linalg.pinv(information.sum(axis=0), 1e-12, hermitian=True)
        return gradient - information @ covariance @ gradient.sum(axis=0), information, covariance, unit

    @cached_property
    def differs(self) -> bool:
        if not self.places or self.fit.blocks is None:
            return False
        gradient, information, _, _ = self._blocks
        values, vectors = np.linalg.eigh(information)
        seen = values > 1e-9
        chi2 = np.sum(np.einsum("bkj,bk->bj", vectors, gradient)[seen] ** 2 / values[seen])
        return is_beyond_chance(chi2, seen.sum() - len(self.places))

    @cached_property
    def inflation(self) -> np.ndarray:
        """For each free parameter, its variance from the scatter over its nominal one; 1 where they agree."""
        ratios = np.ones(len(self.fit.free))
        if self.differs:
            gradient, information, covariance, _ = self._blocks
            expected = covariance @ (information - information @ covariance @ information).sum(axis=0) @ covariance
            ratios[self.places] = np.sum((gradient @ covariance) ** 2, axis=0) / np.diag(expected).clip(1e-300)
        return ratios.clip(1)

    def estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """Over (block, term of `places`): each block's coefficients, and their errors."""
        gradient, information, _, unit = self._blocks
        covariance = np.linalg.inv(information + 1e-10 * np.eye(len(unit)))
        centre = [self.fit.values[self.fit.free[k]] for k in self.places]
        return centre - (covariance @ gradient[..., None])[..., 0] / unit, np.sqrt(
            np.einsum("bkk->bk", covariance)
        ) / unit


def all_blocks(fit: Fit) -> Split:
    return Split(fit, (0, 1, 2))
