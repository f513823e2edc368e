"""One pass over the data: the pooled cross products of the library, and its ensemble mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from stochlag.compute.reduction import summed
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.library.features import Features
from stochlag.library.library import too_large
from stochlag.library.rows import RowSums, mirror
from stochlag.library.sampling import Sampler, noise_weighted
from stochlag.library.survey import Survey
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.polynomials import Polynomial

FORMAT = 1
LOWEST_VARIANCE = 0.02  # of its mean, in the weights
_MOST_BYTES = 300e6  # of one sum; a few are in memory at once
_BLOCK_BYTES = 30e6
_MOST_MEAN_VALUES = 5e7


@dataclass(frozen=True, eq=False)
class Statistics:
    """Statistics of shards add up to those of the whole. Blocks are over (place, group of realizations, part)."""

    survey: Survey
    products: np.ndarray  # of instruments and columns with each other, for each block
    rows: np.ndarray  # in each block
    totals: np.ndarray | None  # over (instrument or column, place, row), where all realizations share their times
    counts: np.ndarray | None  # the realizations in each of those sums
    time: np.ndarray | None

    def __add__(self, other: Self) -> Self:
        merged = replace(self, products=self.products + other.products, rows=self.rows + other.rows)
        if self.totals is None or self.counts is None or not np.array_equal(self.time, other.time):  # type: ignore[arg-type]
            return replace(merged, totals=None, counts=None, time=None)
        return replace(merged, totals=self.totals + other.totals, counts=self.counts + other.counts)

    def of_mean(self) -> Self:
        """The same cross products, formed on the ensemble-mean library."""
        if self.survey.realizations == 1:
            return self
        if self.totals is None or self.counts is None:
            raise StochlagError(
                "the ensemble mean needs records of one length on the same times, and short enough to hold; "
                "use estimator=pooled"
            )
        mean = self.totals / np.sqrt(self.counts.clip(1))  # its noise has the variance of one realization's
        places, _, parts = self.rows.shape
        parts *= self.rows.shape[1] if places == 1 else 1
        products, rows = np.zeros((places, 1, parts, len(mean), len(mean))), np.zeros((places, 1, parts))
        for place, section in enumerate(_sections(mean.shape[1], places)):
            for part, during in enumerate(np.array_split(np.arange(mean.shape[2]), parts)):
                piece = mean[:, place, during]
                products[section, 0, part] += piece @ piece.T
                rows[section, 0, part] += np.count_nonzero(self.counts[place, during])
        return replace(self, products=products, rows=rows)

    def save(self, path: Path, features: Features, candidates: Sequence) -> None:
        """As a store that xarray opens. `library` is the mean Euler–Lagrange residual of each candidate."""
        from stochlag.data.store import new_store, put

        attributes = {"stochlag_format": FORMAT, "survey": self.survey.record()}
        names = [f"instrument {k}" for k in range(features.instruments)] + features.labels
        with new_store(path, attributes) as store:
            put(store, "feature", ["feature"], np.array(names, dtype=np.dtypes.StringDType()))
            put(store, "products", ["section", "group", "part", "feature", "other"], self.products)
            put(store, "rows", ["section", "group", "part"], self.rows)
            if self.totals is not None and self.counts is not None and self.time is not None:
                put(store, "totals", ["feature", "place", "time"], self.totals)
                put(store, "counts", ["place", "time"], self.counts)
                put(store, "time", ["time"], self.time[:-1])
                store.attrs["end"] = float(self.time[-1])
                labels = [f"{each.part}: {text_of(each.expression)}" for each in candidates]
                put(store, "candidate", ["candidate"], np.array(labels, dtype=np.dtypes.StringDType()))
                put(store, "equation", ["equation"], np.array(self.survey.coordinates, dtype=np.dtypes.StringDType()))
                mean = self.totals[features.instruments :] / (self.counts.clip(1) * np.sqrt(np.diff(self.time)))
                library = np.tensordot(features.matrix(candidates, {}), mean, (1, 0))
                put(store, "library", ["equation", "candidate", "place", "time"], library.astype(np.float32))

    @classmethod
    def load(cls, path: Path, with_mean: bool = True) -> Self:
        from stochlag.data.store import open_whole

        store = open_whole(path)
        if store.attrs.get("stochlag_format") != FORMAT:
            raise StochlagError(f"{path} is no library of format {FORMAT}; delete it, and run again")
        totals = counts = time = None
        if with_mean and "totals" in store:
            totals, counts, time = (
                store["totals"][...],
                store["counts"][...],
                np.r_[store["time"][...], store.attrs["end"]],
            )
        return cls(
            Survey.from_record(store.attrs["survey"]), store["products"][...], store["rows"][...], totals, counts, time
        )


def block_shape(sampler: Sampler) -> tuple[int, int, int]:
    """Fewer blocks for a larger library. One that is too large for a single block is refused."""
    size = 8 * (sampler.instruments + sampler.features.columns) ** 2
    if size > _MOST_BYTES:
        raise too_large(len(sampler.survey.coordinates))
    blocks = int(np.clip(_BLOCK_BYTES // size, 1, 32))
    groups = min(sampler.survey.realizations, 8, max(blocks // 4, 1))
    return min(sampler.places, 8), groups, min(blocks // groups, 16)


def reduce(
    recording: Recording, sampler: Sampler, with_mean: bool = False, variance: Polynomial | None = None
) -> Statistics:
    """With a `variance`, each row is weighted by it."""
    return summed(partial(_measure, sampler, block_shape(sampler), with_mean, variance), recording)


def expected_variance(
    sampler: Sampler, state: Mapping[str, np.ndarray], variance: Polynomial, floor: float
) -> np.ndarray:
    """At states over (realization, time[, x]), the variance of each place's noise."""
    return np.fmax(noise_weighted(sampler.bumps, sampler.products(state).of(variance)), floor)


def variance_floor(sampler: Sampler, variance: Polynomial) -> float:
    return LOWEST_VARIANCE * float(np.mean(sampler.features.operator.probes.of(variance)))


def _measure(
    sampler: Sampler, shape: tuple[int, int, int], with_mean: bool, variance: Polynomial | None, batch: Batch
) -> Statistics:
    width, count = sampler.instruments + sampler.features.columns, sampler.count(len(batch.time))
    products, numbers = np.zeros((*shape, width, width)), np.zeros(shape)
    with_mean &= sampler.survey.realizations > 1 and width * sampler.places * count <= _MOST_MEAN_VALUES
    totals, counts = np.zeros((width, sampler.places, count * with_mean)), np.zeros((sampler.places, count * with_mean))
    places, edges = np.arange(sampler.places)[:, None], count * np.arange(shape[2] + 1) // shape[2]
    sections = _sections(sampler.places, shape[0])[:, None]
    for during, tile in sampler.tiles(batch):
        rows, scale = sampler.rows(tile), None
        if variance:
            scale = (
                expected_variance(sampler, rows.state, variance, variance_floor(sampler, variance))[..., :-1] ** -0.5
            )
        groups = (tile.first + np.arange(len(tile))) % shape[1]
        blocks = np.stack(np.broadcast_arrays(places, sections, groups), axis=-1)
        rows.add_to(RowSums(products, numbers, totals, counts), blocks, edges, during.start, scale)
    mirror(products)
    if not with_mean:
        return Statistics(sampler.survey, products, numbers, None, None, None)
    time = batch.time[sampler.overlap // 2 :: sampler.stride][: count + 1]
    return Statistics(sampler.survey, products, numbers, totals, counts, time)


def _sections(places: int, sections: int) -> np.ndarray:
    return np.arange(places) * sections // places
