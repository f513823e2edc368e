"""How far the blocks of the data agree on a fit. Here a block is a stretch of the recording.

Each block has a gradient g and an information matrix J at the common optimum. On its own it would move the coefficients
by −J⁻¹ g. If one model holds in all blocks, Σ gᵀ J⁻¹ g follows a χ² law.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochlag.estimation.fitting import Fit
from stochlag.mechanics.model import Part
from stochlag.numerics import TINY

CHANCE = 1e-4  # the probability of a false alarm in each test
_BLOCK_AXES = (0, 1, 2)  # the section of a field, the group of realizations, and the part of the time

# In units that give the information of the whole recording a unit diagonal:
_ROUNDING = 1e-12  # as a share of its largest eigenvalue
_LEAST_INFORMATION = 1e-9  # with less, a block says nothing about a combination of terms
_RIDGE = 1e-10  # gives such a combination a huge error, and not an infinite one


def is_beyond_chance(chi2: float, freedom: float) -> bool:
    """Return whether chance would hardly give so large a χ², with so many degrees of freedom."""
    if freedom < 0.5:  # that is, none
        return False
    # Wilson and Hilferty: (χ²/ν)^⅓ is nearly normal, with the mean 1 − 2/9ν and the variance 2/9ν.
    variance = 2 / (9 * freedom)
    deviations = ((max(chi2, 0) / freedom) ** (1 / 3) - 1 + variance) / math.sqrt(variance)
    return math.erfc(deviations / math.sqrt(2)) / 2 < CHANCE


class _ScaledBlocks(NamedTuple):
    """The blocks' gradients and information, in units that give the information of the whole a unit diagonal."""

    gradient: np.ndarray  # at the common optimum, over (block, term)
    information: np.ndarray  # over (block, term, term)
    covariance: np.ndarray  # of the common fit, over (term, term)
    scale: np.ndarray  # for each term, what multiplies its coefficient to give these units


@dataclass(frozen=True, eq=False)
class Split:
    """The terms of the motion, fitted to each of some blocks on its own, to first order."""

    fit: Fit
    axes: tuple[int, ...]  # that are kept apart, of (section, group of realizations, part)

    @cached_property
    def places(self) -> list[int]:
        """Where the terms of the motion, and the numbers inside them, are among the fit's free values."""
        return [k for k, term in enumerate(self.fit.free) if term.moves or term.part in (Part.ORIGIN, Part.PARAMETER)]

    @cached_property
    def differs(self) -> bool:
        """Whether the blocks disagree by more than their errors allow."""
        if not self.places or self.fit.blocks is None:
            return False
        return is_beyond_chance(*self._chi2_and_freedom)

    @property
    def chi2(self) -> float:
        """What the blocks would gain by a fit of their own each."""
        return self._chi2_and_freedom[0]

    @property
    def birge_ratio(self) -> float:
        """That χ² over its degrees of freedom, significant or not; and at least 1."""
        if not (self.places and self.fit.blocks):
            return 1.0
        chi2, freedom = self._chi2_and_freedom
        return max(chi2 / max(freedom, 1), 1.0)

    @cached_property
    def inflation(self) -> np.ndarray:
        """For each free parameter, its variance from the scatter over its nominal one; 1 where they agree."""
        ratios = np.ones(len(self.fit.free))
        if self.differs:
            gradient, information, covariance, _ = self._scaled
            # The sandwich estimate is C (Σ g gᵀ) C. Where the blocks agree, E[g gᵀ] = J − J C J.
            observed = np.sum((gradient @ covariance) ** 2, axis=0)
            gradient_covariance = information - information @ covariance @ information
            expected = np.diag(covariance @ gradient_covariance.sum(axis=0) @ covariance)
            ratios[self.places] = observed / expected.clip(TINY)
        return ratios.clip(1)

    def estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each block's own coefficients, and their errors; both over (block, term of `places`)."""
        gradient, information, _, scale = self._scaled
        covariances = np.linalg.inv(information + _RIDGE * np.eye(len(scale)))
        common = np.array([self.fit.values[self.fit.free[k]] for k in self.places])
        steps = -(covariances @ gradient[..., None])[..., 0]
        errors = np.sqrt(np.einsum("bkk->bk", covariances))
        return common + steps / scale, errors / scale

    @cached_property
    def _chi2_and_freedom(self) -> tuple[float, int]:
        """χ² = Σ gᵀ J⁻¹ g, along the eigenvectors of each J about which its block knows something; and its freedom."""
        eigenvalues, eigenvectors = np.linalg.eigh(self._scaled.information)
        components = np.einsum("bkj,bk->bj", eigenvectors, self._scaled.gradient)
        is_known = eigenvalues > _LEAST_INFORMATION
        chi2 = np.sum(components[is_known] ** 2 / eigenvalues[is_known])
        return float(chi2), int(is_known.sum()) - len(self.places)

    @cached_property
    def _scaled(self) -> _ScaledBlocks:
        assert self.fit.blocks
        merged_axes = tuple(axis for axis in _BLOCK_AXES if axis not in self.axes)
        gradient = self.fit.blocks.gradient.sum(axis=merged_axes)
        information = self.fit.blocks.information.sum(axis=merged_axes)
        blocks, terms = math.prod(gradient.shape[:-1]), len(self.places)
        gradient = gradient[..., self.places].reshape(blocks, terms)
        information = information[..., self.places, :][..., self.places].reshape(blocks, terms, terms)

        scale = np.sqrt(np.diag(information.sum(axis=0)))
        scale[scale == 0] = 1
        gradient = gradient / scale
        information = information / scale / scale[:, None]

        # The fit stopped a little short of its optimum, where the gradients would sum to zero.
        covariance = np.linalg.pinv(information.sum(axis=0), _ROUNDING, hermitian=True)
        gradient = gradient - information @ covariance @ gradient.sum(axis=0)
        return _ScaledBlocks(gradient, information, covariance, scale)


def split_by_data_blocks(fit: Fit) -> Split:
    """Return the split that keeps every block of the data apart."""
    return Split(fit, _BLOCK_AXES)
