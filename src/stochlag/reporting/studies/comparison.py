"""A discovered model beside the true one, in the system's own parameters."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import sympy as sp

from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.mass import given_mass, with_mass
from stochlag.mechanics.model import Model, is_modal, normalized, without_drives
from stochlag.mechanics.variation import velocity
from stochlag.reporting.studies.vectors import Forces, Monomials, Vectors
from stochlag.storage.system_file import System

_INDEPENDENT = 1e-4  # a smaller singular value of the parameters' Jacobian is its rounding error
_MOST_STEPS = 12  # of Gauss and Newton's method
_CONVERGED = 1e-7  # of a parameter


@dataclass(frozen=True)
class Result:
    """What the workflow made of one system: each estimator's model and prediction, and the `truth`'s prediction."""

    name: str
    system: System
    models: dict[str, Model]
    predictions: dict[str, Path]

    @property
    def title(self) -> str:
        return self.system.title or self.name

    @property
    def model(self) -> Model:
        """The first estimator's model, which the figures draw."""
        return next(iter(self.models.values()))

    @cached_property
    def comparisons(self) -> dict[str, "Comparison"]:
        """Each estimator's comparison with the truth. A measured system has none."""
        return {} if self.system.data else {name: compare(self.system, model) for name, model in self.models.items()}

    @property
    def true_parameters(self) -> dict[str, float]:
        """The true values of the parameters that were estimated."""
        return {name: found.truth[name] for found in self.comparisons.values() for name in found.estimates}

    @property
    def truth(self) -> Model | None:
        """The true model, or None for a measured system."""
        return None if self.system.data else self._scaled_alike(self.system.model)

    @property
    def paper(self) -> Model | None:
        """The model with the published parameters, if there are any."""
        given = self.system.paper.parameters
        if self.system.data or not given:
            return None
        return self._scaled_alike(self.system.model_at(self.system.values | given))

    def _scaled_alike(self, model: Model) -> Model:
        """Return a model with the same first mass as the discovered one, so that their coefficients compare."""
        return with_mass(normalized(model), given_mass(self.model) or 1.0)


@dataclass(frozen=True)
class Comparison:
    is_exact: bool  # whether it has just the true terms
    estimates: dict[str, tuple[float, float]]  # each parameter, and its standard error
    truth: dict[str, float]  # each parameter's true value


def compare(system: System, model: Model) -> Comparison:
    """Return the system's parameters that bring its formulas nearest to the model, and whether the terms agree.

    Parameters that only set the scale, such as the first mass, keep their true values and are left out. So are drives
    and pumps, whose frequency stands inside their terms.
    """
    if is_modal(model):
        return _compare_modes(system, model)
    is_pumped_alike = model.lagrangian.has(model.time) == system.model.lagrangian.has(system.model.time)
    model = without_drives(with_mass(model, 1.0) if given_mass(model) else model)
    vectors = Forces(system, model) if model.parameters or model.states or system.states else Monomials(system, model)
    estimates = _fit_parameters(vectors, _identifiable_parameters(vectors))
    return Comparison(is_pumped_alike and vectors.are_the_same(), estimates, system.values)


def _identifiable_parameters(vectors: Vectors) -> list[str]:
    """Return the parameters that the motion tells apart. Of those that it only tells together, the first mass goes."""
    system = vectors.system
    by_name = {name: symbol(name) for name in system.values}
    formulas = system.formulas(by_name)
    held = [*formulas.values(), *system.rates(by_name).values()]
    used = {variable.name for formula in held for variable in formula.free_symbols}
    used |= {entry for row in system.noise_correlation or () for entry in row if isinstance(entry, str)}
    names = [name for name in system.parameters if name in used and system.values[name]]  # at zero it has no term

    jacobian = vectors.jacobian({name: system.values[name] for name in names})
    first_momentum = sp.diff(formulas["lagrangian", None], velocity(vectors.model.coordinates[0]))
    independent: list[int] = []
    for column in sorted(range(len(names)), key=lambda k: first_momentum.has(symbol(names[k]))):
        if np.linalg.matrix_rank(jacobian[:, [*independent, column]], _INDEPENDENT) > len(independent):
            independent.append(column)
    return [names[column] for column in sorted(independent)]


def _fit_parameters(vectors: Vectors, names: list[str]) -> dict[str, tuple[float, float]]:
    """Return each parameter with its standard error, fitted by Gauss and Newton's method from the true values."""
    if not names:
        return {}
    found, covariance_root = vectors.found_vector()
    values = np.array([vectors.system.values[name] for name in names])
    sizes = np.abs(values)
    for _ in range(_MOST_STEPS):
        named = dict(zip(names, values.tolist(), strict=True))
        inverse = np.linalg.pinv(vectors.jacobian(named), 1e-9)
        step = inverse @ ((found - vectors.true_vector(named)) / vectors.sizes)
        longest = (1 + np.abs(values / sizes - 1).max()) / 2  # a step may be longer, the further it has come
        step /= max(1, np.abs(step).max() / longest)
        values = values + step * sizes
        if np.abs(step).max() < _CONVERGED:
            break
    errors = np.linalg.norm(inverse @ (covariance_root / vectors.sizes[:, None]), axis=1) * sizes
    return {name: (float(value), float(error)) for name, value, error in zip(names, values, errors, strict=True)}


def _compare_modes(system: System, model: Model) -> Comparison:
    """Return each true frequency and damping ratio, beside those of the nearest mode that was found."""
    true_modes, found_modes = modes(system.model), modes(model)
    estimates, truth, matched = {}, dict[str, float](), set()
    for number, mode in enumerate(true_modes if found_modes else (), 1):
        nearest = min(found_modes, key=lambda found: abs(found.frequency - mode.frequency))
        matched.add(nearest.frequency)
        estimates[f"frequency {number}"] = nearest.frequency, nearest.frequency_error
        estimates[f"damping ratio {number}"] = nearest.damping_ratio, nearest.damping_ratio_error
        truth |= {f"frequency {number}": mode.frequency, f"damping ratio {number}": mode.damping_ratio}
    return Comparison(len(true_modes) == len(found_modes) == len(matched), estimates, truth)
