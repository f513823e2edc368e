"""Small motions x about the rest position, from their causes to the sensors' readings.

    M x_tt + C x_t + K x = G₀ u + G₁ u_t
    y = W₀ x + W₁ x_t + W₂ x_tt + D₀ u + D₁ u_t + D₂ u_tt

With s = iω, the frequency response is therefore

    H(s) = F(s) · [(W₀ + s W₁ + s² W₂) (K + s C + s² M)⁻¹ (G₀ + s G₁) + D₀ + s D₁ + s² D₂],

where F(s) is the filter in each sensor. The causes u are the inputs, or else a unit force on each coordinate.

Hidden states z add the force B z, where z_t = A (x, x_t, z). They only add to the dynamic stiffness K + s C + s² M.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import sympy as sp

from stochlag.errors import StochlagError
from stochlag.measurement.chains import sensor_chain
from stochlag.measurement.kind import FilterKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.derived.linearization import Linearization
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.derived.statics import at_rest
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Channel, Mixture, find_block, rate_name
from stochlag.mechanics.model import Model, Part, without_drives
from stochlag.prediction.curves.arguments import numbers_in, rest_of

if TYPE_CHECKING:
    import xarray as xr
    from scipy.signal import StateSpace

_BEYOND_THE_MODES = 5.0  # times the outermost modes' frequencies: so far the default frequencies reach
_POINTS, _POINTS_ON_A_PEAK = 400, 40
_NEARLY_STEADY = 1e-100j  # in the place of s = 0


class LinearSystem(NamedTuple):
    """z_t = A z + B u, and y = C z + D u."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray

    def response(self, s: np.ndarray) -> np.ndarray:
        """Return C (s − A)⁻¹ B + D, over (s, output, input)."""
        return self.c @ np.linalg.solve(s[:, None, None] * np.eye(len(self.a)) - self.a, self.b) + self.d


@dataclass(frozen=True, eq=False)
class SmallMotions:
    """A model's equations of small motions, with the causes that push them and the sensors that read them."""

    model: Model
    linear: Linearization  # M, C, K, B and A
    causes: tuple[str, ...]
    forcing: np.ndarray  # G₀ and G₁, over (order, coordinate, cause)

    @classmethod
    def of(cls, model: Model) -> Self:
        """Return the small motions under the model's inputs, or under unit forces if it has none."""
        rest, parts = rest_of(model, "frequency response"), uncertain(without_drives(model))
        linear = Linearization.about(rest, parts)
        if not model.inputs:
            return cls(model, linear, model.coordinates, _unit_forces(model))
        state = at_rest(parts, rest)
        slopes = [
            [[force.diff(symbol(name)).value(state) for name in names] for force in parts.force]
            for names in (model.inputs, [rate_name(name) for name in model.inputs])
        ]
        return cls(model, linear, model.inputs, np.array(slopes, dtype=float))

    def under_unit_forces(self) -> Self:
        """Return the same motions with a unit force on each coordinate as their causes."""
        return replace(self, causes=self.model.coordinates, forcing=_unit_forces(self.model))

    @cached_property
    def weights(self) -> np.ndarray:
        """W₀, W₁ and W₂, over (order, channel, coordinate)."""
        return sensor_weights(self.model)

    @cached_property
    def direct(self) -> np.ndarray:
        """D₀, D₁ and D₂, over (order, channel, cause)."""
        direct = sensor_weights(self.model, self.causes) if self.causes == self.model.inputs else 0 * self.weights
        # A sensor on a moving base does not read the forces themselves, so it has D = −W₂ M⁻¹ G.
        are_on_a_base = np.array([bool(find_block(self.model.blocks, "moving_base", name)) for name in self.channels])
        direct[:2] -= are_on_a_base[:, None] * (self.weights[2] @ np.linalg.solve(self.mass, self.forcing))
        return direct

    @property
    def mass(self) -> np.ndarray:
        return self.linear.mass[..., 0]

    @property
    def channels(self) -> list[str]:
        return [sensor.name for sensor in self.model.sensors]

    def motion(self, s: np.ndarray) -> np.ndarray:
        """Return x over (s, coordinate, cause). It is NaN on a pole, as where a free mass is pushed steadily."""
        powers = s[:, None] ** np.arange(3)
        matrices = [self.linear.stiffness[..., 0], self.linear.damping[..., 0], self.mass]
        dynamic_stiffness = np.tensordot(powers, matrices, 1) - self._force_of_the_hidden_states(s)
        is_a_pole = np.linalg.slogdet(dynamic_stiffness).sign == 0
        dynamic_stiffness[is_a_pole] = np.eye(len(self.mass))
        motion = np.linalg.solve(dynamic_stiffness, np.tensordot(powers[:, :2], self.forcing, 1))
        motion[is_a_pole] = np.nan
        return motion

    def response(self, hertz: np.ndarray) -> np.ndarray:
        """Return H over (frequency, channel, cause), with each signal's timing too."""
        s = 2j * np.pi * hertz
        powers = s[:, None] ** np.arange(3)
        response = np.tensordot(powers, self.weights, 1) @ self.motion(s) + np.tensordot(powers, self.direct, 1)
        for c, name in enumerate(self.channels):
            response[:, c] *= self._filters[c].response(s)[:, 0] * self._timing(name, s)
        for k, name in enumerate(self.causes if self.causes == self.model.inputs else ()):
            response[:, :, k] *= self._timing(name, s)
        return response

    def mechanics(self) -> LinearSystem:
        """Return the equations of first order, up to the sensors' filters.

        The state is (x, x_t − M⁻¹ G₁ u, z), which takes the inputs' rates out of them.
        """
        size, (of_position, of_velocity, of_acceleration) = len(self.mass), self.weights
        push, kick = np.linalg.solve(self.mass, self.forcing)
        if (of_acceleration @ kick).any() or self.direct[1:].any():
            raise StochlagError(
                "a sensor of this model follows an input's rate, which no state space can hold; use frequency_response"
            )
        a, velocities = self.linear.first_order(), slice(size, 2 * size)
        b = a[:, velocities] @ kick
        b[velocities] += push
        c = of_acceleration @ a[velocities]
        c[:, : 2 * size] += np.hstack([of_position, of_velocity])
        return LinearSystem(a, b, c, of_velocity @ kick + of_acceleration @ b[velocities] + self.direct[0])

    def with_its_filters(self) -> LinearSystem:
        """Return the mechanics in series with each sensor's filter. The filters' states come last."""
        from scipy.linalg import block_diag

        first = self.mechanics()
        second = LinearSystem(*(block_diag(*matrices) for matrices in zip(*self._filters, strict=True)))
        a = np.block([[first.a, np.zeros((len(first.a), len(second.a)))], [second.b @ first.c, second.a]])
        b = np.vstack([first.b, second.b @ first.d])
        return LinearSystem(a, b, np.hstack([second.d @ first.c, second.c]), second.d @ first.d)

    def _force_of_the_hidden_states(self, s: np.ndarray) -> np.ndarray:
        """Return B z for a unit motion of each coordinate, where z = (s − A_z)⁻¹ (A_x + s A_v) x."""
        size = len(self.mass)
        of_position, of_velocity, of_itself = np.split(self.linear.rates[..., 0], [size, 2 * size], axis=1)
        s = np.where(s == 0, _NEARLY_STEADY, s)[:, None, None]  # a state that is stuck has z = s x / s
        hidden = np.linalg.solve(s * np.eye(len(of_itself)) - of_itself, of_position + s * of_velocity)
        return self.linear.pull[..., 0] @ hidden

    @cached_property
    def _filters(self) -> list[LinearSystem]:
        return [_filter_of(self.model, name) for name in self.channels]

    def _timing(self, signal: str, s: np.ndarray) -> np.ndarray:
        """Return the factor by which a signal's delay or exposure multiplies the response, over (s, 1)."""
        factor = np.ones_like(s)
        for block in self.model.blocks:
            if block.signal == signal:
                factor = factor * KINDS[block.kind].timing_factor(s, block.values)
        return factor[:, None]


def frequency_response(model: Model, hertz: Any = None) -> "xr.DataArray":
    """Return H over (input, channel, frequency)."""
    import xarray as xr

    motions = SmallMotions.of(model)
    frequencies = _about_the_modes(model) if hertz is None else numbers_in(hertz, "hertz", are_positive=False)
    axes = {"input": list(motions.causes), "channel": motions.channels, "frequency": frequencies}
    return xr.DataArray(motions.response(frequencies).T, axes, name="frequency_response")


def state_space(model: Model) -> "StateSpace":
    """Return the same response as SciPy's continuous system, but for delays and means, which have no finite state."""
    from scipy.signal import StateSpace

    return StateSpace(*SmallMotions.of(model).with_its_filters())


def sensor_weights(model: Model, signals: tuple[str, ...] = ()) -> np.ndarray:
    """Return how the sensors read some signals, or else the coordinates, over (order, channel, signal)."""
    signals = signals or model.coordinates
    weights = np.zeros((3, len(model.sensors), len(signals)))
    for c, sensor in enumerate(model.sensors):
        for read, weight in sensor.parts() if isinstance(sensor, Mixture) else [(sensor, 1.0)]:
            if read.coordinate in signals:
                weights[read.order, c, signals.index(read.coordinate)] = weight
    return weights


def _unit_forces(model: Model) -> np.ndarray:
    """Return G₀ = I and G₁ = 0."""
    identity = np.eye(len(model.coordinates))
    return np.array([identity, 0 * identity])


def _filter_of(model: Model, channel: str) -> LinearSystem:
    """Return the filters of one channel, from the equations of their blocks.

    A linear filter does the same to any signal, so it is given a position to read.
    """
    arriving = Channel("arriving")
    records = [
        replace(block, signal=arriving.name, values={name: sp.Float(value) for name, value in block.values.items()})
        for block in model.blocks
        if block.signal == channel and isinstance(KINDS[block.kind], FilterKind)
    ]
    if not records:
        return LinearSystem(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
    blocks = list(sensor_chain(arriving, records, sp.S.Zero, None, symbol("t")))
    states = [state.name for block in blocks for state in block.added_states()]
    rows: dict[tuple, sp.Expr] = {(Part.FORCING, (name,)): sp.S.Zero for name in states}
    rows[Part.READING, (arriving.name,)] = sp.S.Zero
    for part, owners, expression in (summand for block in blocks for summand in block.contributions()):
        if (part, owners) in rows:
            rows[part, owners] += expression
    variables = [*map(symbol, states), symbol(arriving.name)]
    slopes = np.array(sp.Matrix(list(rows.values())).jacobian(variables).subs(dict.fromkeys(variables, 0)), float)
    return LinearSystem(slopes[:-1, :-1], slopes[:-1, -1:], slopes[-1:, :-1], slopes[-1:, -1:])


def _about_the_modes(model: Model) -> np.ndarray:
    """Return frequencies that span the modes, and lie closely on each peak. With no mode, they span the data's band."""
    found, data = modes(model), model.details.get("data", {})
    if not found:
        if not data.get("step"):
            raise StochlagError("this model has no mode to set the range by; give the frequencies")
        return np.geomspace(1 / data["duration"], 0.5 / data["step"], _POINTS)
    low, high = found[0].frequency / _BEYOND_THE_MODES, found[-1].frequency * _BEYOND_THE_MODES
    # Across a peak the phase turns by π. These offsets, in half widths, divide that turn evenly.
    offsets = np.tan(np.pi * ((np.arange(_POINTS_ON_A_PEAK + 1) + 0.5) / (_POINTS_ON_A_PEAK + 1) - 0.5))
    peaks = [mode.frequency * (1 + mode.damping_ratio * offsets) for mode in found if mode.damping_ratio]
    frequencies = np.unique(np.concatenate([np.geomspace(low, high, _POINTS), *peaks]))
    return frequencies[(low <= frequencies) & (frequencies <= high)]
