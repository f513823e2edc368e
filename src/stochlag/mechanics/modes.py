"""Small oscillations: the rest position, and the natural frequencies, damping ratios and shapes about it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Mixture
from stochlag.mechanics.model import Model, usual_conditions, without_drives
from stochlag.mechanics.series import Series, Values, error_of
from stochlag.mechanics.uncertain import Uncertain, uncertain

_MOST_STEPS = 200
_CLOSE = 1e-9  # of the data's spread
_BESIDE = 1e-4  # of the data's spread
_FLAT = 1e-9  # of the largest stiffness: less is a free direction


@dataclass(frozen=True)
class Mode:
    """A motion ∝ shape · exp(λ t). Its frequency is the undamped one, |λ| / 2π, and its damping ratio −Re λ / |λ|."""

    frequency: float  # in Hz, or in cycles per unit of time where that is no second
    frequency_error: float
    damping_ratio: float
    damping_ratio_error: float
    shape: dict[str, float]  # by channel: the part in phase with the largest, which is 1
    quadrature: dict[str, float]  # the part a quarter period ahead. Gyroscopic forces and uneven friction give one
    shape_error: dict[str, float] = field(default_factory=dict)  # of a shape that was fitted as such
    doubt: str = ""  # why the data do not settle it, and what would


@lru_cache(maxsize=2)
@np.errstate(all="ignore")
def modes(model: Model) -> tuple[Mode, ...]:
    """The oscillations about the rest position, slowest first. A free drift or an overdamped creep is none.

    With q = rest + x, small motions obey M x_tt + C x_t + K x = 0, so each λ solves (λ² M + λ C + K) shape = 0.
    """
    rest = rest_position(model)
    if rest is None:
        return ()
    mass, damping, stiffness = _linearized(uncertain(without_drives(model)), np.array(list(rest.values())))
    if not all(np.isfinite(matrix).all() for matrix in (mass, damping, stiffness)):
        return ()

    # As a system of first order, with the time in units of the fastest motion's.
    size, inverse_mass = len(rest), np.linalg.pinv(mass[..., 0])
    unit = np.sqrt(np.abs(np.diag(inverse_mass @ stiffness[..., 0])).max()) or 1.0
    accelerations = [-inverse_mass @ stiffness[..., 0] / unit**2, -inverse_mass @ damping[..., 0] / unit]
    rates, right = np.linalg.eig(np.block([[np.zeros((size, size)), np.eye(size)], accelerations]))
    left = np.linalg.pinv(right)[:, size:] @ inverse_mass / unit

    found = []
    for index in np.flatnonzero(rates.imag > 1e-6):
        rate, shape = rates[index] * unit, right[:size, index]
        # To first order, δλ = −left · (λ² δM + λ δC + δK) · shape, for each independent error.
        change = -np.einsum("i,ijk,j->k", left[index], rate**2 * mass + rate * damping + stiffness, shape) / rate
        frequency, ratio = abs(rate) / (2 * np.pi), -rate.real / abs(rate)
        main = int(np.argmax(np.abs(shape) > (1 - 1e-9) * np.abs(shape).max()))  # of equals the first, on any machine
        names, seen, errors = _as_the_sensors_see(model, shape / shape[main], rate)
        found.append(
            Mode(
                frequency=float(frequency),
                frequency_error=float(frequency * error_of(change.real)),
                damping_ratio=float(ratio) if abs(ratio) > 1e-12 else 0.0,
                damping_ratio_error=float(rate.imag / abs(rate) * error_of(change.imag)),
                shape=dict(zip(names, seen.real.tolist(), strict=True)),
                quadrature=dict(zip(names, seen.imag.tolist(), strict=True)),
                shape_error=dict(zip(names, errors, strict=False)),
                doubt=model.details.get("doubts", {}).get(model.coordinates[main], ""),
            )
        )
    found.sort(key=lambda mode: mode.frequency)
    return _allowing_for_the_rival(model, found)


def _allowing_for_the_rival(model: Model, found: Sequence[Mode]) -> tuple[Mode, ...]:
    """Return the modes with wider errors: the shifts that the terms which nearly paid would give, added in quadrature.

    The covariance takes the chosen terms as right, and so knows nothing of those that were left out.
    """
    rival = model.details.get("near_rival")
    if not rival or len(rival["frequency_shifts"]) != len(found):
        return tuple(found)
    shifts = zip(found, rival["frequency_shifts"], rival["damping_ratio_shifts"], strict=True)
    return tuple(
        replace(
            mode,
            frequency_error=math.hypot(mode.frequency_error, frequency_shift or 0.0),
            damping_ratio_error=math.hypot(mode.damping_ratio_error, damping_shift or 0.0),
        )
        for mode, frequency_shift, damping_shift in shifts
    )


def _as_the_sensors_see(model: Model, shape: np.ndarray, rate: complex) -> tuple[list[str], np.ndarray, list[float]]:
    """A shape over the coordinates as displacements at the channels that mix them: names, values and errors."""
    if not model.mixtures:
        return list(model.coordinates), shape, []
    amplitudes = dict(zip(model.coordinates, shape, strict=True))
    values, variances = [], []
    for sensor in model.sensors:
        mixture = sensor if isinstance(sensor, Mixture) else Mixture.named(sensor.name, {sensor.name: 1.0})
        # Each derivative in time is a factor iω.
        factors = {
            read.name: amplitudes[read.coordinate] * (1j * abs(rate)) ** (read.order - mixture.order)
            for read, _ in mixture.parts()
        }
        values.append(sum(factor * mixture.weights[name] for name, factor in factors.items()))
        variances.append(sum((factor.real * mixture.errors.get(name, 0.0)) ** 2 for name, factor in factors.items()))
    largest = max(values, key=abs) or 1.0
    errors = np.sqrt(variances) / abs(largest)
    return [sensor.name for sensor in model.sensors], np.array(values) / largest, errors.tolist()


@lru_cache(maxsize=2)
@np.errstate(all="ignore")
def rest_position(model: Model) -> dict[str, float] | None:
    """The equilibrium nearest the data's mean. If that is a hilltop, as between two wells, the nearest well's floor."""
    if model.is_field:
        return None
    parts, data = uncertain(without_drives(model)), model.details.get("data", {})
    mean = np.array([data.get("mean", {}).get(name) or 0.0 for name in model.coordinates])
    scale = np.array([data.get("spread", {}).get(name) or 1.0 for name in model.coordinates])
    scale = np.where([name in model.angles for name in model.coordinates], scale.clip(max=1), scale)
    statics = _Statics(parts, scale)

    place = statics.equilibrium(mean, is_downhill=False)
    if place is None or not statics.is_stable(place):
        starts = (mean, mean + scale, mean - scale)
        wells = [well for start in starts if (well := statics.equilibrium(start, is_downhill=True)) is not None]
        wells = list(filter(statics.is_stable, wells))
        # With no well, a gyroscopic force may still hold the motion about a hilltop.
        place = min(wells, key=lambda well: np.linalg.norm((well - mean) / scale).round(6), default=place)
    if place is None:
        return None
    place = np.where(np.abs(place) < _CLOSE * scale, 0.0, place)
    return dict(zip(model.coordinates, place.tolist(), strict=True))


class _Statics:
    """The forces at rest, with each coordinate in units of its `scale`."""

    def __init__(self, parts: Uncertain, scale: np.ndarray) -> None:
        self.parts, self.scale = parts, scale
        self.jacobian = [[force.diff(q) for q in parts.positions] for force in parts.force]

    def stiffness(self, place: np.ndarray) -> np.ndarray:
        state = _at_rest(self.parts, place)
        return -np.array([[entry.value(state) for entry in row] for row in self.jacobian]) * np.outer(*[self.scale] * 2)

    def is_stable(self, place: np.ndarray) -> bool:
        stiffnesses = np.linalg.eigvals(self.stiffness(place)).real
        return bool(stiffnesses.min() >= -_FLAT * np.abs(stiffnesses).max())

    def equilibrium(self, place: np.ndarray, is_downhill: bool) -> np.ndarray | None:
        """By Newton's steps of at most one scale. `is_downhill` turns them round where a stiffness is negative."""
        for _ in range(_MOST_STEPS):
            state = _at_rest(self.parts, place)
            force = np.array([entry.value(state) for entry in self.parts.force]) * self.scale
            stiffness = self.stiffness(place)
            if not (np.isfinite(stiffness).all() and np.isfinite(force).all()):
                return None
            if is_downhill:
                values, vectors = np.linalg.eigh((stiffness + stiffness.T) / 2)
                stiffness = (vectors * np.abs(values)) @ vectors.T
            step = np.linalg.lstsq(stiffness, force, rcond=_FLAT)[0]
            place = place + self.scale * step / max(1.0, 2 * np.abs(step).max() if is_downhill else np.abs(step).max())
            if np.abs(step).max() < _CLOSE:
                return None if self._is_a_pole(place) else place
        return None

    def _is_a_pole(self, place: np.ndarray) -> bool:
        """At the centre of an attraction Newton's steps vanish too, but the stiffness has no limit."""
        beside = (self.stiffness(place + side * _BESIDE * self.scale) for side in (-1, 1))
        return bool(np.abs(self.stiffness(place)).max() > np.abs(list(beside)).max() / _BESIDE)


def _linearized(parts: Uncertain, rest: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """M, C and K, each over (row, column; its value, then its share of each independent error)."""
    state = _at_rest(parts, rest)
    zero = 0 * parts.one.at({})

    def matrix(rows: list[list[Series]]) -> np.ndarray:
        return np.array([[zero + entry.at(state) for entry in row] for row in rows])

    jacobian = [[force.diff(q) for q in parts.positions] for force in parts.force]
    stiffness = -matrix(jacobian)
    damping = -matrix([[force.diff(v) for v in parts.velocities] for force in parts.force])
    # The rest position moves with the coefficients, and takes a nonlinear spring's stiffness along.
    shift = np.linalg.pinv(np.nan_to_num(stiffness[..., 0]), rcond=_FLAT) @ matrix([parts.force])[0, :, 1:]
    for i, j in np.argwhere([[bool(entry.symbols) for entry in row] for row in jacobian]):
        stiffness[i, j, 1:] -= np.array([jacobian[i][j].diff(q).value(state) for q in parts.positions]) @ shift
    return matrix(parts.mass), damping, stiffness


def _at_rest(parts: Uncertain, place: np.ndarray) -> Values:
    """With no velocity and no input, under the usual conditions."""
    still: dict[sp.Symbol, float] = dict.fromkeys([*parts.velocities, *map(symbol, parts.model.driving)], np.float64(0))
    return still | usual_conditions(parts.model) | dict(zip(parts.positions, place, strict=True))
