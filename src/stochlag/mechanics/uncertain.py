"""What follows from a model's terms, with the errors that follow from their covariance."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from stochlag.mechanics import variation
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model
from stochlag.mechanics.series import Series, slope
from stochlag.mechanics.variation import velocity


class Uncertain:
    """A model's parts as series. Lists run over its coordinates."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.positions = [symbol(name) for name in model.coordinates]
        self.velocities = [velocity(name) for name in model.coordinates]
        self.hidden = [symbol(name) for name in model.states]
        values = [term.coefficient for term in model.terms] + [fitted.value for fitted in model.parameters.values()]
        # Over (term or parameter; its value, then its share of each independent error)
        self.coefficients = np.column_stack([values, _shares(model)])
        self.one = Series([(sp.S.One, np.eye(1, self.coefficients.shape[1])[0])])
        self.lagrangian, self.dissipation = self._part("lagrangian"), self._part("dissipation")
        self.forcing = [self._part("forcing", name) for name in model.coordinates]
        self.variance = [self._part("variance", name) for name in model.coordinates]

    def exact(self, expression: sp.Expr) -> Series:
        return Series.sum(self.one * summand for summand in sp.Add.make_args(expression))

    @cached_property
    def momenta(self) -> list[Series]:
        return [self.lagrangian.diff(v) for v in self.velocities]

    @cached_property
    def mass(self) -> list[list[Series]]:
        return variation.mass_entries(self.lagrangian, self.model.coordinates, Series.diff)

    @cached_property
    def potential(self) -> Series:
        return self.lagrangian.without(self.velocities) * -1

    @cached_property
    def energy(self) -> Series:
        return self.power(self.momenta) - self.lagrangian

    @cached_property
    def friction(self) -> list[Series]:
        return [self.dissipation.diff(v) for v in self.velocities]

    @cached_property
    def force(self) -> list[Series]:
        """The right-hand side of mass · acceleration = force, without the noise."""
        names, domain = self.model.coordinates, self.model.domain
        own = variation.forces(self.lagrangian, self.dissipation, names, Series.diff, domain, self.model.states)
        return [force + forcing for force, forcing in zip(own, self.forcing, strict=True)]

    @cached_property
    def rates(self) -> list[Series]:
        """z_t of each hidden state."""
        formulas = self.model.state_formulas
        return [
            self.exact(rate) + Series(self._through_parameters(formulas.get(name)))
            for name, rate in self.model.states.items()
        ]

    @cached_property
    def hysteresis_loss(self) -> Series:
        """The power that the hidden states lose. It is their force times their slip: Σ ∂L/∂z (z_t − Σᵢ aᵢ vᵢ)."""
        levers = variation.levers(self.model.states, self.model.coordinates).values()
        return Series.sum(
            self.lagrangian.diff(z) * (rate - self.power(list(map(self.exact, own_levers))))
            for z, rate, own_levers in zip(self.hidden, self.rates, levers, strict=True)
        )

    def power(self, forces: list[Series]) -> Series:
        return Series.sum(force * v for force, v in zip(forces, self.velocities, strict=True))

    def _part(self, part: str, coordinate: str | None = None) -> Series:
        summands = []
        for term, coefficient in zip(self.model.terms, self.coefficients, strict=False):
            if (term.part, term.coordinate) == (part, coordinate):
                summands += [(term.expression, coefficient), *self._through_parameters(term.formula, term.coefficient)]
        return Series(summands)

    def _through_parameters(
        self, formula: sp.Expr | None, coefficient: float = 1.0
    ) -> Iterator[tuple[sp.Expr, np.ndarray]]:
        """δ(c f) = f δc + c Σ ∂f/∂θ δθ. The summands of the second part have an error, and the value zero."""
        if formula is None:
            return
        parameters = self.model.parameters
        numbers = {symbol(name): sp.Float(fitted.value) for name, fitted in parameters.items()}
        for name, row in zip(parameters, self.coefficients[len(self.model.terms) :], strict=True):
            for number, shape in slope(formula, symbol(name)):
                yield shape.xreplace(numbers), np.r_[0.0, coefficient * number * row[1:]]


@lru_cache(maxsize=2)
def uncertain(model: Model) -> Uncertain:
    return Uncertain(model)


def _shares(model: Model) -> np.ndarray:
    """A square root of the covariance, taken on the correlations because units differ by many powers."""
    errors = np.array([term.std_error for term in model.terms] + [p.std_error for p in model.parameters.values()])
    if model.covariance is None:
        return np.diag(errors)[:, errors > 0]
    covariance = np.array(model.covariance, dtype=float)
    spread = np.sqrt(np.diag(covariance).clip(0))
    free = spread > 0
    values, vectors = np.linalg.eigh(covariance[np.ix_(free, free)] / spread[free] / spread[free, None])
    shares = np.zeros((len(errors), free.sum()))
    shares[free] = errors[free, None] * vectors * np.sqrt(values.clip(0))
    return shares
