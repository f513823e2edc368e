"""A discovered model beside the true one, in the system's own parameters."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, is_modal, normalized, without_drives
from stochlag.mechanics.modes import modes
from stochlag.mechanics.polynomials import Algebra
from stochlag.mechanics.system import System
from stochlag.mechanics.uncertain import uncertain


@dataclass(frozen=True)
class Result:
    """One system's outputs, by estimator. Among the predictions is the `truth`."""

    name: str
    system: System
    models: dict[str, Model]
    predictions: dict[str, Path]

    @property
    def title(self) -> str:
        return self.system.title or self.name

    @property
    def truth(self) -> Model | None:
        return None if self.system.data else normalized(self.system.model)

    @property
    def paper(self) -> Model | None:
        given = self.system.paper.parameters
        return normalized(self.system.model_at(self.system.values | given)) if given and not self.system.data else None


@dataclass(frozen=True)
class Comparison:
    is_exact: bool  # whether it has just the true terms
    estimates: dict[str, tuple[float, float]]  # each parameter, and its standard error
    truth: dict[str, float]  # each parameter's true value


def compare(system: System, model: Model) -> Comparison:
    """The parameters that bring the true formulas nearest to the model, monomial by monomial.

    Those that only set the scale, such as the first mass, keep their true values and are left out. So are drives,
    whose frequency stands inside their terms.
    """
    if is_modal(model):
        return _by_modes(system, model)
    model = without_drives(model)
    algebra, rows = Algebra({}, {}), dict[tuple, int]()

    def expanded(each: Model) -> list[dict[int, float]]:
        return [
            {
                rows.setdefault((term.part, term.coordinate, monomial), len(rows)): value
                for monomial, value in algebra.polynomial(term.expression, {}).items()
                if monomial or term.part != "lagrangian"
            }
            for term in each.terms
        ]

    def matrix(each: Model) -> np.ndarray:
        columns = expanded(each)
        return np.array([[column.get(row, 0.0) for column in columns] for row in range(len(rows))])

    def coefficients(values: dict[str, float]) -> np.ndarray:
        truth = without_drives(normalized(system.model_at(system.values | values)))
        return np.r_[
            matrix(truth) @ [term.coefficient for term in truth.terms],
            np.ravel(truth.noise_correlation or np.eye(size)),
        ]

    size, truth = len(model.coordinates), without_drives(normalized(system.model))
    supports = [{row for column in expanded(each) for row in column} for each in (truth, model)]
    correlations = [np.array(each.noise_correlation or np.eye(size)) for each in (truth, model)]
    is_exact = supports[0] == supports[1] and sum(map(bool, expanded(truth))) >= len(model.terms)
    is_exact &= bool(np.array_equal(*(each != 0 for each in correlations)))
    found = np.pad(matrix(model) @ uncertain(model).coefficients, ((0, size**2), (0, size**2)))
    found[-(size**2) :, 0] = correlations[1].ravel()
    found[-(size**2) :, -(size**2) :] = (
        np.diag(np.ravel(model.details.get("correlation_error", np.zeros(size**2)))) * 2**0.5
    )

    used = set().union(
        *(each.free_symbols for each in system.formulas({name: symbol(name) for name in system.values}).values())
    )
    names = [
        name
        for name in system.parameters
        if symbol(name) in used or any(name in row for row in system.noise_correlation or ())
    ]
    names = [name for name in names if system.values[name]]  # at zero its term is not in the system
    values = {name: system.values[name] for name in names}
    here = coefficients(values)
    unit = np.where(here != 0, np.abs(here), np.inf)

    def slopes(chosen: list[str]) -> np.ndarray:
        steps = [1e-6 * abs(system.values[name]) for name in chosen]
        return np.array(
            [
                (coefficients(values | {name: values[name] + step}) - here) / unit * 1e6
                for name, step in zip(chosen, steps, strict=True)
            ]
        ).T

    start, told = slopes(names).reshape(len(here), -1), list[int]()
    kinetic = system.formulas({name: symbol(name) for name in system.values})["lagrangian", None].diff(
        symbol(f"{model.coordinates[0]}_t")
    )
    for k in sorted(range(len(names)), key=lambda k: kinetic.has(symbol(names[k]))):
        told += [k] * int(np.linalg.matrix_rank(start[:, [*told, k]], 1e-4) > len(told))
    names = [names[k] for k in sorted(told)]
    sizes = np.array([abs(system.values[name]) for name in names])
    inverse = np.zeros((0, len(here)))
    for _ in range(12 * bool(names)):
        inverse = np.linalg.pinv(slopes(names), 1e-9)
        step = inverse @ ((found[:, 0] - here) / unit)
        step /= max(
            1, 2 * np.abs(step).max() / (1 + np.abs(np.array([values[name] for name in names]) / sizes - 1).max())
        )
        values |= {name: values[name] + float(change) for name, change in zip(names, step * sizes, strict=True)}
        here = coefficients(values)
        if np.abs(step).max() < 1e-5:
            break
    errors = np.linalg.norm(inverse @ (found[:, 1:] / unit[:, None]), axis=1) * sizes
    estimates = {name: (values[name], float(error)) for name, error in zip(names, errors, strict=True)}
    return Comparison(is_exact, estimates, system.values)


def _by_modes(system: System, model: Model) -> Comparison:
    """Each true frequency and damping ratio, beside those of the nearest mode that was found."""
    true_modes, found_modes = modes(system.model), modes(model)
    estimates, truth, matched = {}, dict[str, float](), set()
    for number, mode in enumerate(true_modes if found_modes else (), 1):
        nearest = min(found_modes, key=lambda found: abs(found.frequency - mode.frequency))
        matched.add(nearest.frequency)
        estimates[f"frequency {number}"] = nearest.frequency, nearest.frequency_error
        estimates[f"damping ratio {number}"] = nearest.damping_ratio, nearest.damping_ratio_error
        truth |= {f"frequency {number}": mode.frequency, f"damping ratio {number}": mode.damping_ratio}
    return Comparison(len(true_modes) == len(found_modes) == len(matched), estimates, truth)
