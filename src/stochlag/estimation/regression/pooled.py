"""The estimator on increments: limited-information maximum likelihood, from the library's cross products.

The misfit is the part of the residuals that the instruments predict, in units of the part that they do not.
It stays the same when an equation is scaled, so no term gains by shrinking the mass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from stochlag.errors import StochlagError
from stochlag.estimation.fitting import Blocks, Linear
from stochlag.library.candidates import Candidate, correlation
from stochlag.library.features import Features
from stochlag.library.operator import Values, origin_in
from stochlag.library.statistics import Statistics

_INDEPENDENT = 1e-13  # of the instruments' largest eigenvalue
_SHRINKAGE = 1e-3  # keeps two equations that share one noise apart
_HIGHEST_CORRELATION = 0.9999


@dataclass(frozen=True, eq=False)
class Moments:
    """Cross products, with the instruments made orthonormal."""

    products: np.ndarray  # over (place, group, part, instrument or column, instrument or column)
    instruments: int
    rows: float
    floor: np.ndarray  # added to the columns' noise, as a share of their signal

    @cached_property
    def whitening(self) -> np.ndarray:
        gram = self._total[: self.instruments, : self.instruments]
        lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
        kept = np.flatnonzero(values > _INDEPENDENT * values[-1])[-int(self.rows // 3) :]
        return (vectors[:, kept] / np.sqrt(values[kept])).T / lengths

    @cached_property
    def signal(self) -> np.ndarray:
        """Over (instrument, column)."""
        return self.whitening @ self._total[: self.instruments, self.instruments :]

    @cached_property
    def scatter(self) -> np.ndarray:
        """The columns' covariance in one row, after the instruments have taken their part."""
        gram = self._total[self.instruments :, self.instruments :]
        return (gram - self.signal.T @ self.signal + 1e-14 * np.diag(np.diag(gram))) / self.freedom

    @cached_property
    def noise(self) -> np.ndarray:
        """The scatter, with the floor."""
        return self.scatter + np.diag(self.floor * np.sum(self.signal**2, axis=0))

    @cached_property
    def root(self) -> np.ndarray:
        """A square root of the columns' own cross products, for ordinary least squares."""
        gram = self._total[self.instruments :, self.instruments :]
        lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
        return (vectors * np.sqrt(values.clip(0))).T * lengths

    @property
    def freedom(self) -> float:
        return self.rows - len(self.whitening)

    @cached_property
    def _total(self) -> np.ndarray:
        return self.products.sum(axis=(0, 1, 2))


class Pooled:
    """`statistics` are one for all equations, or one for each where their noises ask for other weights.

    `smallest` is the share of the acceleration at which a term is just worth the cost `penalty`.
    """

    def __init__(
        self, statistics: Sequence[Statistics], whole: Features, features: Features, smallest: float, penalty: float
    ) -> None:
        self.features, self.operator = features, features.operator
        instruments, columns = features.places_in(whole)
        places = np.array([*instruments, *(whole.instruments + each for each in columns)])
        self.rows = rows = float(statistics[0].rows.sum())
        if rows < 12:
            raise StochlagError("too few samples follow each other without a gap; give longer or fuller records")
        floor = smallest**2 / penalty * (np.arange(features.columns) < len(features.momenta))
        distinct = {id(each): each for each in statistics}
        moments = {
            key: Moments(each.products[..., places[:, None], places], len(instruments), rows, floor)
            for key, each in distinct.items()
        }
        size = len(self.operator.positions)
        self.moments = [moments[id(statistics[i % len(statistics)])] for i in range(size)]
        self._sets = [(each, [i for i in range(size) if self.moments[i] is each]) for each in moments.values()]
        names = self.operator.survey.coordinates
        self._pairs = {
            correlation(names[i], names[j]): (i, j) for _, rows in self._sets for i, j in combinations(rows, 2)
        }

    def noise_candidates(self, values: Values) -> list[Candidate]:
        return list(self._pairs)

    def variances(self, values: Values) -> list[float]:
        """Of each equation's noise, on average."""
        residuals = self.features.residuals(values)
        return [
            abs(float(each @ moments.scatter @ each)) for each, moments in zip(residuals, self.moments, strict=True)
        ]

    def misfit(self, values: Values) -> float:
        if not has_inertia(self.operator.mass_matrices(values)):
            return np.inf
        return self._linear(values, [], blocks=False).misfit

    def linearize(self, values: Values, parameters: Sequence[Candidate]) -> Linear:
        return self._linear(values, parameters, blocks=True)

    def explore(self, values: Values, parameters: Sequence[Candidate]) -> Linear:
        return self._linear(values, parameters, blocks=False)

    def _linear(self, values: Values, parameters: Sequence[Candidate], blocks: bool) -> Linear:
        residuals, slopes = self.features.residuals(values), self._slopes(values, parameters)
        designs, misses, gradients, informations = [], [], [], []
        for moments, equations in self._sets:
            own, change = residuals[equations], slopes[equations]
            weighted = own @ moments.noise
            covariance = weighted @ own.T
            white = np.linalg.inv(
                np.linalg.cholesky(covariance + _SHRINKAGE * np.diag(np.diag(covariance)) * (len(own) > 1))
            )
            miss = white @ own @ moments.signal.T
            # What a column shares with the noise changes the unit of the misfit, and not the misfit.
            signal = moments.signal - miss.T @ white @ weighted
            design = np.tensordot(white, signal @ change, 1)
            designs.append(design.reshape(miss.size, -1))
            misses.append(miss.ravel())
            if blocks:
                gradient, information = _by_block(moments, moments.whitening.T @ design, white @ own)
                gradients.append(gradient)
                informations.append(information)
            if len(own) > 1:
                design, miss = self._correlations(values, parameters, equations, covariance, weighted @ change)
                designs.append(design * np.sqrt(moments.freedom))
                misses.append(miss * np.sqrt(moments.freedom))
        miss = np.concatenate(misses)
        scatter = Blocks(np.sum(gradients, axis=0), np.sum(informations, axis=0)) if blocks else None
        return Linear(float(miss @ miss), np.vstack(designs), miss, scatter)

    def _slopes(self, values: Values, parameters: Sequence[Candidate]) -> np.ndarray:
        """How the equations change with each parameter, over (equation, column, parameter)."""
        origin, terms = origin_in(values), [k for k, each in enumerate(parameters) if each.moves]
        slopes = np.zeros((len(self.moments), self.features.columns, len(parameters)))
        slopes[..., terms] = self.features.matrix([parameters[k] for k in terms], origin)
        for k, each in enumerate(parameters):
            if each.part == "origin":
                step, here = 1e-4 * self.operator.survey.scale[str(each.coordinate)], values.get(each, 0.0)
                ahead, behind = (self.features.residuals(values | {each: here + side * step}) for side in (1, -1))
                slopes[..., k] = (ahead - behind) / (2 * step)
        return slopes

    def _correlations(
        self,
        values: Values,
        parameters: Sequence[Candidate],
        equations: list[int],
        covariance: np.ndarray,
        change: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each correlation that a model does not admit is a misfit too, on Fisher's scale."""
        pairs = {
            each: (equations.index(i), equations.index(j)) for each, (i, j) in self._pairs.items() if i in equations
        }
        i, j = np.transpose(list(pairs.values()))
        spread = np.sqrt(np.diag(covariance))
        rho = (covariance[i, j] / spread[i] / spread[j]).clip(-_HIGHEST_CORRELATION, _HIGHEST_CORRELATION)
        growth = np.einsum("iik->ik", change) / spread[:, None] ** 2
        slope = (change[i, j] + change[j, i]) / (spread[i] * spread[j])[:, None] - rho[:, None] * (
            growth[i] + growth[j]
        )
        design, rows = slope / (1 - rho**2)[:, None], {each: row for row, each in enumerate(pairs)}
        for k, each in enumerate(parameters):
            if each in rows:
                design[rows[each], k] = -1
        return design, np.arctanh(rho) - [values.get(each, 0.0) for each in pairs]


def has_inertia(mass: np.ndarray) -> bool:
    """Whether every one of some mass matrices is positive definite."""
    diagonal = np.einsum("sii->si", mass)
    if not (np.isfinite(mass).all() and (diagonal > 1e-3 * np.abs(diagonal).max(axis=0)).all()):
        return False
    return bool(np.linalg.eigvalsh(mass / np.sqrt(diagonal[:, None] * diagonal[..., None])).min() > 1e-3)


def _by_block(moments: Moments, instruments: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`instruments` are each parameter's best, over (equation, instrument, parameter)."""
    count = moments.instruments
    misses = moments.products[..., :count, count:] @ residuals.T
    gram = moments.products[..., :count, :count]
    return np.einsum("...zi,izk->...k", misses, instruments), np.sum(
        [each.T @ gram @ each for each in instruments], axis=0
    )
