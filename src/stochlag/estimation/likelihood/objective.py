"""The estimator on positions alone: the likelihood of a Kalman filter's innovations."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from itertools import combinations, pairwise

import numpy as np

from stochlag.estimation.diagnostics import ResidualStatistics, bins_of
from stochlag.estimation.fitting import Blocks, Linear
from stochlag.estimation.likelihood.kalman import RADIANS_A_STEP, Dynamics, Entries, Stretch, sensor_of
from stochlag.estimation.likelihood.track import Track
from stochlag.estimation.regression.pooled import has_inertia
from stochlag.library.candidates import Candidate, correlation, kinetic
from stochlag.library.operator import Values, origin_in

_NUDGE = 1e-6  # of a parameter's natural size
_NUMBERS_AT_ONCE = 400_000
_HINT = 3.3  # standard deviations, at which a term of the noise is worth a filter of its own
_FINEST_TURN = 0.02  # radians a substep, at which the integration errs by less than 1e-8
_UNNOTICED = 4.0  # in χ²; only the part of it that looks like a term biases the fit


class Likelihood:
    """A slope is exact, from a second filter with a nudged value; or cheap, with the first one's gains."""

    def __init__(self, dynamics: Dynamics, track: Track, is_exact: bool) -> None:
        self.dynamics, self.operator, self.track, self.is_exact = dynamics, dynamics.operator, track, is_exact
        self.rows = float(len(track))
        self._blocks, self._shape = track.blocks()
        self._last: tuple[tuple, Stretch] | None = None

    def whole(self, values: Values) -> Stretch:
        key = self.dynamics.rate, self.dynamics.division, *values.items()
        if self._last is None or self._last[0] != key:
            self._last = key, next(self.dynamics.run(values, self.track, len(self.track), states=True))
        return self._last[1]

    @np.errstate(all="ignore")
    def sharpen(self, values: Values) -> bool:
        """Divide the substeps if the data can see their error, which would pass for a friction or a stiffness."""
        dynamics, finer = self.dynamics, copy(self.dynamics)
        room = min(dynamics.rate * self.operator.survey.step, RADIANS_A_STEP) / dynamics.division / _FINEST_TURN
        if room < 1:
            return False
        finer.division *= 2
        coarse, fine = self.whole(values), next(finer.run(values, self.track, len(self.track)))
        counted = coarse.variances > 0
        change = np.sum((fine.innovations - coarse.innovations)[counted] ** 2 / coarse.variances[counted])
        if not _UNNOTICED < change < np.inf:
            return False
        # The error is of fourth order in the substep, so its χ² is of eighth.
        dynamics.division *= math.ceil(min(1.3 * (change / _UNNOTICED) ** (1 / 8), room + 1))
        return True

    def tallies(self, values: Values) -> list[ResidualStatistics]:
        survey, stretch, size = self.operator.survey, self.whole(values), self.dynamics.size
        states, z = stretch.states[:, 0] + self.dynamics.centre[: 2 * size], stretch.standard
        bins = [bins_of(survey, each.name, states[:, k]) for k, each in enumerate(self.dynamics.variables[: 2 * size])]
        return [
            ResidualStatistics.of(z[None, :, i], stretch.variances[None, :, i] > 0, bins[i::size]) for i in range(size)
        ]

    def misfit(self, values: Values) -> float:
        _, variances, masses = self.dynamics.at(self.dynamics.table(values), self.operator.probes)
        is_noise = (variances >= 0).all() and (variances.max(axis=0) > 0).all()
        if not (is_noise and has_inertia(masses) and np.linalg.eigvalsh(self.dynamics.correlation(values))[0] > 0):
            return np.inf
        return self.whole(values).misfit

    def linearize(self, values: Values, parameters: Sequence[Candidate]) -> Linear:
        return self._linear(
            values, parameters, [each for each in parameters if not (self.is_exact or _is_noise(each))], True
        )

    def explore(self, values: Values, parameters: Sequence[Candidate]) -> Linear:
        return self._linear(values, parameters, [each for each in parameters if not _is_noise(each)], False)

    def noise_candidates(self, values: Values) -> list[Candidate]:
        names, stretch = self.operator.survey.coordinates, self.whole(values)
        z, counted = stretch.standard, stretch.variances > 0
        found = list(map(sensor_of, names))
        for i, j in combinations(range(len(names)), 2):
            if abs(z[:, i] @ z[:, j]) > _HINT * np.sqrt(len(z)):
                found.append(correlation(names[i], names[j]))
        products = self.dynamics.products(np.column_stack([stretch.states[:, 0], self.track.inputs[:, 0]]))
        for i, name in enumerate(names):
            excess = z[counted[:, i], i] ** 2
            excess -= excess.mean()
            for each in (candidates := self.dynamics.library.variance(name)):
                shape = products.of(self.operator.algebra.polynomial(each.expression, origin_in(values)))[counted[:, i]]
                shape -= shape.mean()
                is_hinted = abs(shape @ excess) > _HINT * np.linalg.norm(shape) * excess.std()
                if each.expression != 1 and (is_hinted or each in values):
                    found += candidates
                    break
        return found

    @np.errstate(all="ignore")  # a model that runs away gets slopes that are not finite, and is dropped
    def _linear(
        self, values: Values, parameters: Sequence[Candidate], cheap: list[Candidate], by_block: bool
    ) -> Linear:
        """Fisher's scoring, written as least squares."""
        size, exact = self.dynamics.size, [each for each in parameters if each not in cheap]
        order = np.argsort([parameters.index(each) for each in cheap + exact])
        length = max(_NUMBERS_AT_ONCE // (size * (3 * len(cheap) + 2 * len(exact) + 6 * size)), 64)
        nudges = self._nudges(values, exact)
        others = [
            self.dynamics.run(values | {each: values.get(each, 0.0) + nudge}, self.track, length)
            for each, nudge in zip(exact, nudges, strict=True)
        ]
        respond = _Responses(self.dynamics, values, cheap)
        count = int(np.prod(self._shape)) if by_block else 1
        sums, misfit = np.zeros((count, len(parameters) + 1, len(parameters) + 1)), 0.0
        bases = self.dynamics.run(values, self.track, length, traced=True) if cheap else self.whole(values).cut(length)
        for index, base in enumerate(bases):
            during = slice(index * length, (index + 1) * length)
            inverse = 1 / np.where(base.variances > 0, base.variances, np.inf)
            z = base.standard
            # Over (parameter, and last the residual; time; coordinate): of the innovations, then of their variances.
            means, spreads = np.empty((len(parameters) + 1, *z.shape)), np.empty((len(exact) + 1, *z.shape))
            if cheap:
                means[: len(cheap)] = respond(base, self.track, during).transpose(2, 0, 1)
            for k, (other, nudge) in enumerate(zip(map(next, others), nudges, strict=True)):
                means[len(cheap) + k] = (other.innovations - base.innovations) / nudge
                spreads[k] = (other.variances - base.variances) * inverse / (nudge * np.sqrt(2))
            means[:-1] *= np.sqrt(inverse)
            means[-1], spreads[-1] = z, (inverse > 0) * (1 - z**2) / np.sqrt(2)
            for block, rows in _runs(self._blocks[during]) if by_block else [(0, slice(None))]:
                for each in (means, spreads):
                    piece = each[:, rows].reshape(len(each), -1)
                    sums[block, -len(each) :, -len(each) :] += piece @ piece.T
            misfit += base.misfit
        gradient, information = sums[:, :-1, -1][:, order], sums[:, order[:, None], order]
        blocks = (
            Blocks(gradient.reshape(*self._shape, -1), information.reshape(*self._shape, len(order), -1))
            if by_block
            else None
        )
        return Linear(misfit, *_root(information.sum(axis=0), gradient.sum(axis=0)), blocks)

    def _nudges(self, values: Values, parameters: Sequence[Candidate]) -> list[float]:
        dynamics, survey, probes = self.dynamics, self.operator.survey, self.operator.probes
        origin, variances = origin_in(values), self.whole(values).variances
        masses = np.array([2 * values[kinetic(name)] for name in survey.coordinates])
        usual = dynamics.reach[dynamics.size :] * survey.highest_frequency
        noises = dynamics.at(dynamics.table(values), probes)[1].mean(axis=0) / masses**2
        nudges = []
        for each in parameters:
            i = self.operator.touched(each)[0]
            if each.part == "sensor":
                size = 100 * np.median(variances[variances[:, i] > 0, i])
            elif each.part in ("origin", "correlation"):
                size = dynamics.reach[i] if each.part == "origin" else 100.0
            else:
                force, variance, mass = dynamics.at(dynamics.entries(each, origin), probes)
                effect = (np.abs(force) + np.abs(mass) @ usual).mean(axis=0) / (masses * usual)
                size = 1 / max(*effect, *np.abs(variance).mean(axis=0) / (100 * noises), 1e-300)
            nudges.append(_NUDGE * float(size))
        return nudges


class _Responses:
    """The innovations' slopes in the terms of the motion, stretch by stretch."""

    def __init__(self, dynamics: Dynamics, values: Values, candidates: Sequence[Candidate]) -> None:
        self.dynamics, self.table, size = dynamics, dynamics.table(values), dynamics.size
        columns = [self._entries(values, each) for each in candidates]
        # A feature is a monomial, alone for a force, or times one of the accelerations for a mass.
        self.features: dict[tuple[int | None, tuple], int] = {}
        cells = []
        for k, entries in enumerate(columns):
            for (slot, monomial), value in entries.items():
                if not size <= slot < 2 * size:
                    i, j = (slot, None) if slot < size else divmod(slot - 2 * size, size)
                    cells.append(
                        (
                            self.features.setdefault((j, monomial), len(self.features)),
                            i,
                            k,
                            value if j is None else -value,
                        )
                    )
        self.matrix = np.zeros((len(self.features), size, len(candidates)))
        for feature, i, k, value in cells:
            self.matrix[feature, i, k] = value
        self.shift = np.zeros((2 * size, len(candidates)))

    def __call__(self, base: Stretch, track: Track, during: slice) -> np.ndarray:
        size, steps = self.dynamics.size, track.steps[during]
        h = np.where(steps > 0, steps, np.inf)[:, None]
        first, last = base.states[:, 0], base.states[:, 1]
        move, speeds = last[:, :size] - first[:, :size], (first[:, size:], last[:, size:])
        middle = np.hstack(
            [
                first[:, :size] + move / 2 + steps[:, None] * (speeds[0] - speeds[1]) / 8,
                1.5 * move / h - sum(speeds) / 4,
            ]
        )
        points = np.concatenate([np.stack([first, middle, last], axis=1), track.inputs[during]], axis=2)
        products = self.dynamics.products(points.reshape(3 * len(steps), -1))
        force, _, mass = self.dynamics.at(self.table, products)
        is_constant = not any(slot >= 2 * size and monomial for slot, monomial in self.table)
        mobility = np.linalg.inv(mass[0] if is_constant else mass)
        acceleration = force @ mobility if is_constant else (mobility @ force[..., None])[..., 0]
        features = np.array(
            [
                products[monomial] if j is None else products[monomial] * acceleration[:, j]
                for j, monomial in self.features
            ]
        )
        matrix = mobility @ self.matrix if is_constant else self.matrix
        pushes = (features.T @ matrix.reshape(len(matrix), -1)).reshape(-1, *matrix.shape[1:])
        pushes = pushes if is_constant else mobility @ pushes
        out = np.empty((len(steps), *matrix.shape[1:]))
        self.dynamics.kernel.respond(
            steps, base.flows, base.gains, pushes.reshape(len(steps), 3, size, -1), self.shift, out
        )
        return out

    def _entries(self, values: Values, candidate: Candidate) -> Entries:
        if candidate.part != "origin":
            return self.dynamics.entries(candidate, origin_in(values))
        step = 1e-4 * self.dynamics.operator.survey.scale[str(candidate.coordinate)]
        ahead, behind = (
            self.dynamics.table(values | {candidate: values.get(candidate, 0.0) + side * step}) for side in (1, -1)
        )
        return {key: (ahead.get(key, 0.0) - behind.get(key, 0.0)) / (2 * step) for key in ahead | behind}


def _is_noise(candidate: Candidate) -> bool:
    return candidate.part in ("variance", "sensor", "correlation")


def _runs(numbers: np.ndarray) -> Iterator[tuple[int, slice]]:
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(numbers)]
    return ((int(numbers[a]), slice(a, b)) for a, b in pairwise(edges))


def _root(information: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A design and a residual that have this information and this gradient."""
    if not np.isfinite(information).all():
        return np.full(information.shape, np.nan), np.zeros(len(gradient))
    lengths = np.sqrt(np.where(np.diag(information) > 0, np.diag(information), 1))
    values, vectors = np.linalg.eigh(information / lengths / lengths[:, None])
    told = values > 1e-14 * values[-1]
    root = np.sqrt(np.where(told, values, 0))
    return root[:, None] * vectors.T * lengths, np.divide(
        vectors.T @ (gradient / lengths), root, out=np.zeros(len(root)), where=told
    )
