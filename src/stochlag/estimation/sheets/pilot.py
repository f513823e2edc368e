"""The choice of patches and steps, by trials on the first frames."""

from dataclasses import dataclass, replace
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import sympy as sp

from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.estimation.sheets.noise import estimate_sheet_noise
from stochlag.estimation.sheets.patches import widening_patches
from stochlag.estimation.sheets.rows import Averaging, SheetRows
from stochlag.estimation.sheets.sums import SheetSums
from stochlag.estimation.sheets.terms import SheetForces
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.model import Part

LARGEST_TURN = 0.7  # radians a step. There the means in time are wrong by 5 parts in 10,000
_VAGUE = 0.06  # a relative error of σ², above which wider patches are tried
_HIDDEN = 0.25  # and one at which the first frames do not show it at all
_FRAMES = 400
_FEWEST_STEPS = 24
_CAMERAS_NOISE = -0.3  # a correlation of second differences: it is −2/3 for that noise alone, and positive without it
_NOISY_VELOCITIES = -0.02  # a correlation ρ of the residuals shifts a shaken sheet's friction by the share 2ρ
_WRONG_VELOCITIES = 0.05  # of the displacement's change

# A model does not hold its pilot, and may be judged on other data. So each pilot lives as long as its recording.
_PILOTS: "WeakKeyDictionary[Recording, Pilot]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Pilot:
    """The averaging that suits a recording, and what its trial on the first frames showed."""

    first: Batch  # the first frames of the first record
    averaging: Averaging  # of a linear sheet's forces
    turn: float  # radians in a step, of the waves under a patch
    noise_error: float  # the relative error of σ², from these frames alone
    velocities_fault: str = ""  # why they are set aside

    @classmethod
    def of(cls, recording: Recording) -> "Pilot":
        """Return the choice for a recording. It is made once, since the fit, the verdict and the report all need it."""
        if recording not in _PILOTS:
            _PILOTS[recording] = cls._choose(recording)
        return _PILOTS[recording]

    @classmethod
    def _choose(cls, recording: Recording) -> Self:
        """Take the narrowest patches whose waves the frames can follow, and whose random force shows.

        Wider ones see only longer waves. These are slower, and larger beside a camera's noise.
        """
        (name,) = recording.coordinates
        first = recording.loaders[0]().part(slice(1), slice(_FRAMES)).copy()
        if len(first.time) < _FEWEST_STEPS:
            raise StochlagError(f"{len(first.time)} frames are too few; give at least {_FEWEST_STEPS} in a record")
        # The body is the sensors that have most of their readings.
        body = np.all([np.isfinite(first.signals[channel][0]).mean(axis=0) > 0.5 for channel in recording.channels], 0)
        if body.any() and not np.nanstd(first.signals[name][0][:, body], axis=0).any():
            raise StochlagError(f"{name} does not move in the first frames; choose those in which it does by window=")
        steps = np.diff(first.time)
        frame_step = float(steps.sum() / (steps / np.median(steps)).round().sum())  # a dropped frame counts too
        linear = SheetForces.of(
            name, [(Part.FORCING, shape) for shape in (*PLANE.slopes_of_order(name, 0, 2, 4), sp.S.One)]
        )

        # The whole recording will have a smaller error than its first frames.
        allowed_error = min(_VAGUE * np.sqrt(recording.samples / len(first.time)), _HIDDEN)
        trials = []
        for patches in widening_patches(list(recording.places.values()), body):
            trials.append(cls._try_patches(first, Averaging(patches, linear, frame_step, recording.has_velocities)))
            if trials[-1].turn <= LARGEST_TURN and trials[-1].noise_error <= allowed_error:
                return trials[-1]
        return min(trials, key=lambda trial: max(trial.turn, LARGEST_TURN))

    @classmethod
    def _try_patches(cls, first: Batch, averaging: Averaging) -> Self:
        """Fit a linear sheet to the first frames. Set faulty velocities aside, and average a film as far as needed."""
        rows = averaging.rows(first, 0)
        sums = _checked_sums(rows)
        fault = _fault_of_the_velocities(rows, sums, averaging.step) if averaging.has_velocities else ""
        if fault:
            averaging = replace(averaging, has_velocities=False)
            sums = _checked_sums(averaging.rows(first, 0))
        while not averaging.has_velocities and len(first.time) >= 2 * averaging.frames_to_a_mean * _FEWEST_STEPS:
            if not _calls_for_longer_means(averaging, sums):
                break
            averaging = replace(averaging, frames_to_a_mean=2 * averaging.frames_to_a_mean)
            sums = _checked_sums(averaging.rows(first, 0))

        pulls = sums.fit_all_shapes()
        noise = estimate_sheet_noise(averaging, sums, pulls)
        # A wave that turns by ωh in a step has the correlation cos ωh.
        force = sums.autocovariance(np.r_[0, pulls])
        turn = max(float(np.arccos(np.clip(force[1] / force[0], -1, 1))), _turn_of_all_waves(averaging, pulls))
        return cls(first, averaging, turn, noise.variance_error / noise.variance if noise.variance else np.inf, fault)


def _checked_sums(rows: SheetRows) -> SheetSums:
    """Return the sums of some rows, or refuse rows that have too many gaps."""
    sums = SheetSums.of_rows(rows)
    if not sums.smoothed_count:
        raise StochlagError(
            "too few frames in a row have a reading in every cell of the body; fill the gaps, or make the cells "
            "that have them NaN in all frames"
        )
    return sums


def _calls_for_longer_means(averaging: Averaging, sums: SheetSums) -> bool:
    """Return whether a camera's noise hides the motion; or hides the random force, where the waves allow it."""
    pulls = sums.fit_all_shapes()
    accelerations, residuals = sums.sides[:, 0, 0] / sums.counts, sums.residual_autocovariance(pulls)
    if accelerations[1] < _CAMERAS_NOISE * accelerations[0]:
        return True
    has_room = 2 * _turn_of_all_waves(averaging, pulls) <= LARGEST_TURN
    return bool(residuals[1] < _CAMERAS_NOISE * residuals[0] and has_room)


def _turn_of_all_waves(averaging: Averaging, pulls: np.ndarray) -> float:
    """Return ⟨ω⁴⟩^¼ h over the waves under a patch, be they strong or weak."""
    slopes, overlap = averaging.slopes.items(), averaging.patches.mean_overlap
    fourth_power = sum(pulls[i] * pulls[j] * overlap(first, second) for i, first in slopes for j, second in slopes)
    return float(abs(fourth_power) ** 0.25 * averaging.step)


def _fault_of_the_velocities(rows: SheetRows, sums: SheetSums, step: float) -> str:
    """Return why the velocities cannot be used, or nothing."""
    is_pair = rows.is_whole[1:] & rows.is_whole[:-1]
    change = np.diff(rows.instruments[..., 0], axis=0)[is_pair] / step
    mean_velocity = rows.sides[:-1, :, 2][is_pair]
    if not abs(np.sum(change * mean_velocity) / np.sum(mean_velocity**2) - 1) <= _WRONG_VELOCITIES:
        return "the velocities are not the displacement's rate of change"
    residuals = sums.residual_autocovariance(sums.fit_all_shapes())
    if residuals[1] / residuals[0] < _NOISY_VELOCITIES - 3 / np.sqrt(sums.counts[1]):
        return "the velocities are noisy"
    return ""
