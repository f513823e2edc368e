"""Small oscillations about the rest position: the natural frequencies, damping ratios and shapes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from stochlag.mechanics.algebra.uncertain_sum import error_of
from stochlag.mechanics.derived.linearization import Linearization
from stochlag.mechanics.derived.statics import rest_position
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.instruments import Mixture
from stochlag.mechanics.model import Model, without_drives

_LEAST_FREQUENCY = 1e-6  # of the fastest motion's. An eigenvalue with a smaller imaginary part is no oscillation
_ALIKE = 1e-9  # amplitudes that differ by a smaller share are equal
_LEAST_DAMPING_RATIO = 1e-12  # less is rounding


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
    """Return the oscillations about the rest position, slowest first. A free drift or an overdamped creep is none.

    With q = rest + x, small motions obey M x_tt + C x_t + K x = 0, so each λ solves (λ² M + λ C + K) shape = 0.
    A hysteretic element is stuck in them, and adds its stiffness.
    """
    rest = rest_position(model)
    if rest is None:
        return ()
    small = Linearization.about(np.array(list(rest.values())), uncertain(without_drives(model)))
    if not small.is_finite:
        return ()

    found = []
    for rate, left, right in _oscillations(small):
        # To first order, an error changes λ by left · (what it adds to the equations of the motion `right`).
        relative_errors = left @ small.imbalance(rate, right) / rate
        found.append(_mode(model, rate, relative_errors, shape=right[: len(rest)]))
    found.sort(key=lambda mode: mode.frequency)
    return _allowing_for_the_rival(model, found)


def _oscillations(small: Linearization) -> Iterator[tuple[complex, np.ndarray, np.ndarray]]:
    """Yield each eigenvalue λ with Im λ > 0, with its left and its right eigenvector. The left one takes forces."""
    size, system = len(small.mass), small.first_order()
    # The time is counted in units of the fastest motion's, so that positions and velocities are of one size.
    fastest = np.sqrt(np.abs(np.diag(system @ system)[size : 2 * size]).max()) or 1.0
    units = np.r_[np.ones(size), np.full(size, fastest), np.ones(len(small.rates))]
    rates, vectors = np.linalg.eig(system * units / units[:, None] / fastest)
    right = units[:, None] * vectors
    left = np.linalg.pinv(vectors) / units @ small.inverse_inertia()
    for index in np.flatnonzero(rates.imag > _LEAST_FREQUENCY):
        yield rates[index] * fastest, left[index], right[:, index]


def _mode(model: Model, rate: complex, relative_errors: np.ndarray, shape: np.ndarray) -> Mode:
    """Return the mode of an eigenvalue λ, given δλ/λ for each independent error, and its shape over the coordinates."""
    frequency, ratio = abs(rate) / (2 * np.pi), -rate.real / abs(rate)

    # The largest amplitude becomes 1. Of equal ones the first is taken, so that all machines agree.
    sizes = np.abs(shape)
    main = int(np.argmax(sizes > (1 - _ALIKE) * sizes.max()))
    shape = np.where(np.arange(len(shape)) == main, 1.0, shape / shape[main])
    names, seen, errors = _as_the_sensors_see(model, shape, rate)

    # δ|λ| / |λ| = Re(δλ/λ), and δζ = (Im λ / |λ|) Im(δλ/λ).
    return Mode(
        frequency=float(frequency),
        frequency_error=float(frequency * error_of(relative_errors.real)),
        damping_ratio=float(ratio) if abs(ratio) > _LEAST_DAMPING_RATIO else 0.0,
        damping_ratio_error=float(rate.imag / abs(rate) * error_of(relative_errors.imag)),
        shape=dict(zip(names, seen.real.tolist(), strict=True)),
        quadrature=dict(zip(names, seen.imag.tolist(), strict=True)),
        shape_error=dict(zip(names, errors, strict=False)),
        doubt=model.details.get("doubts", {}).get(model.coordinates[main], ""),
    )


def _allowing_for_the_rival(model: Model, found: Sequence[Mode]) -> tuple[Mode, ...]:
    """Return the modes with their errors widened by the shifts that the nearest rival model would give.

    The rival has the terms that were nearly chosen. The covariance takes the chosen terms as right, and so knows
    nothing of those. The shifts are added in quadrature.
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
    """Return the names, the values and the errors of a shape's entries, as displacements at the channels.

    If no channel mixes coordinates, that is the given shape over the coordinates, with no errors.
    """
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
            if read.coordinate in amplitudes
        }
        values.append(sum(factor * mixture.weights[name] for name, factor in factors.items()))
        variances.append(sum((factor.real * mixture.errors.get(name, 0.0)) ** 2 for name, factor in factors.items()))
    largest = max(values, key=abs) or 1.0
    errors = np.sqrt(variances) / abs(largest)
    return [sensor.name for sensor in model.sensors], np.array(values) / largest, errors.tolist()
