"""Rough positions and velocities from positions alone. They give the survey its scales, and a fit its start."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch, Recording
from stochlag.preparation.angles import goes_round
from stochlag.preparation.initial.damped_cosine import AsDampedCosine, fit_damped_cosine
from stochlag.preparation.time_scales import highest_frequency, series, usual_step
from stochlag.signal.averaging import SAMPLES_A_PERIOD, Averaging, most_samples_to_a_mean
from stochlag.signal.holes import linearly_bridged
from stochlag.signal.screening import WholeFrames, despiked, sensor_variance, without_faults
from stochlag.signal.smoothing import Smoothing, smoothing_width
from stochlag.signal.weights import Bumps, bump_in_time

_FEWEST_TO_A_MEAN = 3  # samples; fewer gain too little for the state that a mean adds
_FEWEST_MEANS_A_RECORD, _FEWEST_MEANS_IN_ALL = 60, 150
_SLACK = 1.5  # the factor by which a period may have fewer means than were aimed at
_MOST_ROWS = 32  # from which the sensor's noise is taken
# The share of the acceleration's variance that the smoothing leaves to the sensor's noise. Where masses may vary,
# an acceleration is a regressor too, and its noise would bias the fit.
_NOISE_SHARE, _NOISE_SHARE_WITH_VARYING_MASS = 0.1, 0.003
_FILM_NOISE_SHARE = 0.25  # of a simple equation's residual
_FILM_WINDOWS = 6, 200  # the shortest and the longest half-window, in frames
_WINDOW_GROWTH = 1.2  # from one trial to the next
_FEWEST_HALF_WINDOWS = 12  # in a record
_ROUNDING = 1e-9  # of the largest singular value
# A film is large, so only its beginning is used.
_WINDOW_RECORDS, _WINDOW_FRAMES = 4, 20_000  # to choose the windows
_SMOOTHED_BATCHES, _SMOOTHED_RECORDS = 2, 8  # for the rough states; the records are those of each batch


@dataclass(frozen=True)
class RoughStates:
    """Batches of rough positions and velocities, and the smoothing that gave them."""

    batches: list[Batch]
    width: int  # of the smoothing window, in samples on each side
    sensor: dict[str, float]  # a first, high estimate of each sensor's variance
    averaged: int = 1  # samples to a mean. The other fields describe the means


def rough_particles(leading: Recording, may_average: bool) -> RoughStates:
    """Return smoothed states, at a rate that suits the motion if it `may_average`.

    `leading` holds positions and inputs alone.
    """
    batches = list(leading.batches())
    step, averaged = usual_step(batches), 1
    if may_average:
        longest = _longest(leading, batches)
        room = min(
            len(longest.time) // _FEWEST_MEANS_A_RECORD,
            sum(len(batch) * len(batch.time) for batch in batches) // _FEWEST_MEANS_IN_ALL,
        )
        averaged = min(most_samples_to_a_mean(_as_felt(leading, longest)), room)
    while averaged >= _FEWEST_TO_A_MEAN:
        means = list(map(Averaging(averaged, step, leading.coordinates), batches))
        if np.isfinite(_longest(leading, means).signals[leading.coordinates[0]]).sum() < _FEWEST_MEANS_A_RECORD / 2:
            break
        rough = _smoothed(leading, means)
        # The velocities may change faster than the positions let on, as they do in a rotor or a double well.
        samples_a_period = 2 * np.pi / (highest_frequency(leading, rough.batches) * averaged * step)
        if samples_a_period > SAMPLES_A_PERIOD / _SLACK:
            return replace(rough, averaged=averaged)
        averaged = int(averaged * samples_a_period / SAMPLES_A_PERIOD)
    return _smoothed(leading, batches)


def _as_felt(leading: Recording, batch: Batch) -> list[np.ndarray]:
    """Return the signals whose changes the forces follow. Of an angle that goes round, that is its sine.

    Such an angle wanders through many turns, beside which its swings would look like a noise.
    """
    signals = batch.signals
    rotating = [name for name in leading.angles if goes_round(np.nanmin(signals[name]), np.nanmax(signals[name]))]
    return [np.sin(rows) if name in rotating else rows for name, rows in signals.items()]


def rough_cosine(leading: Recording) -> RoughStates:
    """Return the states of the damped cosine through a short record."""
    (name,) = leading.coordinates
    (batch,) = leading.batches()
    cosine = fit_damped_cosine(batch.time, batch.signals[name][0])
    return RoughStates([AsDampedCosine(name)(batch)], width=0, sensor={name: 2 * cosine.variance})


def rough_field(leading: Recording) -> RoughStates:
    """Return a film's smoothed states. Their `width` is that of the bumps in time under which the library averages."""
    (name,) = leading.coordinates
    batches = list(leading.batches())
    first_records = _longest(leading, batches).part(slice(0, _WINDOW_RECORDS))
    width, sensor = _width_and_noise(leading, WholeFrames(name)(first_records))
    smooth = Smoothing(leading.coordinates, width)

    def by_sensor(batch: Batch) -> Batch:
        field = batch.signals[name][:_SMOOTHED_RECORDS]
        records, frames, sensors = field.shape
        rows = smooth(Batch(0, batch.time, {name: field.transpose(0, 2, 1).reshape(-1, frames)}))
        signals = {key: values.reshape(records, sensors, -1).transpose(0, 2, 1) for key, values in rows.signals.items()}
        during = np.searchsorted(batch.time, rows.time)
        signals |= {key: batch.signals[key][:_SMOOTHED_RECORDS, during] for key in leading.given}
        return Batch(batch.first, rows.time, signals)

    smoothed = [by_sensor(batch) for batch in batches[:_SMOOTHED_BATCHES]]
    return RoughStates(smoothed, _film_window(leading, first_records, sensor[name]), sensor)


def _longest(leading: Recording, batches: list[Batch]) -> Batch:
    """Return the batch with the most samples of the first coordinate."""
    return max(batches, key=lambda batch: np.isfinite(batch.signals[leading.coordinates[0]]).sum())


def _smoothed(leading: Recording, batches: list[Batch]) -> RoughStates:
    width, sensor = _width_and_noise(leading, _longest(leading, batches))
    return RoughStates(list(map(Smoothing(leading.coordinates, width), batches)), width, sensor)


def _width_and_noise(leading: Recording, batch: Batch) -> tuple[int, dict[str, float]]:
    """Return the smoothing width that suits the noisiest coordinate, and each sensor's variance."""
    names = leading.coordinates
    clean = {name: without_faults(batch.time, series(leading, batch, name)[:_MOST_ROWS]) for name in names}
    share = _NOISE_SHARE_WITH_VARYING_MASS if leading.angles and len(names) > 1 else _NOISE_SHARE
    width = max(smoothing_width(batch.time, rows, share) for rows in clean.values())
    return width, {name: sensor_variance(batch.time, rows) for name, rows in clean.items()}


def _film_window(leading: Recording, batch: Batch, sensor: float) -> int:
    """Return the shortest half-window in which the noise is small beside the residual of a simple equation.

    That equation gives u_tt from u, u_xx, u_xxxx, 1, u², u³ and u_t, each averaged under the bumps.
    """
    assert leading.space is not None
    bumps = Bumps.along(tuple(leading.space))
    field = _without_holes(batch.time[:_WINDOW_FRAMES], batch.signals[leading.coordinates[0]][:, :_WINDOW_FRAMES])
    smooth = bumps.project(field)
    forces = [smooth, bumps.project(field, 2), bumps.project(field, 4), *(bumps.project(field**k) for k in (0, 2, 3))]
    regressors = [*((force, 0) for force in forces), (smooth, 1)]  # each with its order of derivative in time

    half, longest = _FILM_WINDOWS
    while _FEWEST_HALF_WINDOWS * half < field.shape[1] and half < longest:
        weights = bump_in_time(np.linspace(-1, 1, 2 * half + 1)[None])[:, 0]
        columns = [
            (sliding_window_view(values, 2 * half + 1, axis=2)[:, :, ::half] @ weights[order]).ravel()
            for values, order in [*regressors, (smooth, 2)]
        ]
        rows = np.transpose(columns)
        rows = rows[np.isfinite(rows).all(axis=1)]
        design = rows[:, :-1] / np.linalg.norm(rows[:, :-1], axis=0)
        target = rows[:, -1]
        residual = target - design @ np.linalg.lstsq(design, target, rcond=_ROUNDING)[0]
        if not len(residual) or sensor * weights[2] @ weights[2] < _FILM_NOISE_SHARE * np.mean(residual**2):
            break
        half = int(np.ceil(_WINDOW_GROWTH * half))
    return half


def _without_holes(time: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Return a field about its mean, with straight lines across its glitches and holes.

    Those will do, since only a window's length is at stake.
    """
    records, frames, sensors = field.shape
    rows = despiked(time, field.transpose(0, 2, 1).reshape(-1, frames))
    for row in rows:
        if np.isfinite(row).any():
            row[:] = linearly_bridged(row)
    return rows.reshape(records, sensors, frames).transpose(0, 2, 1) - np.nanmean(rows)
