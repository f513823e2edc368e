"""The library's rows for a filmed field: one of which only the displacement is known.

The equation is averaged under a bump in time as well as in space. The derivatives in time move onto
that bump, so no velocity is needed. For a half-width of n samples, row k uses

    its past, from sample k n to (k + 1) n, for its instruments, and
    its window, from sample (k + 1) n to (k + 3) n, for its columns.

The instruments thus come from before the row's noise. Neighbouring windows overlap by half.
"""

from collections.abc import Mapping

import numpy as np

from stochlag.data.recording import Batch
from stochlag.estimation.columns.rows import Rows
from stochlag.estimation.columns.steps import Sampler
from stochlag.library.features import FILM_SLOPES, Features
from stochlag.mechanics.algebra.polynomials import Monomial
from stochlag.mechanics.variation import slopes
from stochlag.preparation.time_scales import LONGEST_STEP
from stochlag.signal.weights import Bumps, bump_in_time

_VALUE, _VELOCITY, _ACCELERATION = range(3)  # orders of derivative in time
_LONGEST_GAP = 3  # a window bridges a gap of up to one part in so many of its half-width
_GAIN_WINDOWS = 500  # enough to average the sensor's gain over uneven time stamps


class FilmSampler(Sampler):
    """Makes rows of a field's displacement alone. Its `stride` is the windows' half-width."""

    bumps: Bumps

    def __init__(self, features: Features, with_instruments: bool = True) -> None:
        half_width = features.operator.survey.width
        super().__init__(features, half_width, with_instruments=with_instruments)
        self.overlap = 2 * half_width + 1
        self._name = self.survey.coordinates[0]
        self._longest_gap = max(LONGEST_STEP, half_width / _LONGEST_GAP) * self.survey.step

    def rows(self, tile: Batch) -> Rows:
        half_width, count = self.stride, self.row_count(len(tile.time))
        # The numbers of each row's samples, over (row, sample)
        starts = half_width * np.arange(count)[:, None]
        past = starts + np.arange(half_width + 1)
        window = starts + half_width + np.arange(2 * half_width + 1)

        weights, h = _time_weights(tile.time[window])
        state = self._state_before(tile, past, h)
        values = np.empty((self.width, self.places, len(tile), count))
        if self.instruments:
            self._fill_instruments(state, out=values[: self.instruments])
        self._fill_columns(tile, window, weights, out=values[self.instruments :])

        steps = np.diff(tile.time)
        longest_step = np.maximum(steps[past[:, :-1]].max(axis=1), steps[window[:, :-1]].max(axis=1))
        # `Rows` wants a state after the last row too, so the last one is repeated.
        ends = {name: signal[:, [*range(count), -1]] for name, signal in state.items()}
        return Rows.given(values, longest_step <= self._longest_gap, ends, h)

    def sensor_gain(self, residual: np.ndarray, time: np.ndarray) -> float:
        """Return the variance that unit noise in each sensor gives a row, through the linear terms of an equation.

        `residual` is the equation as a sum of columns, and `time` holds a record's time stamps.
        """
        count = min(self.row_count(len(time)), _GAIN_WINDOWS)
        windows = time[self.stride * np.arange(count)[:, None] + np.arange(self.overlap)]
        windows = windows[np.diff(windows).max(axis=1) <= self._longest_gap]
        in_time, _ = _time_weights(windows)
        in_space = self.bumps.weights

        # Each linear term has a coefficient c, and weights X in space and T in time, by their orders.
        velocity_scale = self.survey.scale[f"{self._name}_t"]
        terms = [(residual[0] / velocity_scale, 0, _ACCELERATION)]
        for coefficient, monomial in zip(residual[1:], self.features.forces, strict=True):
            if monomial == self._velocity:
                terms.append((coefficient / velocity_scale, 0, _VELOCITY))
            elif monomial in self._slope_orders:
                order = self._slope_orders[monomial]
                scale = self.survey.scale[str(slopes(self._name)[order])]
                terms.append((coefficient / scale, order, _VALUE))

        # gain = |Σ c X ⊗ T|² = Σ Σ c c′ (X · X′)(T · T′), on average over places and windows
        total = 0.0
        for c, space_order, time_order in terms:
            for other_c, other_space_order, other_time_order in terms:
                space_overlap = np.vdot(in_space[space_order], in_space[other_space_order])
                time_overlap = np.vdot(in_time[time_order], in_time[other_time_order])
                total += c * other_c * space_overlap * time_overlap
        return float(total / self.places / len(windows))

    @property
    def _velocity(self) -> Monomial:
        """A field's only momentum is its velocity."""
        return self.features.momenta[0]

    def _state_before(self, tile: Batch, past: np.ndarray, h: np.ndarray) -> dict[str, np.ndarray]:
        """Return the state before each window, over (realization, row[, sensor]), from a parabola through its past."""
        latest = past[:, -1]
        offsets = (tile.time[past] - tile.time[latest, None]) / h[:, None]
        to_coefficients = np.linalg.pinv(offsets[..., None] ** np.arange(3))  # over (row, power, sample)
        field = tile.signals[self._name]
        value, slope = np.einsum("tdk,rtkx->drtx", to_coefficients[:, :2], field[:, past], optimize=True)

        state = {name: signal[:, latest] for name, signal in tile.signals.items()}
        state[self._name] = value
        state[f"{self._name}_t"] = slope / h[:, None]
        return state

    def _fill_instruments(self, state: Mapping[str, np.ndarray], out: np.ndarray) -> None:
        """Fill `out`, over (instrument, place, realization, row), from the state before each window."""
        monomials = self.monomials(state)
        for k, monomial in enumerate(self.features.forces):
            out[k] = self.averaged(monomials, monomial)
        # The velocity's slopes tell how the displacement's slopes will go on into the window.
        for k, order in enumerate(FILM_SLOPES, start=len(self.features.forces)):
            out[k] = self.bumps.project(state[f"{self._name}_t"], order)

    def _fill_columns(self, tile: Batch, window: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, over (column, place, realization, row), with each column's mean under the bumps."""

        def in_windows(series: np.ndarray, order: int) -> np.ndarray:
            return np.einsum("prtk,tk->prt", series[..., window], weights[order])

        field = tile.signals[self._name]
        displacement = self.bumps.project(field)
        velocity_scale = self.survey.scale[f"{self._name}_t"]
        rough_velocity = _central_differences(tile.time, field, self.stride // 2)
        monomials = self.monomials({**tile.signals, f"{self._name}_t": rough_velocity})

        out[0] = in_windows(displacement, _ACCELERATION) / velocity_scale
        for k, monomial in enumerate(self.features.forces, start=1):
            if monomial == self._velocity:
                out[k] = in_windows(displacement, _VELOCITY) / velocity_scale
            else:
                out[k] = in_windows(self.averaged(monomials, monomial), _VALUE)


def _time_weights(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights over (order of derivative, row, sample), and the half-widths, of windows at these times."""
    h = (times[:, -1] - times[:, 0]) / 2
    offsets = (times - times[:, :1]) / h[:, None] - 1
    orders = np.arange(_ACCELERATION + 1)[:, None, None]
    weights = bump_in_time(offsets) / (h[:, None] ** orders)
    # White noise of strength σ² gives a weighted sum the variance σ² Σ w²/Δt. A row's is to be σ².
    variance = np.sum(weights[_VALUE] ** 2 / np.gradient(times, axis=1), axis=1, keepdims=True)
    return weights / np.sqrt(variance), h


def _central_differences(time: np.ndarray, field: np.ndarray, half_width: int) -> np.ndarray:
    """Return a rough velocity, for the few terms that are not linear in it."""
    index = np.arange(len(time))
    earlier = (index - half_width).clip(0)
    later = (index + half_width).clip(max=len(time) - 1)
    return (field[:, later] - field[:, earlier]) / (time[later] - time[earlier])[:, None]
