"""The steady motion under a sinusoidal push, against its frequency.

A nonlinear resonance leans over, so that one frequency has several motions. The curve is therefore followed along its
own length, and not along the frequency: each step goes ahead on the tangent, and comes back to the curve across it.
This is Keller's pseudo-arclength continuation.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stochlag.errors import StochlagError
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.instruments import rate_name
from stochlag.mechanics.model import Model, is_linear
from stochlag.prediction.curves.arguments import numbers_in, place_among, rest_of
from stochlag.prediction.curves.backbone import Branch
from stochlag.prediction.curves.harmonic_balance import HarmonicBalance, Pushes, amplitude_of
from stochlag.prediction.curves.newton import find_root, jacobian_of, least_step
from stochlag.prediction.curves.small_motions import SmallMotions, sensor_weights

if TYPE_CHECKING:
    import pandas as pd

_BELOW, _ABOVE = 0.5, 2.0  # times the outermost modes' frequencies: the default band
# A step's length counts the change of the motion as a share of its size, and that of log ω.
_LONGEST_STEP, _SHORTEST_STEP = 0.05, 1e-7
_SHARPEST_TURN = 0.98  # the cosine of the angle between two tangents in a row
_MOST_POINTS = 3000
_LARGEST_GROWTH = 1e5  # of the motion along a curve. Without friction a resonance has no top
_QUIET = 1e-2  # of the largest coordinate's motion: a smaller one's changes count less
_FROM_WEAK, _FROM_STRONG = np.geomspace([1e-3, 10], 1, 16).T  # factors of the push, that lead to a first motion
_LEAST_DAMPING = 1e-3  # ratio, from which a default push is taken
_NEUTRAL = 1e-6  # by which a multiplier may exceed 1


class Orbit(NamedTuple):
    """One periodic motion: its Fourier coefficients over (row, harmonic), and its frequency."""

    coefficients: np.ndarray
    omega: float


class Sweep:
    """The periodic motions under the push size · cos φ, of one input or on one coordinate."""

    def __init__(self, model: Model, cause: int, size: float) -> None:
        self.balance = HarmonicBalance(model, rest_of(model, "forced response"))
        self._motions, self._cause, self._size = SmallMotions.of(model), cause, size

    def between(self, start: float, end: float) -> Iterator[Orbit]:
        """Yield the motions from one ω towards another, until the curve leaves that band or cannot be followed."""
        orbit, step = self._first_orbit(start), _LONGEST_STEP
        if orbit is None:
            return
        heading, smallest = np.r_[0 * orbit.coefficients.ravel(), np.sign(end - start)], _size_of(orbit)
        for _ in range(_MOST_POINTS):
            yield orbit
            while not (ahead := self._step(orbit, heading, step)):
                step /= 2
                if step < _SHORTEST_STEP:
                    return
            (orbit, heading), step = ahead, min(1.5 * step, _LONGEST_STEP)
            if not min(start, end) < orbit.omega < max(start, end):
                last = self._solve_near(orbit._replace(omega=np.clip(orbit.omega, min(start, end), max(start, end))))
                if last:
                    yield last
                return
            if _size_of(orbit) > _LARGEST_GROWTH * smallest:
                return

    def is_stable(self, orbit: Orbit) -> bool:
        """Return whether no small disturbance of a motion grows."""
        omega = np.array(orbit.omega)
        multipliers = self.balance.multipliers(orbit.coefficients, omega, self._pushes(omega))
        return bool(np.abs(multipliers).max() < 1 + _NEUTRAL)

    def _first_orbit(self, omega: float) -> Orbit | None:
        """Return the motion at one frequency. It is reached from a push under which the motion is nearly linear.

        For a spring that is a weak push, and for a dry friction a strong one.
        """
        motions = self._motions
        linear = self._size * motions.motion(np.array([1j * omega]))[0, :, self._cause]
        if not linear.any():
            raise StochlagError(f"small motions do not feel {motions.causes[self._cause]}; simulate the model instead")
        guess = self.balance.first_harmonic(linear)
        return (
            self._solve_near(Orbit(guess, omega))
            or self._ramp_the_push(_FROM_WEAK, guess, omega)
            or self._ramp_the_push(_FROM_STRONG, guess, omega)
        )

    def _ramp_the_push(self, strengths: np.ndarray, guess: np.ndarray, omega: float) -> Orbit | None:
        """Solve for some factors of the push in turn, each from the one before, and return the last motion."""
        orbit = None
        for strength in strengths:
            orbit = self._solve_near(Orbit(strength * guess, omega), strength)
            guess = orbit.coefficients / strength if orbit else guess
        return orbit

    def _solve_near(self, near: Orbit, strength: float = 1.0) -> Orbit | None:
        """Return the motion at the same frequency as one that is nearly right."""
        along_the_frequency = np.r_[0 * near.coefficients.ravel(), 1]
        return self._step_and_correct(near, along_the_frequency, 0.0, strength)

    def _step(self, orbit: Orbit, heading: np.ndarray, step: float) -> tuple[Orbit, np.ndarray] | None:
        """Return the next motion and the direction taken; or None, if the curve turns too much for this step."""
        units = _units(orbit)
        jacobian = jacobian_of(partial(self._equations, orbit, heading / units, 0.0, 1.0), np.zeros(len(units)))
        tangent = least_step(jacobian, np.eye(len(units))[-1])
        tangent /= np.linalg.norm(tangent)
        ahead = self._step_and_correct(orbit, tangent, step)
        if ahead is None:
            return None
        change = np.r_[(ahead.coefficients - orbit.coefficients).ravel(), np.log(ahead.omega / orbit.omega)]
        return (ahead, change) if step > _SHARPEST_TURN * np.linalg.norm(change / units) else None

    def _step_and_correct(self, orbit: Orbit, tangent: np.ndarray, step: float, strength: float = 1.0) -> Orbit | None:
        """Go one step along the tangent, and return the motion at which Newton's method meets the curve; or None."""
        changes = find_root(partial(self._equations, orbit, tangent, step, strength), step * tangent)
        if changes is None:
            return None
        coefficients, omega = _changed(orbit, changes)
        return Orbit(coefficients, float(omega))

    def _equations(
        self, orbit: Orbit, tangent: np.ndarray, step: float, strength: float, changes: np.ndarray
    ) -> np.ndarray:
        """Return the balance of each harmonic after these changes, and that they go one step along the tangent."""
        coefficients, omega = _changed(orbit, changes)
        imbalance = self.balance.imbalance(coefficients, omega, self._pushes(omega, strength))
        progress = (changes @ tangent - step) / np.linalg.norm(tangent)
        return np.concatenate([imbalance.reshape(*omega.shape, -1) / _size_of(orbit), progress[..., None]], axis=-1)

    def _pushes(self, omega: np.ndarray, strength: float = 1.0) -> Pushes:
        name, size, phase = self._motions.causes[self._cause], strength * self._size, self.balance.phase
        if name in self.balance.model.coordinates:
            return {name: size * np.cos(phase)}
        return {name: size * np.cos(phase), rate_name(name): -size * omega[..., None] * np.sin(phase)}


def _size_of(orbit: Orbit) -> float:
    """Return the norm of a motion's harmonics, without the constant."""
    return float(np.linalg.norm(orbit.coefficients[:, 1:]))


def _units(orbit: Orbit) -> np.ndarray:
    """Return the unit of each unknown: its own coordinate's size, so that a weak resonance is followed too."""
    sizes = np.linalg.norm(orbit.coefficients[:, 1:], axis=1).clip(_QUIET * _size_of(orbit))
    return np.r_[np.repeat(sizes, orbit.coefficients.shape[1]), 1]


def _changed(orbit: Orbit, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and ω after changes over (…, unknown), which are in the orbit's units."""
    changes = changes * _units(orbit)
    coefficients = orbit.coefficients + changes[..., :-1].reshape(*changes.shape[:-1], *orbit.coefficients.shape)
    return coefficients, orbit.omega * np.exp(changes[..., -1])


def forced_response(
    model: Model, size: Any = None, band: Any = None, push: str | None = None, signal: str | None = None
) -> "pd.DataFrame":
    """Return the points of the curve in the order in which they lie along it, from the lowest frequency."""
    import pandas as pd

    motions = SmallMotions.of(model)
    cause = place_among(motions.causes, push, "push")
    weights, direct = _weights_of(motions, signal)
    low, high = 2 * np.pi * _band_of(model, band)
    size = _usual_size(motions, cause) if size is None else _one_number(size)
    sweep = Sweep(model, cause, size)
    orbits = list(sweep.between(low, high))
    if not orbits or orbits[-1].omega < high:  # it ran off, so the rest of it comes down from the other end
        orbits += list(sweep.between(high, low))[::-1]
    if not orbits:
        raise StochlagError("no steady motion was found under this push; give a smaller size, or simulate the model")

    rows = []
    for orbit in orbits:
        omega, balance = np.array(orbit.omega), sweep.balance
        of_coordinates = orbit.coefficients[: len(model.coordinates)]
        samples = np.sum([weights[k] @ balance.motion(of_coordinates, omega, k) for k in range(3)], axis=0)
        read_directly = size * (1j * omega) ** np.arange(3) @ direct[:, cause]  # the sensor's share of the push itself
        samples = samples + (read_directly * np.exp(1j * balance.phase)).real
        _, cosine, sine, *_ = balance.harmonics(samples)
        phase = np.arctan2(-sine, cosine)
        rows.append((orbit.omega / (2 * np.pi), amplitude_of(samples), phase, sweep.is_stable(orbit)))
    table = pd.DataFrame(rows, columns=["frequency", "amplitude", "phase", "stable"])
    return table.assign(phase=np.unwrap(table["phase"]))


def _weights_of(motions: SmallMotions, signal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return a coordinate or a channel as weights over (order of the derivative, coordinate) and (order, cause)."""
    model = motions.model
    positions = np.zeros((3, len(model.coordinates), len(model.coordinates)))
    positions[0] = np.eye(len(model.coordinates))
    coordinates = dict(zip(model.coordinates, positions.swapaxes(0, 1), strict=True))
    channels = dict(zip(model.channels, sensor_weights(model).swapaxes(0, 1), strict=False))
    known = channels | coordinates if model.mixtures else coordinates | channels
    name = list(known)[place_among(list(known), signal, "signal")]
    is_mixed = name in model.sensor_equations
    return known[name], motions.direct[:, model.channels.index(name)] if is_mixed else 0 * motions.direct[:, 0]


def _band_of(model: Model, band: Any) -> np.ndarray:
    """Return the two ends of the band in hertz: as given, or else about the modes."""
    if band is not None:
        ends = numbers_in(band, "band")
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise StochlagError("band: give two frequencies, the lower first")
        return ends
    if not (found := modes(model)):
        raise StochlagError("this model has no mode to set the range by; give band=(low, high)")
    return np.array([_BELOW * found[0].frequency, _ABOVE * found[-1].frequency])


def _one_number(size: Any) -> float:
    first, *more = numbers_in(size, "size")
    if more:
        raise StochlagError("size: give one number; each size has a curve of its own")
    return float(first)


def _usual_size(motions: SmallMotions, cause: int) -> float:
    """Return the push that drives some resonance to about the largest motion in the data.

    Each mode gets the damping that it has at that amplitude: moving s to the right by Δζ ω adds Δζ to it.
    """
    model = motions.model
    ranges = model.details.get("data", {}).get("range")
    if not (modes(model) and ranges):
        raise StochlagError("this model has no resonance in known data to set the push by; give its size")
    resonances = []
    for number, mode in enumerate(modes(model)):
        ratio = mode.damping_ratio if is_linear(model) else Branch(model, number).usual_damping_ratio()
        resonances.append(2 * np.pi * mode.frequency * (1j + max(ratio, _LEAST_DAMPING) - mode.damping_ratio))
    reaches = np.array([np.ptp(ranges[name]) / 2 for name in model.coordinates])
    return 1 / (float(np.max(np.abs(motions.motion(np.array(resonances))[..., cause]) / reaches)) or 1.0)
