"""Runs an experiment: each realization's own noise, the choice of substeps, and blocks of bounded size."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from stochlag.data.recording import Batch
from stochlag.errors import StochlagError
from stochlag.mechanics.domain import LINE, PLANE
from stochlag.simulation.divergence import divergence
from stochlag.simulation.experiment import Experiment
from stochlag.simulation.normals import PILOT, TRAINING, Normals, generator

HUGE = 1e100  # a state beyond this has diverged; its square still fits in a float
MOST_SUBSTEPS = 4096
_NORMALS_AT_ONCE = 60_000  # they stay in the cache; with a power of two, all lanes would share its lines


class Scheme(Protocol):
    lanes: int  # realizations that it steps together
    normals: int  # random numbers to a substep
    tolerance: float  # the accepted error of a sampling step, as a share of its motion

    def fewest_substeps(self, step: float) -> int: ...

    def advance(self, states: np.ndarray, noise: np.ndarray, inputs: np.ndarray, h: float, samples: int) -> np.ndarray:
        """The samples that follow `states`, over (state, realization, time[, x]).

        `states` are over (state, realization[, x]), `noise` over (realization, substep, normal), and `inputs`
        over (realization or 1, half substep, input).
        """


class Simulator:
    def __init__(self, experiment: Experiment, seed: int, stream: int = TRAINING, substeps: int | None = None) -> None:
        """The `substeps` to a sampling step are chosen by a pilot run, unless they are given."""
        self.experiment, self._seed, self._stream = experiment, seed, stream
        self.scheme: Scheme
        if experiment.model.domain == PLANE:
            from stochlag.simulation.sheets import Sheet

            self.scheme = Sheet(experiment)
        elif experiment.model.domain == LINE:
            from stochlag.simulation.fields import Field

            self.scheme = Field(experiment)
        else:
            from stochlag.simulation.particles import Particles

            self.scheme = Particles(experiment.state_space)
        self.substeps = substeps or self._choose_substeps()

    def batch(self, numbers: range) -> Batch:
        """Whole realizations, in memory."""
        return next(self.spans(numbers, self.experiment.samples))

    def spans(self, numbers: range, length: int) -> Iterator[Batch]:
        """Realizations in spans of `length` samples, one after another in time."""
        experiment = self.experiment
        states, normals = self._start(self._seed, self._stream, numbers)
        for first in range(0, experiment.samples, length):
            time = np.arange(first, min(first + length, experiment.samples)) * experiment.step
            path = self._path(states, normals, first, len(time), self.substeps)
            if not (np.abs(path[:, :, -1]) < HUGE).all():
                raise divergence(experiment, numbers, time, path, states, HUGE)
            states = path[:, :, -1].copy()
            signals = dict(zip(experiment.states, path, strict=True))
            for name in experiment.model.given:
                signals[name] = np.tile(experiment.logged_input(name, time), (len(numbers), 1))
            yield Batch(numbers.start, time, signals)

    def _start(self, seed: int, stream: int, numbers: range) -> tuple[np.ndarray, Normals]:
        generators = [generator(seed, stream, number) for number in numbers]
        start, spread = self.experiment.start, self.experiment.spread
        states = start[:, np.array(numbers) % start.shape[1]]
        if spread is not None:
            states += np.transpose([random.uniform(-spread, spread) for random in generators])
        by_name = dict(zip(self.experiment.states, states, strict=False))
        for state in self.experiment.state_space.equations.added_states:
            by_name[state.name] = by_name[state.resembles] if state.resembles else np.zeros(states.shape[1:])
        return np.array(list(by_name.values())), Normals(generators)

    def _path(self, states: np.ndarray, normals: Normals, first: int, count: int, substeps: int) -> np.ndarray:
        """`count` samples from number `first` on. `states` are the sample before, or else the start."""
        scheme, h = self.scheme, self.experiment.step / substeps
        path = np.empty((*states.shape[:2], count, *states.shape[2:]))
        path[:, :, 0] = states
        lanes = min(scheme.lanes, states.shape[1])
        block = max(1, _NORMALS_AT_ONCE // (lanes * substeps * scheme.normals))
        for row in range(0, states.shape[1], lanes):
            rows, now = slice(row, row + lanes), states[:, row : row + lanes]
            for begin in range(int(first == 0), count, block):
                samples = min(block, count - begin)
                noise = normals.draw(rows, samples * substeps, scheme.normals)
                halves = 2 * substeps * (first + begin - 1) + np.arange(2 * samples * substeps + 1)
                inputs = self.experiment.inputs_at(halves[None] * (h / 2))
                path[:, rows, begin : begin + samples] = scheme.advance(now, noise, inputs, h, samples)
                now = path[:, rows, begin + samples - 1]
                if not (np.abs(now) < HUGE).all():
                    path[:, rows, begin + samples :] = np.nan
                    break
        return path

    def _choose_substeps(self) -> int:
        """Double them until that no longer changes a sampling step, at the states that a short pilot visits.

        The pilot has noise of its own, so the choice is the same for every seed, chunk and shard.
        """
        experiment, scheme = self.experiment, self.scheme
        substeps, before = scheme.fewest_substeps(experiment.step), np.inf
        while substeps <= MOST_SUBSTEPS and scheme.tolerance < np.inf:
            count = min(experiment.samples, max(16, 2**17 // (scheme.lanes * scheme.normals * substeps)))
            pilot = self._path(*self._start(0, PILOT, range(scheme.lanes)), 0, count, substeps)
            alive = int((np.abs(pilot) < HUGE).swapaxes(0, 2).reshape(count, -1).all(axis=1).sum())
            error = np.inf
            if alive >= min(count, 4):  # the states just before a blow-up would ask for endless substeps
                error = self._step_error(pilot[:, :, : alive if alive == count else alive // 2], substeps)
            # Where a force jumps the error falls slowly, and more substeps would buy little.
            if error <= scheme.tolerance or (substeps >= 16 and before / 3 < error < 0.01):
                break
            substeps, before = 2 * substeps, error
        if substeps > MOST_SUBSTEPS and (np.isfinite(before) or substeps > 2 * MOST_SUBSTEPS):
            raise StochlagError(
                f"a step of {experiment.step:.6g} is too long for this model's fastest motion, even in "
                f"{MOST_SUBSTEPS} parts; shorten the step"
            )
        return substeps

    def _step_error(self, pilot: np.ndarray, substeps: int) -> float:
        """What twice the substeps change in one noise-free sampling step, as a share of its motion."""
        experiment, scheme = self.experiment, self.scheme
        visited = pilot.reshape(len(pilot), -1, *pilot.shape[3:])
        states = visited[:, np.linspace(0, visited.shape[1] - 1, 16 * scheme.lanes).astype(int)]
        moments = np.linspace(0, experiment.samples - 2, states.shape[1]).round()[:, None]
        ends = []
        for parts in (substeps, 2 * substeps):
            inputs = experiment.inputs_at((moments + np.linspace(0, 1, 2 * parts + 1)) * experiment.step)
            still = np.zeros((states.shape[1], parts, scheme.normals))
            ends.append(scheme.advance(states, still, inputs, experiment.step / parts, 1)[:, :, 0])
        with np.errstate(all="ignore"):
            change, motion, size = (
                np.linalg.norm(values.reshape(len(states), -1), axis=1)
                for values in (ends[0] - ends[1], ends[1] - states, states)
            )
            # The floor is for rounding, in a state that is far from zero or does not move.
            error = np.max(change / (motion + 1e-7 * substeps * size + np.finfo(float).tiny))
        return float(error) if np.isfinite(error) else np.inf
