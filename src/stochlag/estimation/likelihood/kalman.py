"""A model's values as a running extended Kalman filter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from pathlib import Path
from types import ModuleType

import numpy as np
import sympy as sp

from stochlag.compute.kernels import Formulas, compiled, kernel_source
from stochlag.estimation.likelihood.track import Track
from stochlag.library.candidates import Candidate, kinetic
from stochlag.library.library import Library
from stochlag.library.operator import Operator, Values, origin_in
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.polynomials import Monomial, Origin, Polynomial, Products
from stochlag.mechanics.series import evaluate

RADIANS_A_STEP = 0.3
_SOFTNESS = 0.01  # of a sign's argument: a jump in the force would be a jump in the likelihood
_FINEST = 1e-9  # of a position: what rounding leaves of the best sensor

Entries = dict[tuple[int, Monomial], float]  # by slot: the forces, then the variances, then the masses


@dataclass(frozen=True)
class Stretch:
    """What a filter made of some stamps. An innovation that does not count has no variance."""

    innovations: np.ndarray
    variances: np.ndarray
    states: np.ndarray  # over (time; before or after the step; state), if asked for
    flows: np.ndarray  # these two, if traced
    gains: np.ndarray

    def cut(self, length: int) -> Iterator["Stretch"]:
        for first in range(0, len(self.variances), length):
            yield Stretch(*(getattr(self, each.name)[first : first + length] for each in fields(self)))

    @cached_property
    def standard(self) -> np.ndarray:
        return self.innovations / np.sqrt(np.where(self.variances > 0, self.variances, np.inf))

    @cached_property
    def misfit(self) -> float:
        """−2 log likelihood."""
        variances = self.variances[self.variances != 0]
        with np.errstate(all="ignore"):
            total = np.sum(self.standard**2) + np.sum(np.log(variances))
        return float(total) if np.isfinite(total) else np.inf


class Dynamics:
    """Turns values into tables for one compiled kernel, which serves every model made of the candidates."""

    def __init__(self, operator: Operator, library: Library) -> None:
        self.operator, self.library, survey = operator, library, operator.survey
        self.size = len(survey.coordinates)
        self.variables = [*operator.positions, *operator.velocities, *map(symbol, survey.inputs)]
        self._entries: dict[tuple, Entries] = {}
        atoms = operator.algebra.atoms
        used = {atom for each in library.candidates for _, monomial in self.entries(each, {}) for atom in monomial}
        numbered = {each: sp.Symbol(f"variable {k}", real=True) for k, each in enumerate(self.variables)}
        functions = sorted(
            (atoms[k] for k in used if not atoms[k].is_Symbol), key=lambda each: str(each.xreplace(numbered))
        )
        self._places = {each: place for place, each in enumerate([*self.variables, *functions])}
        self.kernel = _kernel(tuple(numbered.values()), tuple(each.xreplace(numbered) for each in functions), self.size)
        scale = np.array([survey.scale[each.name] for each in self.variables])
        periodic = np.array([name in survey.angles for name in survey.coordinates])
        self.centre = np.array([survey.centre.get(each.name, 0.0) for each in self.variables])
        self.reach = scale[: 2 * self.size].copy()
        self.reach[: self.size][periodic] = self.reach[: self.size][periodic].clip(max=1)
        widths = [
            _SOFTNESS * np.std(evaluate(each.args[0], operator.probes.state)) if isinstance(each, sp.sign) else 0.0
            for each in functions
        ]
        self._frame = (self.centre, 1 / scale, self.reach, periodic, np.array(widths, dtype=float))
        self._warm = 2 if survey.highest_frequency * survey.step < RADIANS_A_STEP else 4
        self.rate = 1.3 * survey.highest_frequency  # of the fastest motion, which sets the substeps
        self.division = 1  # of each of those, for data that are more precise than they are

    def entries(self, candidate: Candidate, origin: Origin) -> Entries:
        key = candidate, *origin.items()
        if key not in self._entries:
            found = self._polynomials(candidate, origin)
            self._entries[key] = {(slot, monomial): value for slot, each in found for monomial, value in each.items()}
        return self._entries[key]

    def table(self, values: Values) -> Entries:
        origin, total = origin_in(values), dict[tuple[int, Monomial], float]()
        for each, value in values.items():
            if each.part == "variance" and each not in self.library.fixed:  # it is for a unit mass
                value *= (2 * values[kinetic(str(each.coordinate))]) ** 2
            for key, share in self.entries(each, origin).items():
                total[key] = total.get(key, 0.0) + value * share
        return total

    def correlation(self, values: Values) -> np.ndarray:
        matrix = np.eye(self.size)
        for each, value in values.items():
            if each.part == "correlation":
                i, j = self.operator.touched(each)
                matrix[i, j] = matrix[j, i] = np.tanh(value)
        return matrix

    def at(self, table: Entries, products: Products) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The forces, the variances and the mass matrices, at a row of states."""
        size = self.size
        slots = np.zeros((2 * size + size**2, *products.shape))
        for (slot, monomial), value in table.items():
            slots[slot] += value * products[monomial]
        return slots[:size].T, slots[size : 2 * size].T, slots[2 * size :].T.reshape(-1, size, size)

    def products(self, states: np.ndarray) -> Products:
        """At centred states and inputs, over (point, variable)."""
        return Products(
            self.operator.algebra, dict(zip(self.variables, (states + self.centre).T, strict=True)), [len(states)]
        )

    def rates(self, values: Values) -> np.ndarray:
        """The eigenvalues of the linearized motion, over (sampled state, mode)."""
        table, size, pace = self.table(values), self.size, self.operator.survey.highest_frequency
        states = np.transpose([self.operator.probes.state[each] for each in self.variables]) - self.centre

        def acceleration(shift: np.ndarray) -> np.ndarray:
            force, _, mass = self.at(table, self.products(states + shift))
            return np.linalg.solve(mass, force[..., None])[..., 0]

        steps = 1e-5 * np.r_[self.reach[:size], self.reach[:size] * pace]
        slopes = np.zeros((len(states), 2 * size, 2 * size))
        slopes[:, :size, size:] = np.eye(size) * pace
        for k, shift in enumerate(np.eye(2 * size, len(self.variables)) * steps[:, None]):
            slopes[:, size:, k] = (acceleration(shift) - acceleration(-shift)) / (2 * steps[size:])
        return np.linalg.eigvals(np.nan_to_num(slopes))

    def keep_pace_with(self, values: Values) -> None:
        survey, rates = self.operator.survey, np.abs(self.rates(values)).max(axis=1)
        self.rate = float(np.clip(np.quantile(rates, 0.8), survey.highest_frequency / 2, 4 / survey.step))

    def run(
        self, values: Values, track: Track, length: int, states: bool = False, traced: bool = False, gate: float = 0.0
    ) -> Iterator[Stretch]:
        """The track in stretches of `length` stamps. With a `gate` it erases glitches from the track."""
        size, names = self.size, self.operator.survey.coordinates
        table = self._arrays(self.table(values))
        frame = (*self._frame, self.rate / RADIANS_A_STEP, self.division, self._warm)
        sensor = (_FINEST * self.reach[:size]) ** 2 + [values.get(sensor_of(name), 0.0) for name in names]
        noise = sensor, self.correlation(values)
        memory = np.zeros(2 * size), np.zeros((2 * size, 2 * size)), np.zeros(2 * size, dtype=np.int64)
        for first in range(0, len(track), length):
            data = tuple(
                each[first : first + length]
                for each in (track.steps, track.seen, track.inputs, track.starts, track.guesses)
            )
            count = len(data[0])
            shapes = [(count, size)] * 2 + [(count * (states or traced), 2, 2 * size)]
            out = tuple(
                map(np.empty, [*shapes, (count * traced, 2 * size, 2 * size), (count * traced, size, 2 * size)])
            )
            self.kernel.run(data, frame, table, noise, memory, float(gate), out)
            yield Stretch(*out)

    def _polynomials(self, candidate: Candidate, origin: Origin) -> Iterator[tuple[int, Polynomial]]:
        operator, size = self.operator, self.size
        if candidate.part == "variance":
            index = operator.survey.coordinates.index(str(candidate.coordinate))
            yield size + index, operator.algebra.polynomial(candidate.expression, origin)
        for i, share in operator.shares(candidate, origin).items() if candidate.moves else ():
            yield i, operator.net_force(share)
            yield from ((2 * size + i * size + j, entry) for j, entry in operator.masses(share).items())

    def _arrays(self, table: Entries) -> tuple:
        size, atoms, count = self.size, self.operator.algebra.atoms, len(self.variables)
        resting, varying = np.zeros(2 * size + size**2), {}
        for (slot, monomial), value in table.items():
            if not monomial:
                resting[slot] = value
            elif value:
                varying[slot, tuple(self._places[atoms[atom]] for atom in monomial)] = value
        slots = np.array([slot for slot, _ in varying], dtype=np.uint32)
        factors = np.array([place for _, places in varying for place in places], dtype=np.uint32)
        first = np.cumsum([0, *(len(places) for _, places in varying)]).astype(np.uint32)
        wanted = np.isin(np.arange(count, len(self._places)), factors)
        turning = bool((slots >= 2 * size).any())
        coupled = turning or np.count_nonzero(resting[2 * size :]) > size
        return (
            slots,
            first,
            factors,
            np.array(list(varying.values()), dtype=float),
            wanted,
            resting,
            turning,
            bool(coupled),
        )


def sensor_of(name: str) -> Candidate:
    return Candidate("sensor", symbol(name), name)


@lru_cache(maxsize=16)
def _kernel(variables: Sequence[sp.Symbol], functions: Sequence[sp.Expr], size: int) -> ModuleType:
    widths = [sp.Symbol(f"width {k}", real=True) for k in range(len(functions))]
    soft = [
        each.args[0] / sp.sqrt(each.args[0] ** 2 + width**2) if isinstance(each, sp.sign) else each
        for each, width in zip(functions, widths, strict=True)
    ]
    constants = {"N": size, "INPUTS": len(variables) - 2 * size, "FUNCTIONS": len(functions)}
    formulas = {"functions": Formulas([variables, widths], soft, optional=True)}
    return compiled(kernel_source(Path(__file__).with_name("kalman_loop.py"), formulas, constants))
