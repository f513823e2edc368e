"""The backbone of a mode: its frequency and its damping ratio against the amplitude of a free swing.

A damped swing is not periodic. So a negative friction is added, just enough to keep it going (Krack, 2015):

    q_tt = M⁻¹ F + 2 ζ ω q_t.

The ζ that this takes is the damping ratio. For a linear oscillator, ω and ζ are those of its mode. Where ζ passes
through zero the motion needs no help, and is a limit cycle.
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stochlag.compute.threads import one_blas_thread
from stochlag.errors import StochlagError
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.model import Model
from stochlag.prediction.curves.arguments import numbers_in, rest_of
from stochlag.prediction.curves.harmonic_balance import HarmonicBalance, amplitude_of
from stochlag.prediction.curves.newton import find_root, jacobian_of, least_step
from stochlag.prediction.curves.small_motions import SmallMotions, sensor_weights

if TYPE_CHECKING:
    import pandas as pd

_POINTS = 25  # of the default curve; and on the way up to a large amplitude
_MOST_HALVINGS = 6  # of a step between two amplitudes
_CYCLES_WITHIN = 3.0  # times the data's largest amplitude: so far a limit cycle is sought
_SECANT_STEPS = 6
_LARGEST_ANGLE = 3.0  # radians. A pendulum that swings further goes over the top
# Of a swing's frequency to the one before. Less would be several swings in one period, and its inverse another mode.
_LEAST_RATIO = 0.6


class Swing(NamedTuple):
    """One periodic motion. Its unknowns are its coefficients over the amplitude, then ω over the mode's, and ζ."""

    amplitude: float
    unknowns: np.ndarray

    @property
    def damping_ratio(self) -> float:
        return float(self.unknowns[-1])


class LimitCycle(NamedTuple):
    period: float
    amplitude: float
    signal: str  # whose amplitude it is


class Branch:
    """The swings that grow out of one mode. Their amplitude is that of the `signal` that moves most in it."""

    def __init__(self, model: Model, mode: int) -> None:
        rest, found = rest_of(model, "backbone"), modes(model)
        if not found:
            raise StochlagError("this model has no mode, so it has no backbone; simulate it instead")
        if not isinstance(mode, int | np.integer) or not 0 <= mode < len(found):
            raise StochlagError(f"mode: {mode!r:.20} is none of the model's; count them from 0 to {len(found) - 1}")
        self.omega = 2 * np.pi * found[mode].frequency
        self._balance = HarmonicBalance(model, rest)

        # In normal coordinates, a channel's displacement is the sum of the modes that it hears.
        shape, names, weights = _shape_of(model, self.omega), model.coordinates, np.eye(len(rest))
        if model.mixtures:
            by_order, names = sensor_weights(model), model.channels
            weights = np.array([by_order[sensor.order, c] for c, sensor in enumerate(model.sensors)])
        main = int(np.abs(weights @ shape[: len(rest)]).argmax())
        self.signal, self._weights = names[main], np.pad(weights[main], (0, len(model.states)))
        self._linear = np.r_[self._balance.first_harmonic(shape / (self._weights @ shape)).ravel(), 1, 0]

        # The largest amplitude in the data is taken from the coordinate that adds most to the signal.
        ranges = model.details.get("data", {}).get("range", {})
        reaches = np.array([np.ptp(ranges[name]) / 2 if name in ranges else 1.0 for name in model.coordinates])
        reaches = np.where(
            [name in model.angles for name in model.coordinates], reaches.clip(max=_LARGEST_ANGLE), reaches
        )
        mover = np.abs(self._weights * shape).argmax()
        self.largest_seen = float(reaches[mover] * abs(self._weights[mover]))

    def swings(self, amplitudes: np.ndarray) -> Iterator[Swing | None]:
        """Yield the swing at each of some rising amplitudes; or None, where the branch does not reach."""
        last = None
        for amplitude in amplitudes:
            swing = self.continued(last, amplitude) if last else None
            last = swing or self._solve(amplitude, self._linear)
            yield last

    def continued(self, swing: Swing, amplitude: float, halvings: int = _MOST_HALVINGS) -> Swing | None:
        """Return the swing at another amplitude, by way of those between if the step is too long."""
        if found := self._solve(amplitude, swing.unknowns):
            return found
        if not halvings:
            return None
        halfway = self.continued(swing, (swing.amplitude + amplitude) / 2, halvings - 1)
        return self.continued(halfway, amplitude, halvings - 1) if halfway else None

    def usual_damping_ratio(self) -> float:
        """Return the damping ratio of the largest swing within the data's range; or zero, if there is no swing."""
        ratios = [swing.damping_ratio for swing in self.swings(_amplitudes_up_to(self.largest_seen)[3::4]) if swing]
        return ratios[-1] if ratios else 0.0

    def frequency_of(self, swing: Swing) -> float:
        return float(self.omega * swing.unknowns[-2] / (2 * np.pi))

    def errors_of(self, swing: Swing) -> tuple[float, float]:
        """Return the standard errors of the frequency and of the damping ratio: δ(unknowns) = −J⁻¹ δ(residuals)."""
        jacobian = jacobian_of(partial(self._equations, swing.amplitude), swing.unknowns)
        coefficients, omega = self._orbit(swing.amplitude, swing.unknowns)
        changes = self._balance.imbalance_by_error(coefficients, omega).reshape(-1, coefficients.size)
        shifts = least_step(jacobian, np.pad(changes.T / swing.amplitude, ((0, 2), (0, 0))))
        of_omega, of_ratio = np.linalg.norm(shifts[-2:], axis=1)
        return float(self.omega * of_omega / (2 * np.pi)), float(of_ratio)

    def _solve(self, amplitude: float, start: np.ndarray) -> Swing | None:
        """Return the swing of this amplitude whose unknowns are near `start`; or None."""
        unknowns = find_root(partial(self._equations, amplitude), start)
        if unknowns is not None and _LEAST_RATIO < unknowns[-2] / start[-2] < 1 / _LEAST_RATIO:
            return Swing(amplitude, unknowns)
        return None

    def _orbit(self, amplitude: float, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients and ω that some unknowns stand for."""
        coefficients = amplitude * unknowns[..., :-2].reshape(*unknowns.shape[:-1], *self._balance.shape)
        return coefficients, self.omega * unknowns[..., -2]

    def _equations(self, amplitude: float, unknowns: np.ndarray) -> np.ndarray:
        """Return the balance of each harmonic; that the amplitude is the given one; and that the phase starts at 0."""
        balance, (coefficients, omega) = self._balance, self._orbit(amplitude, unknowns)
        # The negative friction, over ω²: 2 ζ dq/dφ
        friction = 2 * unknowns[..., -1, None, None] * balance.harmonics(balance.motion(coefficients, np.ones(()), 1))
        imbalance = balance.imbalance(coefficients, omega, {}) - balance.is_a_coordinate * friction
        imbalance = imbalance.reshape(*unknowns.shape[:-1], -1)
        size = amplitude_of(self._weights @ balance.motion(coefficients, omega)) - amplitude
        first_sine = coefficients[..., 2] @ self._weights
        return np.concatenate([imbalance, size[..., None], first_sine[..., None]], axis=-1) / amplitude


def backbone(model: Model, amplitudes: Any = None, mode: int = 0) -> "pd.DataFrame":
    """Return a row for each amplitude, in their order. It holds NaN where the mode has no such swing."""
    import pandas as pd

    branch = Branch(model, mode)
    wanted = _amplitudes_up_to(branch.largest_seen) if amplitudes is None else numbers_in(amplitudes, "amplitudes")
    ladder = np.union1d(wanted, _amplitudes_up_to(wanted.max()))
    swings = dict(zip(ladder, branch.swings(ladder), strict=True))
    rows = []
    for amplitude in wanted:
        row = [np.nan] * 4
        if swing := swings[amplitude]:
            frequency_error, ratio_error = branch.errors_of(swing)
            row = [branch.frequency_of(swing), frequency_error, swing.damping_ratio, ratio_error]
        rows.append([amplitude, *row])
    return pd.DataFrame(
        rows, columns=["amplitude", "frequency", "frequency_error", "damping_ratio", "damping_ratio_error"]
    )


@lru_cache(maxsize=2)
def limit_cycles(model: Model) -> tuple[LimitCycle, ...]:
    """Return the steady swing into which each growing mode settles: smaller swings grow, and larger ones decay."""
    growing = [number for number, mode in enumerate(modes(model)) if mode.damping_ratio < -2 * mode.damping_ratio_error]
    if not growing:
        return ()
    with one_blas_thread():
        return tuple(filter(None, (_limit_cycle(Branch(model, number)) for number in growing)))


def _limit_cycle(branch: Branch) -> LimitCycle | None:
    """Follow the growing swings until one decays. There is no cycle if the first one does, as under a dry friction."""
    below = None
    for swing in branch.swings(_amplitudes_up_to(_CYCLES_WITHIN * branch.largest_seen)):
        if swing is None or swing.damping_ratio >= 0:
            break
        below = swing
    if not (below and swing and swing.damping_ratio >= 0):
        return None
    cycle = _undamped_between(branch, below, swing)
    return LimitCycle(1 / branch.frequency_of(cycle), cycle.amplitude, branch.signal)


def _undamped_between(branch: Branch, earlier: Swing, later: Swing) -> Swing:
    """Return the swing with ζ = 0, by the secant method."""
    for _ in range(_SECANT_STEPS):
        if later.damping_ratio == earlier.damping_ratio:
            break
        slope = (later.damping_ratio - earlier.damping_ratio) / (later.amplitude - earlier.amplitude)
        earlier, later = later, branch.continued(later, later.amplitude - later.damping_ratio / slope) or later
    return later


def _amplitudes_up_to(largest: float) -> np.ndarray:
    return largest * np.arange(1, _POINTS + 1) / _POINTS


def _shape_of(model: Model, omega: float) -> np.ndarray:
    """Return the complex shape of the mode with this undamped frequency, over the coordinates and hidden states."""
    rates, shapes = np.linalg.eig(SmallMotions.of(model).linear.first_order())
    distances = np.where(rates.imag > 0, np.abs(np.abs(rates) - omega), np.inf)
    size = len(model.coordinates)
    return np.delete(shapes[:, distances.argmin()], slice(size, 2 * size))
