"""A model's Lagrangian, forces, masses and energy, with the errors that follow from the covariance of its fit."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from stochlag.mechanics import variation
from stochlag.mechanics.algebra.evaluation import Values
from stochlag.mechanics.algebra.uncertain_sum import UncertainSum, derivative_summands
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, Part
from stochlag.mechanics.variation import velocity


class UncertainParts:
    """A model's parts, as sums whose coefficients carry their errors. Lists run over the coordinates."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.positions = [symbol(name) for name in model.coordinates]
        self.velocities = [velocity(name) for name in model.coordinates]
        self.hidden = [symbol(name) for name in model.states]
        values = [term.coefficient for term in model.terms] + [fitted.value for fitted in model.parameters.values()]
        # Over (term or parameter; its value, then its share of each independent error)
        self.coefficients = np.column_stack([values, _error_shares(model)])
        self.one = UncertainSum([(sp.S.One, np.eye(1, self.coefficients.shape[1])[0])])
        self.lagrangian, self.dissipation = self._part(Part.LAGRANGIAN), self._part(Part.DISSIPATION)
        self.forcing = [self._part(Part.FORCING, name) for name in model.coordinates]
        self.variance = [self._part(Part.VARIANCE, name) for name in model.coordinates]

    def exact(self, expression: sp.Expr) -> UncertainSum:
        """Return an expression as a sum that has no errors."""
        return UncertainSum.sum(self.one * summand for summand in sp.Add.make_args(expression))

    def with_errors(self, formula: UncertainSum, state: Values) -> np.ndarray:
        """Return a sum's value at a state, followed by its shares of all the model's errors, even if it is empty."""
        return np.zeros(self.coefficients.shape[1]) + formula.at(state)

    @cached_property
    def momenta(self) -> list[UncertainSum]:
        """pᵢ = ∂L/∂vᵢ."""
        return [self.lagrangian.diff(v) for v in self.velocities]

    @cached_property
    def mass(self) -> list[list[UncertainSum]]:
        """Mᵢⱼ = ∂²L / ∂vᵢ ∂vⱼ."""
        return variation.mass_entries(self.lagrangian, self.model.coordinates, UncertainSum.diff)

    @cached_property
    def potential(self) -> UncertainSum:
        """V = −L, at zero velocity."""
        return self.lagrangian.without(self.velocities) * -1

    @cached_property
    def energy(self) -> UncertainSum:
        """E = Σ pᵢ vᵢ − L."""
        return self.power(self.momenta) - self.lagrangian

    @cached_property
    def friction(self) -> list[UncertainSum]:
        """∂R/∂vᵢ."""
        return [self.dissipation.diff(v) for v in self.velocities]

    @cached_property
    def force(self) -> list[UncertainSum]:
        """The right-hand side of mass · acceleration = force, without the noise."""
        names, domain = self.model.coordinates, self.model.domain
        own = variation.forces(self.lagrangian, self.dissipation, names, UncertainSum.diff, domain, self.model.states)
        return [force + forcing for force, forcing in zip(own, self.forcing, strict=True)]

    @cached_property
    def rates(self) -> list[UncertainSum]:
        """The rate z_t of each hidden state z."""
        formulas = self.model.state_formulas
        return [
            self.exact(rate) + UncertainSum(self._through_parameters(formulas.get(name)))
            for name, rate in self.model.states.items()
        ]

    @cached_property
    def hysteresis_loss(self) -> UncertainSum:
        """The power that the hidden states lose. It is their force times their slip: Σ ∂L/∂z (z_t − Σᵢ aᵢ vᵢ)."""
        levers = variation.levers(self.model.states, self.model.coordinates).values()
        return UncertainSum.sum(
            self.lagrangian.diff(z) * (rate - self.power(list(map(self.exact, own_levers))))
            for z, rate, own_levers in zip(self.hidden, self.rates, levers, strict=True)
        )

    def power(self, forces: list[UncertainSum]) -> UncertainSum:
        """Return Σ forceᵢ vᵢ."""
        return UncertainSum.sum(force * v for force, v in zip(forces, self.velocities, strict=True))

    def _part(self, part: str, coordinate: str | None = None) -> UncertainSum:
        """Return the sum of the terms of one part, with the errors of the parameters inside them."""
        summands = []
        for term, coefficient in zip(self.model.terms, self.coefficients, strict=False):
            if (term.part, term.coordinate) == (part, coordinate):
                summands += [(term.expression, coefficient), *self._through_parameters(term.formula, term.coefficient)]
        return UncertainSum(summands)

    def _through_parameters(
        self, formula: sp.Expr | None, coefficient: float = 1.0
    ) -> Iterator[tuple[sp.Expr, np.ndarray]]:
        """Yield the summands by which the errors of the parameters θ enter a term c f(θ).

        They are the second part of δ(c f) = f δc + c Σ ∂f/∂θ δθ, so they have an error and the value zero.
        """
        if formula is None:
            return
        parameters = self.model.parameters
        numbers = {symbol(name): sp.Float(fitted.value) for name, fitted in parameters.items()}
        for name, row in zip(parameters, self.coefficients[len(self.model.terms) :], strict=True):
            for number, shape in derivative_summands(formula, symbol(name)):
                yield shape.xreplace(numbers), np.r_[0.0, coefficient * number * row[1:]]


@lru_cache(maxsize=2)
def uncertain(model: Model) -> UncertainParts:
    """Return a model's parts with their errors. The last two are cached, since a report asks for them many times."""
    return UncertainParts(model)


def _error_shares(model: Model) -> np.ndarray:
    """Return a square root of the covariance, over (term or parameter, independent error).

    It is taken of the correlations, because the units of the coefficients differ by many powers of ten.
    """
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
