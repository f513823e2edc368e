"""A sheet's equation as the rows of a regression: one for each patch and each step in time.

With velocities, the equation is integrated over one step h:

    (u_t(t + h) − u_t(t)) / h = the mean force over the step + noise.

From displacements alone it is integrated twice:

    (u(t + h) − 2 u(t) + u(t − h)) / h² = the mean force under a triangle + noise.

Both means are taken to sixth order in h. The noise of a row moves the forces in it, so the fit uses instruments:
the same forces, and their changes, from just before that noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch
from stochlag.errors import StochlagError
from stochlag.estimation.sheets.patches import Patches
from stochlag.estimation.sheets.terms import SheetForces
from stochlag.mechanics.algebra.evaluation import evaluate
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.variation import velocity

# Weights in time, by the number of steps from the row's own time
Stencil = dict[int, float]
SECOND_DIFFERENCE: Stencil = {-1: 1, 0: -2, 1: 1}
UNDER_A_TRIANGLE: Stencil = {-2: -1 / 240, -1: 24 / 240, 0: 194 / 240, 1: 24 / 240, 2: -1 / 240}
_OVER_A_STEP: Stencil = {-2: 11 / 1440, -1: -93 / 1440, 0: 802 / 1440, 1: 802 / 1440, 2: -93 / 1440, 3: 11 / 1440}
_RATE_UNDER_A_TRIANGLE: Stencil = {-2: 1 / 24, -1: -14 / 24, 1: 14 / 24, 2: -1 / 24}
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])
MARGIN = 3  # steps to each side that a row needs

_VALUES_AT_ONCE = 2**17  # they stay in the cache
_GLITCH, _NEIGHBOURS = 10.0, 31  # times the median roughness of so many frames. Four patches reach it once in 10⁶
_JITTER = 0.05  # of a step


@dataclass(frozen=True, eq=False)
class SheetRows:
    """The rows of one record, over (time, patch, …). They are zero where an empty cell or a glitch spoils them."""

    sides: np.ndarray  # the acceleration, and then each shape of the forces
    instruments: np.ndarray  # each shape, and then each shape's change
    is_whole: np.ndarray  # for each time, whether its rows are unspoilt
    share_noise: bool  # whether neighbours in time do, as second differences do


@dataclass(frozen=True, eq=False)
class Averaging:
    """How the readings become rows."""

    patches: Patches
    forces: SheetForces
    frame_step: float
    has_velocities: bool
    frames_to_a_mean: int = 1  # to quieten a camera's noise. A mean of frames obeys the same equation
    tests_the_friction: bool = False  # whether the rough frictions follow the shapes of the forces

    @property
    def step(self) -> float:
        return self.frame_step * self.frames_to_a_mean

    def rows(self, batch: Batch, run: int) -> SheetRows:
        """Return the rows of one of a batch's realizations."""
        shapes = self._in_even_steps(batch.time, _without_glitches(self._under_the_patches(batch, run)))
        count = max(len(shapes) - 2 * MARGIN, 0)
        is_read = np.isfinite(shapes[:, 0]).all(axis=1)  # the whitening takes a NaN to every patch
        is_whole = np.all([is_read[k : k + count] for k in range(2 * MARGIN + 1)], axis=0)
        if self.tests_the_friction:
            shapes = np.concatenate([shapes, _rough_frictions(shapes[..., 0], is_read)], axis=2)

        def shifted(values: np.ndarray, steps: int) -> np.ndarray:
            return values[MARGIN + steps : MARGIN + steps + count]

        def weighted(values: np.ndarray, stencil: Stencil) -> np.ndarray:
            weights = np.array([stencil.get(steps, 0.0) for steps in range(-MARGIN, MARGIN + 1)])
            return moving_sums(values, weights)

        u, u_t, h = shapes[..., 0], shapes[..., 1], self.step
        _, patches, size = shapes.shape
        sides = np.empty((count, patches, 1 + size))
        acceleration, forces = sides[..., 0], sides[..., 1:]
        if self.has_velocities:
            acceleration[:] = (shifted(u_t, 1) - shifted(u_t, 0)) / h
            forces[:] = weighted(shapes, _OVER_A_STEP)
            latest = 0  # the step from which the instruments are taken
        else:
            acceleration[:] = weighted(u, SECOND_DIFFERENCE) / h**2
            forces[:] = weighted(shapes, UNDER_A_TRIANGLE)
            forces[..., 1] = weighted(u, _RATE_UNDER_A_TRIANGLE) / h
            latest = -2  # since the camera's noise of the step −1 is in the row
        instruments = np.empty((count, patches, 2 * size))
        instruments[..., :size] = shifted(shapes, latest)
        np.subtract(shifted(shapes, latest), shifted(shapes, latest - 1), out=instruments[..., size:])
        sides[~is_whole] = instruments[~is_whole] = 0
        return SheetRows(sides, instruments, is_whole, share_noise=not self.has_velocities)

    @cached_property
    def slopes(self) -> dict[int, tuple[int, ...]]:
        """The orders of the shapes that are u or one of its slopes, by their numbers."""
        orders = PLANE.slopes(self.forces.name)
        return {number: orders[shape] for number, shape in enumerate(self.forces.shapes) if shape in orders}

    def _under_the_patches(self, batch: Batch, run: int) -> np.ndarray:
        """Return each shape over (frame, patch, shape). A frame with an empty cell under a patch is NaN."""
        patches, name, shapes = self.patches, self.forces.name, self.forces.shapes
        read = [symbol(name), velocity(name)] if self.has_velocities else [symbol(name)]
        # The local shapes are formed at each sensor. A film's u_t is none of them, since `rows` takes it from u.
        local = [number for number in range(1 if self.has_velocities else 2, len(shapes)) if number not in self.slopes]
        if not self.has_velocities and any(shape.has(velocity(name)) for shape in shapes[2:]):
            raise StochlagError(f"only a viscous friction can be fitted with no good {name}_t; leave out the others")
        places = dict(zip(PLANE.places, np.ix_(*patches.places), strict=True))
        averages = np.empty((len(batch.time), len(patches), len(shapes)))
        at_once = max(_VALUES_AT_ONCE // patches.body.size, 1)
        for first in range(0, len(batch.time), at_once):
            during = slice(first, first + at_once)
            state = {signal: patches.on_the_body(batch.signals[signal.name][run, during]) for signal in read}
            u = state[symbol(name)]
            found = np.zeros((len(shapes), len(u), len(patches)))
            found[list(self.slopes)] = patches.averages(u, list(self.slopes.values()))
            for number in local:
                values = evaluate(shapes[number], state | places)
                frames = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), u[:1].shape))  # one, if steady
                (found[number],) = patches.averages(frames, [(0, 0)])
            averages[during] = patches.orthonormal(found).transpose(1, 2, 0)
        return averages

    def _in_even_steps(self, time: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the mean of the frames in each step, with NaN where a frame was dropped."""
        steps = np.diff(time) / self.frame_step
        if np.abs(steps - steps.round()).max(initial=0) > _JITTER or not steps.round().all():
            raise StochlagError(
                "the frames of a field over a plane must come at one steady rate; resample them, or give rate=HZ"
            )
        if (steps.round() > 1).any():
            slots = np.r_[0, np.minimum(steps.round(), 2).cumsum()].astype(int)  # one empty slot marks any gap
            spread_out = np.full((slots[-1] + 1, *values.shape[1:]), np.nan)
            spread_out[slots] = values
            values = spread_out
        if self.frames_to_a_mean == 1:
            return values
        count = len(values) // self.frames_to_a_mean
        return values[: count * self.frames_to_a_mean].reshape(count, self.frames_to_a_mean, *values.shape[1:]).mean(1)


def moving_sums(values: np.ndarray, weights: np.ndarray, stride: int = 1) -> np.ndarray:
    """Return Σₖ weights[k] · values[t + k], at every `stride`-th time t from which all the weights find a value."""
    if len(values) < len(weights):
        return values[:0]
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    windows = sliding_window_view(flat, len(weights), axis=0)[::stride]
    return (windows @ weights).reshape(-1, *values.shape[1:])


def _rough_frictions(u: np.ndarray, is_read: np.ndarray) -> np.ndarray:
    """Return Δu |Δu| and u² Δu over (step, patch, 2), from the displacement under each patch and its latest change.

    A film lacks each sensor's velocity. These stand in for a friction that varies with the speed, and for one that
    varies with the displacement. They can show such a friction, but cannot give its coefficient. They look only back,
    so that they can serve as instruments.
    """
    from_rest = u - u[is_read].sum(axis=0) / max(is_read.sum(), 1)
    change = np.nan_to_num(np.diff(u, axis=0, prepend=u[:1]))
    return np.stack([change * np.abs(change), from_rest**2 * change], axis=2)


def _without_glitches(shapes: np.ndarray) -> np.ndarray:
    """Make those frames NaN in which u or u_t is far rougher in time than in the frames around them."""
    from scipy.ndimage import median_filter

    if len(shapes) > _NEIGHBOURS:
        differences = moving_sums(shapes[..., :2].transpose(0, 2, 1), _FOURTH_DIFFERENCE)
        roughness = np.nan_to_num(np.einsum("tsp,tsp->ts", differences, differences))
        usual = median_filter(roughness, (_NEIGHBOURS, 1))
        shapes[2:-2][((roughness > _GLITCH * usual) & (usual > 0)).any(axis=1)] = np.nan
    return shapes
