"""One pass over the data: the pooled cross products of the library, and its ensemble mean.

The cross products are kept apart by blocks, so that a fit can be checked for agreement among them.
A block is a section of a field's places, a group of realizations, and a part of the time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from stochlag.compute.reduction import sum_over_batches
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.estimation.columns.rows import RowSums, mirror
from stochlag.estimation.columns.sampling import expected_variance, variance_floor
from stochlag.estimation.columns.steps import Sampler
from stochlag.library.candidates import Candidate
from stochlag.library.features import Features
from stochlag.library.library import too_large_error
from stochlag.mechanics.algebra.polynomials import Polynomial
from stochlag.mechanics.formula import text_of
from stochlag.preparation.survey import Survey

FORMAT = 1  # of the store

_MOST_BYTES = 300e6  # of one block's products; a few are in memory at once
_SECTION_BYTES = 30e6  # that the blocks of one section share
_MOST_MEAN_VALUES = 5e7  # beyond so many numbers, the ensemble mean is not kept
_MOST_BLOCKS = 32  # in one section
_MOST_SECTIONS, _MOST_GROUPS, _MOST_PARTS = 8, 8, 16
_FEWEST_PARTS = 4  # that are set aside before the realizations get groups


class BlockShape(NamedTuple):
    sections: int
    groups: int
    parts: int


@dataclass(frozen=True, eq=False)
class EnsembleSums:
    """Each row's sum over the realizations, from which the paper's ensemble mean follows."""

    totals: np.ndarray  # over (feature, place, row)
    counts: np.ndarray  # the realizations in those sums, over (place, row)
    time: np.ndarray  # the start of each row, and the end of the last


@dataclass(frozen=True, eq=False)
class Statistics:
    """Sums over the library's rows. Those of shards add up to those of the whole."""

    survey: Survey
    products: np.ndarray  # over (section, group, part, feature, feature)
    rows: np.ndarray  # the number of valid rows, over (section, group, part)
    ensemble: EnsembleSums | None = None  # only if it was asked for, and all realizations share their times

    def __add__(self, other: Self) -> Self:
        mine, theirs, ensemble = self.ensemble, other.ensemble, None
        if mine and theirs and np.array_equal(mine.time, theirs.time):
            ensemble = EnsembleSums(mine.totals + theirs.totals, mine.counts + theirs.counts, mine.time)
        return type(self)(self.survey, self.products + other.products, self.rows + other.rows, ensemble)

    def of_mean(self) -> Self:
        """Return the same cross products, formed on the ensemble-mean library as in the paper."""
        if self.survey.realizations == 1:
            return self
        if not self.ensemble:
            raise StochlagError(
                "the ensemble mean needs records of one length on the same times, and short enough to hold; "
                "use estimator=pooled"
            )
        # The mean of n realizations, times √n, so that its noise has the variance of one realization's
        mean = self.ensemble.totals / np.sqrt(self.ensemble.counts.clip(1))
        width, places, count = mean.shape

        sections, groups, parts = self.rows.shape
        if sections == 1:  # the mean has no groups, so it takes more parts to have as many blocks
            parts *= groups
        products = np.zeros((sections, 1, parts, width, width))
        rows = np.zeros((sections, 1, parts))
        for place, section in enumerate(_section_of_each(places, sections)):
            for part, during in enumerate(np.array_split(np.arange(count), parts)):
                piece = mean[:, place, during]
                products[section, 0, part] += piece @ piece.T
                rows[section, 0, part] += np.count_nonzero(self.ensemble.counts[place, during])
        return replace(self, products=products, rows=rows)

    def save(self, path: Path, features: Features, candidates: Sequence[Candidate]) -> None:
        """Write a store that xarray opens. Its `library` is each candidate's mean Euler–Lagrange residual."""
        from stochlag.data.store import new_store, put

        attributes = {"stochlag_format": FORMAT, "survey": self.survey.record()}
        instruments = [f"instrument {k}" for k in range(features.instruments)]
        with new_store(path, attributes) as store:
            put(store, "feature", ["feature"], _strings(instruments + features.labels))
            put(store, "products", ["section", "group", "part", "feature", "other"], self.products)
            put(store, "rows", ["section", "group", "part"], self.rows)
            if not self.ensemble:
                return
            totals, counts, time = self.ensemble.totals, self.ensemble.counts, self.ensemble.time
            put(store, "totals", ["feature", "place", "time"], totals)
            put(store, "counts", ["place", "time"], counts)
            put(store, "time", ["time"], time[:-1])
            store.attrs["end"] = float(time[-1])

            labels = [f"{candidate.part}: {text_of(candidate.expression)}" for candidate in candidates]
            put(store, "candidate", ["candidate"], _strings(labels))
            put(store, "equation", ["equation"], _strings(self.survey.coordinates))
            # A row is an increment over √h. Another 1/√h makes it a rate, as in the equation of motion.
            mean = totals[features.instruments :] / (counts.clip(1) * np.sqrt(np.diff(time)))
            library = np.tensordot(features.matrix(candidates, {}), mean, (1, 0))
            put(store, "library", ["equation", "candidate", "place", "time"], library.astype(np.float32))

    @classmethod
    def load(cls, path: Path, with_mean: bool = True) -> Self:
        """Read what `save` wrote. The ensemble mean is large, so it may be left out."""
        from stochlag.data.store import open_whole

        store = open_whole(path)
        if store.attrs.get("stochlag_format") != FORMAT:
            raise StochlagError(f"{path} is no library of format {FORMAT}; delete it, and run again")
        survey = Survey.from_record(store.attrs["survey"])
        pooled = cls(survey, store["products"][...], store["rows"][...])
        if not with_mean or "totals" not in store:
            return pooled
        time = np.r_[store["time"][...], store.attrs["end"]]
        return replace(pooled, ensemble=EnsembleSums(store["totals"][...], store["counts"][...], time))


def sum_statistics(
    recording: Recording, sampler: Sampler, with_mean: bool = False, variance: Polynomial | None = None
) -> Statistics:
    """Return the statistics of a whole recording. With a `variance`, each row is divided by its square root."""
    return sum_over_batches(
        partial(_statistics_of_a_batch, sampler, _block_shape(sampler), with_mean, variance), recording
    )


def _block_shape(sampler: Sampler) -> BlockShape:
    """Return the numbers of blocks, which are fewer for a larger library. One too large for a block is refused."""
    block_bytes = np.dtype(float).itemsize * sampler.width**2
    if block_bytes > _MOST_BYTES:
        raise too_large_error(len(sampler.survey.coordinates))
    blocks = int(np.clip(_SECTION_BYTES // block_bytes, 1, _MOST_BLOCKS))
    groups = min(sampler.survey.realizations, _MOST_GROUPS, max(blocks // _FEWEST_PARTS, 1))
    parts = min(blocks // groups, _MOST_PARTS)
    return BlockShape(min(sampler.places, _MOST_SECTIONS), groups, parts)


def _statistics_of_a_batch(
    sampler: Sampler, shape: BlockShape, with_mean: bool, variance: Polynomial | None, batch: Batch
) -> Statistics:
    width, places = sampler.width, sampler.places
    count = sampler.row_count(len(batch.time))
    if sampler.survey.realizations == 1 or width * places * count > _MOST_MEAN_VALUES:
        with_mean = False
    mean_rows = count if with_mean else 0
    sums = RowSums(
        products=np.zeros((*shape, width, width)),
        rows=np.zeros(shape),
        totals=np.zeros((width, places, mean_rows)),
        counts=np.zeros((places, mean_rows)),
    )

    edges = count * np.arange(shape.parts + 1) // shape.parts
    for first_row, tile in sampler.tiles(batch):
        rows = sampler.rows(tile)
        scale = None
        if variance:
            at_ends = expected_variance(sampler, rows.state, variance, variance_floor(sampler, variance))
            scale = at_ends[..., :-1] ** -0.5
        rows.add_to(sums, _blocks_of(tile, places, shape), edges, first_row, scale)
    mirror(sums.products)

    if not with_mean:
        return Statistics(sampler.survey, sums.products, sums.rows)
    time = batch.time[sampler.overlap // 2 :: sampler.stride][: count + 1]
    return Statistics(sampler.survey, sums.products, sums.rows, EnsembleSums(sums.totals, sums.counts, time))


def _blocks_of(tile: Batch, places: int, shape: BlockShape) -> np.ndarray:
    """Return the place, the section and the group, over (place, realization, 3)."""
    place = np.arange(places)[:, None]
    section = _section_of_each(places, shape.sections)[:, None]
    group = (tile.first + np.arange(len(tile))) % shape.groups
    return np.stack(np.broadcast_arrays(place, section, group), axis=-1)


def _section_of_each(places: int, sections: int) -> np.ndarray:
    return np.arange(places) * sections // places


def _strings(texts: Sequence[str]) -> np.ndarray:
    return np.array(texts, dtype=np.dtypes.StringDType())
