"""Small oscillations about the rest position: the natural frequencies, damping ratios and shapes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from stochlag.mechanics.instruments import Mixture
from stochlag.mechanics.linearization import Linearization
from stochlag.mechanics.model import Model, without_drives
from stochlag.mechanics.series import error_of
from stochlag.mechanics.statics import rest_position
from stochlag.mechanics.uncertain import uncertain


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
    A hysteretic element is stuck in them, and adds its stiffness.
    """
    rest = rest_position(model)
    if rest is None:
        return ()
    small = Linearization.about(np.array(list(rest.values())), uncertain(without_drives(model)))
    if not small.is_finite:
        return ()

    # The eigenvectors are found with the time in units of the fastest motion's.
    size, system = len(rest), small.first_order()
    unit = np.sqrt(np.abs(np.diag(system @ system)[size : 2 * size]).max()) or 1.0
    units = np.r_[np.ones(size), np.full(size, unit), np.ones(len(model.states))]
    rates, vectors = np.linalg.eig(system * units / units[:, None] / unit)
    right, left = units[:, None] * vectors, np.linalg.pinv(vectors) / units @ small.inverse_inertia()

    found = []
    for index in np.flatnonzero(rates.imag > 1e-6):
        rate, shape = rates[index] * unit, right[:size, index]
        change = left[index] @ small.imbalance(rate, right[:, index]) / rate  # δλ/λ for each independent error
        frequency, ratio = abs(rate) / (2 * np.pi), -rate.real / abs(rate)
        main = int(np.argmax(np.abs(shape) > (1 - 1e-9) * np.abs(shape).max()))  # of equals the first, on any machine
        shape = np.where(np.arange(size) == main, 1.0, shape / shape[main])
        names, seen, errors = _as_the_sensors_see(model, shape, rate)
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
            if read.coordinate in amplitudes
        }
        values.append(sum(factor * mixture.weights[name] for name, factor in factors.items()))
        variances.append(sum((factor.real * mixture.errors.get(name, 0.0)) ** 2 for name, factor in factors.items()))
    largest = max(values, key=abs) or 1.0
    errors = np.sqrt(variances) / abs(largest)
    return [sensor.name for sensor in model.sensors], np.array(values) / largest, errors.tolist()
