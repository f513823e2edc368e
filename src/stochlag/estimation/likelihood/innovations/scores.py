"""One segment's share of the likelihood, its score and its information. Shares add, so Dask can sum them.

Here z = ν / √S is the standardized innovation, and not the state. The score and Fisher's information are

    score = Σ z · (−∂ν/√S) + ½ (z² − 1) ∂S/S
    information = Σ ∂ν ∂ν / S + ½ ∂S ∂S / S²

`frozen_gain_scores` finds them for any number of parameters in three passes. It leaves out how the gains depend on
the motion's parameters, which is slight while the filter knows the state well. `exact_scores` needs a pass for each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from stochlag.statespace.filter import run_filter
from stochlag.statespace.sensitivities import Sources, sensitivities
from stochlag.statespace.smoother import filter_and_smooth
from stochlag.statespace.tables import Tables


@dataclass(frozen=True)
class Scores:
    """The misfit of some stamps, with its score and its information for each block of the data."""

    misfit: float
    score: np.ndarray  # ∂ log likelihood / ∂θ, over (block of the data, parameter)
    information: np.ndarray  # over (block, parameter, parameter)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.misfit + other.misfit, self.score + other.score, self.information + other.information)


@np.errstate(all="ignore")  # a model that runs away gets scores that are not finite, and is dropped
def frozen_gain_scores(
    tables: Tables, sources: Sources, shape: tuple[int, int], stamps: np.ndarray, blocks: np.ndarray
) -> Scores:
    """Return the scores of some stamps, as if the filter's gains did not depend on the motion's parameters.

    `shape` is the number of blocks of the data and of parameters, and `blocks` has each stamp's block.
    """
    output, trace = filter_and_smooth(tables, stamps)
    z, columns = output.standardized, len(sources.parameter_of)
    overlaps, products = np.zeros((shape[0], columns)), np.zeros((shape[0], columns, columns))
    for stretch, weighted, expectations in sensitivities(sources, tables, stamps, output, trace, blocks):
        block = blocks[stretch.start]
        overlaps[block] += z[stretch].ravel() @ weighted - expectations
        products[block] += weighted.T @ weighted

    # A spread column counts half. It is made of the residuals, and Fisher's information is not: so it is divided by
    # their level, and its products with the mean columns, which would only show what the model lacks, are left out.
    level = np.vdot(z, z) / max(output.counted.sum(), 1) or 1.0
    is_spread = sources.is_spread
    overlaps *= np.where(is_spread, 0.5, 1.0)
    products *= np.outer(~is_spread, ~is_spread) + np.outer(is_spread, is_spread) * 0.5 / level
    owners = np.eye(shape[1])[sources.parameter_of]
    return Scores(output.misfit, overlaps @ owners, owners.T @ products @ owners)


@np.errstate(all="ignore")
def exact_scores(
    tables: Tables,
    nudged: Sequence[tuple[Tables, float]],
    shape: tuple[int, int],
    stamps: np.ndarray,
    blocks: np.ndarray,
) -> Scores:
    """Return the scores of some stamps, by finite differences.

    `nudged` has, for each parameter, the model with it changed, and the change.
    """
    output = run_filter(tables, stamps)
    z, inverse = output.standardized, output.inverse_deviations
    of_means, of_spreads = np.empty((2, len(nudged), *z.shape))
    precision = inverse**2 / np.sqrt(2)
    for k, (other_tables, nudge) in enumerate(nudged):
        other = run_filter(other_tables, stamps)
        of_means[k] = (output.innovations - other.innovations) * inverse / nudge
        of_spreads[k] = (other.variances - output.variances) * precision / nudge
    score, information = np.zeros(shape), np.zeros((*shape, shape[1]))
    _add_by_block(of_means, z, blocks, score, information)
    _add_by_block(of_spreads, (z**2 - 1) / np.sqrt(2), blocks, score, information)
    return Scores(output.misfit, score, information)


def _add_by_block(
    columns: np.ndarray, residuals: np.ndarray, blocks: np.ndarray, overlaps: np.ndarray, products: np.ndarray
) -> None:
    """Add Σ column · residual and Σ column · column to each block, for columns over (column, stamp, channel)."""
    edges = [0, *(np.flatnonzero(np.diff(blocks)) + 1).tolist(), len(blocks)]
    for first, last in pairwise(edges):
        stretch = residuals[first:last].ravel()
        rows = columns[:, first:last].reshape(len(columns), len(stretch))
        overlaps[blocks[first]] += rows @ stretch
        products[blocks[first]] += rows @ rows.T
