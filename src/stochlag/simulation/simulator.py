"""The running of an experiment: each realization's own noise, the choice of substeps, and spans of bounded size."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from stochlag.data.recording import Batch
from stochlag.errors import StochlagError
from stochlag.mechanics.domain import LINE, PLANE
from stochlag.numerics import TINY
from stochlag.simulation.divergence import divergence_error, is_bounded
from stochlag.simulation.experiment import Experiment
from stochlag.simulation.normals import PILOT, TRAINING, Normals, generator

_MOST_SUBSTEPS = 4096
_NORMALS_AT_ONCE = 60_000  # they stay in the cache; with a power of two, all runs would share its lines
_PILOT_NORMALS = 2**17  # random numbers that a pilot run may use
_FEWEST_PILOT_SAMPLES = 16


class Scheme(Protocol):
    """An integrator of the stochastic equation of motion."""

    runs_at_once: int  # realizations that it steps together
    normals: int  # random numbers to a substep
    tolerance: float  # the accepted error of a sampling step, as a share of its motion

    def fewest_substeps(self, step: float) -> int:
        """Return the number of substeps to a sampling step from which the search for enough of them begins."""

    def advance(self, states: np.ndarray, noise: np.ndarray, inputs: np.ndarray, h: float, samples: int) -> np.ndarray:
        """Return the samples that follow `states`, over (state, realization, time[, x]), by substeps of length h.

        `states` are over (state, realization[, x]), `noise` over (realization, substep, normal), and `inputs`
        over (realization or 1, half substep, input).
        """


def _scheme_for(experiment: Experiment) -> Scheme:
    """Return the integrator for the model's domain. The others are not imported, which saves time."""
    if experiment.model.domain == PLANE:
        from stochlag.simulation.integrators.sheets import Sheet

        return Sheet(experiment)
    if experiment.model.domain == LINE:
        from stochlag.simulation.integrators.fields import Field

        return Field(experiment)
    from stochlag.simulation.integrators.particles import Particles

    return Particles(experiment.state_space)


class Simulator:
    """Simulates the true motion of an experiment.

    The number of `substeps` to a sampling step is chosen by a pilot run, unless it is given.
    """

    def __init__(self, experiment: Experiment, seed: int, stream: int = TRAINING, substeps: int | None = None) -> None:
        self.experiment, self._seed, self._stream = experiment, seed, stream
        self.scheme = _scheme_for(experiment)
        self.substeps = substeps or self._choose_substeps()

    def batch(self, numbers: range) -> Batch:
        """Return the whole realizations with these numbers, in memory."""
        return next(self.spans(numbers, self.experiment.samples))

    def spans(self, numbers: range, length: int) -> Iterator[Batch]:
        """Yield the realizations with these numbers, `length` samples at a time."""
        experiment = self.experiment
        states, normals = self._start(self._seed, self._stream, numbers)
        for first in range(0, experiment.samples, length):
            time = np.arange(first, min(first + length, experiment.samples)) * experiment.step
            path = self._path(states, normals, first, len(time), self.substeps)
            if not is_bounded(path[:, :, -1]).all():
                raise divergence_error(experiment, numbers, time, path, states)
            states = path[:, :, -1].copy()
            signals = dict(zip(experiment.states, path, strict=True))
            for name in experiment.model.given:
                signals[name] = np.tile(experiment.logged_input(name, time), (len(numbers), 1))
            yield Batch(numbers.start, time, signals)

    def _start(self, seed: int, stream: int, numbers: range) -> tuple[np.ndarray, Normals]:
        """Return the first states of these realizations, over (state, realization[, x]), and their random numbers."""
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
        """Return `count` samples from number `first` on, over (state, realization, time[, x]).

        `states` are those of the sample before, or the start if `first` is 0. Runs that have diverged end in NaN.
        """
        scheme, h = self.scheme, self.experiment.step / substeps
        path = np.empty((*states.shape[:2], count, *states.shape[2:]))
        path[:, :, 0] = states
        runs = min(scheme.runs_at_once, states.shape[1])
        samples_at_once = max(1, _NORMALS_AT_ONCE // (runs * substeps * scheme.normals))
        first_unknown = 1 if first == 0 else 0  # the start is itself the sample number 0
        for row in range(0, states.shape[1], runs):
            rows = slice(row, row + runs)
            now = states[:, rows]
            for begin in range(first_unknown, count, samples_at_once):
                samples = min(samples_at_once, count - begin)
                noise = normals.draw(rows, samples * substeps, scheme.normals)
                halves = 2 * substeps * (first + begin - 1) + np.arange(2 * samples * substeps + 1)
                inputs = self.experiment.inputs_at(halves[None] * (h / 2))
                path[:, rows, begin : begin + samples] = scheme.advance(now, noise, inputs, h, samples)
                now = path[:, rows, begin + samples - 1]
                if not is_bounded(now).all():
                    path[:, rows, begin + samples :] = np.nan
                    break
        return path

    def _choose_substeps(self) -> int:
        """Return the number of substeps to a sampling step. It is doubled until that no longer changes the step."""
        step = self.experiment.step
        substeps, last_error = self.scheme.fewest_substeps(step), np.inf
        while substeps <= _MOST_SUBSTEPS:
            error = self._pilot_error(substeps)
            # Where a force jumps the error falls slowly, and more substeps would buy little.
            falls_slowly = substeps >= 16 and last_error / 3 < error < 0.01
            if error <= self.scheme.tolerance or falls_slowly:
                return substeps
            substeps, last_error = 2 * substeps, error
        if np.isfinite(last_error) or substeps > 2 * _MOST_SUBSTEPS:
            raise StochlagError(
                f"a step of {step:.6g} is too long for this model's fastest motion, even in "
                f"{_MOST_SUBSTEPS} parts; shorten the step"
            )
        return substeps  # the pilot diverges however short its substeps are, and the simulation will say why

    def _pilot_error(self, substeps: int) -> float:
        """Return the error of a sampling step at the states that a short pilot run visits, or ∞ if it diverges at once.

        The pilot has noise of its own, so the error is the same for every seed, chunk and shard.
        """
        runs = self.scheme.runs_at_once
        affordable = _PILOT_NORMALS // (runs * self.scheme.normals * substeps)
        count = min(self.experiment.samples, max(_FEWEST_PILOT_SAMPLES, affordable))
        states, normals = self._start(0, PILOT, range(runs))
        pilot = self._path(states, normals, 0, count, substeps)
        bounded = int(is_bounded(pilot).swapaxes(0, 2).reshape(count, -1).all(axis=1).sum())  # samples
        if bounded < min(count, 4):
            return np.inf
        if bounded < count:  # the states just before a divergence would ask for endless substeps
            pilot = pilot[:, :, : bounded // 2]
        return self._step_error(pilot, substeps)

    def _step_error(self, pilot: np.ndarray, substeps: int) -> float:
        """Return what twice the substeps change in one noise-free sampling step, as a share of its motion."""
        experiment, scheme = self.experiment, self.scheme
        visited = pilot.reshape(len(pilot), -1, *pilot.shape[3:])
        states = visited[:, np.linspace(0, visited.shape[1] - 1, 16 * scheme.runs_at_once).astype(int)]
        moments = np.linspace(0, experiment.samples - 2, states.shape[1]).round()[:, None]
        ends = []
        for parts in (substeps, 2 * substeps):
            inputs = experiment.inputs_at((moments + np.linspace(0, 1, 2 * parts + 1)) * experiment.step)
            no_noise = np.zeros((states.shape[1], parts, scheme.normals))
            ends.append(scheme.advance(states, no_noise, inputs, experiment.step / parts, 1)[:, :, 0])
        with np.errstate(all="ignore"):
            change, motion, size = (
                np.linalg.norm(values.reshape(len(states), -1), axis=1)
                for values in (ends[0] - ends[1], ends[1] - states, states)
            )
            # The floor is for rounding, in a state that is far from zero or does not move.
            error = np.max(change / (motion + 1e-7 * substeps * size + TINY))
        return float(error) if np.isfinite(error) else np.inf
