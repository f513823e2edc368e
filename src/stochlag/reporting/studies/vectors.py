"""A true system and a discovered model as vectors of the same entries, so that they can be compared."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from stochlag.mechanics.algebra.polynomials import Algebra
from stochlag.mechanics.algebra.uncertain_sum import UncertainSum
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, Part, normalized, with_values, without_drives
from stochlag.storage.system_file import System

_NUDGE = 1e-6  # of a parameter, for the differences that give the Jacobian
_STATES = 60  # random ones, at which the forces are compared
_STEPS = 4  # of Gauss and Newton's method
_ROUNDING = 1e-5  # of an entry

Values = Mapping[str, float]  # of some of the system's parameters


class Vectors(ABC):
    """A way to turn a true system and a discovered model into vectors whose entries correspond."""

    sizes: np.ndarray  # each entry is compared as a share of this

    def __init__(self, system: System, model: Model) -> None:
        self.system, self.model = system, model

    @abstractmethod
    def are_the_same(self) -> bool:
        """Return whether the model has just the true terms."""

    @abstractmethod
    def true_vector(self, values: Values) -> np.ndarray:
        """Return the system's vector, with these values in place of its own."""

    @abstractmethod
    def found_vector(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the model's vector, and a square root of its covariance, over (entry, independent error)."""

    def jacobian(self, values: Values) -> np.ndarray:
        """Return the slopes of the true vector, over (entry, parameter), with both as shares of their true sizes."""
        here = self.true_vector(values)
        columns = []
        for name, value in values.items():
            nudged = {**values, name: value + _NUDGE * abs(self.system.values[name])}
            columns.append((self.true_vector(nudged) - here) / self.sizes / _NUDGE)
        return np.reshape(columns, (len(values), len(here))).T

    def _true_model(self, values: Values) -> Model:
        return without_drives(normalized(self.system.model_at({**self.system.values, **values})))


class Forces(Vectors):
    """Vectors of the masses, forces, variances and hidden states' rates, at random states within the data's range.

    They serve for terms with fitted numbers inside, which share no monomials with the true ones. Hidden states are
    paired in the order in which they are listed.
    """

    def __init__(self, system: System, model: Model) -> None:
        super().__init__(system, model)
        random, ranges = np.random.default_rng(0), model.details["data"]["range"]
        self._states = {symbol(name): np.zeros(_STATES) for name in model.driving}
        self._states |= {symbol(name): random.uniform(low, high, _STATES) for name, (low, high) in ranges.items()}
        reach = np.ptp(ranges[model.coordinates[0]]) / 4
        self._hidden = random.uniform(-reach, reach, (max(len(model.states), len(system.states)), _STATES))
        true_sizes = np.abs(self._entries(self._true_model({}))[..., 0])
        usual_sizes = true_sizes.mean(axis=1, keepdims=True)
        self.sizes = np.where(usual_sizes > 0, true_sizes + usual_sizes, 1.0).ravel()

    def are_the_same(self) -> bool:
        """Return whether other numbers in the model's terms make it the true system, with no term vanishing."""
        numbers, truth = uncertain(self.model).coefficients, self.true_vector({})
        values = numbers[:, 0]
        for _ in range(_STEPS):  # the shares of the errors serve as the Jacobian
            entries = np.concatenate(self._entries(with_values(self.model, values))) / self.sizes[:, None]
            misfit = truth / self.sizes - entries[:, 0]
            values = values + numbers[:, 1:] @ np.linalg.lstsq(entries[:, 1:], misfit)[0]
        is_needed = np.abs(values) > _ROUNDING * np.abs(numbers[:, 0])
        return bool(np.abs(misfit).max() < _ROUNDING and is_needed.all())

    def true_vector(self, values: Values) -> np.ndarray:
        return self._entries(self._true_model(values))[..., 0].ravel()

    def found_vector(self) -> tuple[np.ndarray, np.ndarray]:
        entries = np.concatenate(self._entries(self.model))
        return entries[:, 0], entries[:, 1:]

    def _entries(self, model: Model) -> np.ndarray:
        """Return an array over (quantity, state, number). The numbers are the value and its shares of the errors."""
        parts = uncertain(model)
        zero = np.zeros((_STATES, parts.coefficients.shape[1]))
        quantities = [*(entry for row in parts.mass for entry in row), *parts.force, *parts.variance, *parts.rates]
        quantities += [UncertainSum()] * (len(self._hidden) - len(parts.hidden))
        states = self._states | dict(zip(parts.hidden, self._hidden, strict=False))
        return np.array([zero + quantity.at(states) for quantity in quantities])


class Monomials(Vectors):
    """Vectors of the coefficient of each monomial, followed by the correlations of the random forces."""

    def __init__(self, system: System, model: Model) -> None:
        super().__init__(system, model)
        self._algebra = Algebra({}, {})
        self._truth = self._true_model({})
        held = (key for side in (self._truth, model) for term in self._expanded(side) for key in term)
        self._rows = list(dict.fromkeys(held))
        # Each entry is compared as a share of its true size. One that the truth lacks tells of no parameter.
        true_sizes = np.abs(self.true_vector({}))
        self.sizes = np.where(true_sizes != 0, true_sizes, np.inf)

    def are_the_same(self) -> bool:
        true_terms, found_terms = self._expanded(self._truth), self._expanded(self.model)
        return (
            set().union(*true_terms) == set().union(*found_terms)
            and sum(map(bool, true_terms)) >= len(found_terms)
            and np.array_equal(_correlations(self._truth) != 0, _correlations(self.model) != 0)
        )

    def true_vector(self, values: Values) -> np.ndarray:
        truth = self._true_model(values)
        return np.r_[self._matrix(truth) @ [term.coefficient for term in truth.terms], _correlations(truth)]

    def found_vector(self) -> tuple[np.ndarray, np.ndarray]:
        coefficients = self._matrix(self.model) @ uncertain(self.model).coefficients
        correlations = _correlations(self.model)
        errors = np.ravel(self.model.details.get("correlation_error", np.zeros(len(correlations))))
        root = np.pad(coefficients[:, 1:], (0, len(errors)))
        root[-len(errors) :, -len(errors) :] = np.diag(errors * np.sqrt(2))  # each correlation stands twice
        return np.r_[coefficients[:, 0], correlations], root

    def _expanded(self, model: Model) -> list[dict[tuple, float]]:
        """Return each term, multiplied out. A constant in the Lagrangian moves nothing, and is dropped."""
        alike = {}
        if model.domain == PLANE:  # these two differ by a null Lagrangian
            *_, u_xx, u_xy, u_yy = PLANE.slopes(model.coordinates[0], 2)
            alike = {u_xy**2: u_xx * u_yy}
        return [
            {
                (term.part, term.coordinate, monomial): value
                for monomial, value in self._algebra.polynomial(term.expression.xreplace(alike), {}).items()
                if monomial or term.part != Part.LAGRANGIAN
            }
            for term in model.terms
        ]

    def _matrix(self, model: Model) -> np.ndarray:
        """Return how much of each monomial each term holds, over (monomial, term)."""
        terms = self._expanded(model)
        return np.array([[term.get(row, 0.0) for term in terms] for row in self._rows])


def _correlations(model: Model) -> np.ndarray:
    return np.ravel(model.noise_correlation or np.eye(len(model.coordinates)))
