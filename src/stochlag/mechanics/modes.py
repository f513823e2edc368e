"""Small oscillations: the rest position, and the natural frequencies, damping and shapes about it."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model
from stochlag.mechanics.series import Series, Values, error_of
from stochlag.mechanics.uncertain import Uncertain, uncertain

STEPS = 200


@dataclass(frozen=True)
class Mode:
    """A motion ∝ exp(λ t), with frequency |λ| and damping ratio −Re λ / |λ|."""

    frequency: float  # in radians per unit of time
    frequency_error: float
    damping_ratio: float
    damping_error: float
    shape: np.ndarray  # complex, over the coordinates; its largest entry is 1


def rest_position(model: Model) -> dict[str, float] | None:
    """The lowest minimum of the potential that lies downhill of the data's middle, if there is one."""
    parts = uncertain(model)
    data = model.details.get("data", {})
    middle = np.array([data.get("mean", {}).get(name, 0.0) for name in model.coordinates])
    reach = np.array([data.get("spread", {}).get(name) or 1.0 for name in model.coordinates])
    slopes = [parts.potential.diff(q) for q in parts.positions]
    curvatures = [[each.diff(q) for q in parts.positions] for each in slopes]

    def height(place: np.ndarray) -> float:
        return parts.potential.value(_at_rest(parts, place))

    def descend(place: np.ndarray) -> np.ndarray | None:
        for _ in range(STEPS):
            state = _at_rest(parts, place)
            slope = np.array([each.value(state) for each in slopes]) * reach
            curvature = np.array([[each.value(state) for each in row] for row in curvatures]) * np.outer(reach, reach)
            if not np.isfinite(curvature).all():
                return None
            # Newton's step, turned downhill where the potential curves the wrong way.
            values, vectors = np.linalg.eigh(curvature)
            flat = 1e-9 * max(np.abs(values).max(), np.abs(slope).max(), 1e-300)
            step = -vectors @ (vectors.T @ slope / np.maximum(np.abs(values), flat))
            step /= max(1.0, np.abs(step).max())
            if np.abs(step).max() < 1e-6:
                return place + step * reach if values.min() > -flat else None
            while height(place + step * reach) > height(place) and np.abs(step).max() > 1e-6:
                step /= 2
            place = place + step * reach
        return None

    with np.errstate(all="ignore"):
        found = [place for side in (0, 1, -1) if (place := descend(middle + side * reach)) is not None]
    if not found:
        return None
    # The first is nearest to the data, and stays unless another is lower by more than rounding.
    margin = 1e-6 * abs(height(found[0] + reach) - height(found[0]))
    best = next(place for place in found if height(place) <= min(map(height, found)) + margin)
    return dict(zip(model.coordinates, np.where(np.abs(best) < 1e-9 * reach, 0.0, best).tolist(), strict=True))


def modes(model: Model, rest: dict[str, float]) -> list[Mode]:
    """The oscillating modes about `rest`, slowest first. A free drift or an overdamped creep is none."""
    parts, size = uncertain(model), len(model.coordinates)
    state = _at_rest(parts, np.array([rest[name] for name in model.coordinates]))
    zero = 0 * parts.one.at({})

    def matrix(rows: list[list[Series]]) -> np.ndarray:
        return np.array([[zero + entry.at(state) for entry in row] for row in rows])

    mass = matrix(parts.mass)
    damping = -matrix([[force.diff(v) for v in parts.velocities] for force in parts.force])
    slopes = [[force.diff(q) for q in parts.positions] for force in parts.force]
    stiffness = -matrix(slopes)
    # The rest position moves with the coefficients, and takes a nonlinear spring's stiffness along.
    drift = np.linalg.pinv(stiffness[..., 0], rcond=1e-9) @ matrix([parts.force])[0, :, 1:]
    for i, j in np.argwhere([[bool(entry.symbols) for entry in row] for row in slopes]):
        stiffness[i, j, 1:] -= np.array([slopes[i][j].diff(q).value(state) for q in parts.positions]) @ drift

    mobility = np.linalg.inv(mass[..., 0])
    pace = np.sqrt(np.abs(np.diag(mobility @ stiffness[..., 0])).max()) or 1.0
    lower = [-mobility @ stiffness[..., 0] / pace**2, -mobility @ damping[..., 0] / pace]
    rates, right = np.linalg.eig(np.block([[np.zeros((size, size)), np.eye(size)], lower]))
    left = np.linalg.pinv(right)[:, size:] @ mobility / pace
    found = []
    for index in np.flatnonzero(rates.imag > 1e-6):
        rate, shape = rates[index] * pace, right[:size, index]
        pencil = rate**2 * mass + rate * damping + stiffness
        relative = -np.einsum("i,ijk,j->k", left[index], pencil, shape) / rate  # the change of log λ
        ratio, spin = -rate.real / abs(rate), rate.imag / abs(rate)
        errors = abs(rate) * error_of(relative.real), spin * error_of(relative.imag)
        ratio = 0.0 if abs(ratio) < 1e-12 else ratio
        found.append(Mode(abs(rate), errors[0], ratio, errors[1], shape / shape[np.argmax(np.abs(shape))]))
    return sorted(found, key=lambda mode: mode.frequency)


def _at_rest(parts: Uncertain, place: np.ndarray) -> Values:
    still: dict[sp.Symbol, float] = dict.fromkeys([*parts.velocities, *map(symbol, parts.model.inputs)], 0.0)
    return still | dict(zip(parts.positions, place, strict=True))
