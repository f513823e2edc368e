"""The positions and velocities behind the readings, with their standard deviations.

From the filter's mean m and covariance P, and the backward pass's adjoint r and its variance N, the state given all
readings has

    mean = m + P r,    covariance = P − P N P.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.prediction.observed import Observed, holds_the_states
from stochlag.simulation.ensemble import units_of
from stochlag.statespace.layouts import trace_layout
from stochlag.statespace.observations import Observations
from stochlag.statespace.smoother import filter_and_smooth
from stochlag.statespace.tables import Tables

if TYPE_CHECKING:
    import xarray as xr

_TRACE_BYTES = 3e8  # of one piece of a long record
_FEWEST_STAMPS = 1000  # of a piece
_MOST_PARTS = 16  # into which a mean of many samples is divided
_INSTANT = 1e-9  # of a step


class States(NamedTuple):
    """The states of one record, by name. They are NaN where the filter did not run, as in a long gap."""

    time: np.ndarray  # the record's own stamps
    mean: dict[str, np.ndarray]
    std: dict[str, np.ndarray]


def as_dataset(model: Model, recording: Recording) -> "xr.Dataset":
    """Return the states over (realization, time). Each state q has its standard deviation beside it, as q_std."""
    import xarray as xr

    model.domain.require_a_filter("smoothed states")
    if holds_the_states(model, recording):
        records = list(_states_as_read(model, recording))
    else:
        records = list(smoothed(Observed.as_fitted(model, recording).without_glitches(), recording))
    units, datasets = units_of(model, dict(recording.units)), []
    for time, mean, std in records:
        variables = {}
        for name in mean:
            attributes = {"units": units[name]} if name in units else {}
            variables[name] = "time", mean[name], attributes
            variables[f"{name}_std"] = "time", std[name], attributes
        datasets.append(xr.Dataset(variables, {"time": time + start_time_of(recording)}))
    dataset = xr.concat(datasets, "realization", join="outer").assign_coords(realization=np.arange(len(datasets)))
    if "time" in units:
        dataset["time"].attrs["units"] = units["time"]
    return dataset


def _states_as_read(model: Model, recording: Recording) -> Iterator[States]:
    """Yield each record's readings as its states, with no uncertainty."""
    for batch in recording.batches():
        for row in range(len(batch)):
            mean = {name: batch.signals[name][row] for name in state_names(model.coordinates)}
            yield States(batch.time, mean, {name: 0 * np.abs(values) for name, values in mean.items()})


def smoothed(observed: Observed, recording: Recording) -> Iterator[States]:
    """Yield each record's states at its own times, given all of its readings."""
    grid, names = _grid_through_the_samples(observed), state_names(observed.model.coordinates)
    tables = replace(observed.tables, uncounted=0, second_start=-1)  # every reading tells of the states
    stamp_times = grid.time - start_time_of(recording)
    records = {int(grid.stamps["record"][record.start]): record for record in grid.records()}
    for batch in recording.batches():
        for number in range(batch.first, batch.first + len(batch)):
            moments = np.full((2, len(names), len(batch.time)), np.nan)
            for stretch in _stretches(grid.stamps, records.get(number, slice(0, 0))):
                at_stamps = _smooth_in_pieces(tables, grid.stamps[stretch], len(names))
                _interpolate(stamp_times[stretch], at_stamps, batch.time, moments)
            mean, std = (dict(zip(names, rows, strict=True)) for rows in moments)
            yield States(batch.time, mean, std)


def _grid_through_the_samples(observed: Observed) -> Observations:
    """Return the filter's grid, with stamps at the data's own times or near them.

    A mean ends half a sample after its last one, and a delay shifts the stamps too. Interpolation alone would not do,
    since a velocity may be far less certain between two stamps than at them.
    """
    view, samples = observed.view, observed.samples
    if not any(view.windows.values()) and not any(block.kind == "delay" for block in view.blocks):
        return observed.grid
    longest = min(observed.longest_step, max(view.survey.sampling_step / 2, view.step / _MOST_PARTS))
    pairs = np.ceil(samples.stamps["step"] / (2 * longest) - 1e-6).astype(int)
    return samples.subdivided((2 * pairs).clip(1))


def _stretches(stamps: np.ndarray, record: slice) -> list[slice]:
    """Return the parts of a record from each start of the filter to the next."""
    starts = record.start + np.flatnonzero(stamps["is_start"][record])
    return [slice(first, last) for first, last in pairwise([*starts, record.stop]) if last - first > 1]


def _smooth_in_pieces(tables: Tables, stamps: np.ndarray, states: int) -> np.ndarray:
    """Return the states over (mean or standard deviation, state, stamp).

    A long stretch is cut into pieces that fit in memory. They overlap, so that each has readings on both sides.
    """
    length = max(int(_TRACE_BYTES / (3 * trace_layout(tables.sizes).itemsize)), _FEWEST_STAMPS)
    pieces = []
    for first in range(0, len(stamps), length):
        begin = max(first - length // 4, 0)
        moments = _smooth(tables, stamps[begin : first + length + length // 4], states)
        pieces.append(moments[..., first - begin :][..., :length])
    return np.concatenate(pieces, axis=-1)


@np.errstate(all="ignore")
def _smooth(tables: Tables, stamps: np.ndarray, states: int) -> np.ndarray:
    """Run the filter and the backward pass, and return the mean and the standard deviation of the first `states`."""
    # The backward pass keeps only ∫ N dt over each step. So an instant follows each stamp, over which N is constant.
    instant = _INSTANT * stamps["step"].max()
    doubled = np.repeat(stamps, 2)
    instants = doubled[1::2]
    instants["step"] = instant
    instants["readings"] = np.nan
    instants["inputs"] = stamps["inputs"][:, [2]]  # their values at the end of the step
    instants["is_start"] = instants["is_sample"] = instants["resets"] = False
    trace = filter_and_smooth(tables, doubled)[1][1::2]

    rows = trace["covariance"][:, :states]  # of P, for the positions and the velocities
    mean = trace["mean"][:, :states] + np.einsum("tij,tj->ti", rows, trace["adjoint"])
    learned = np.einsum("tij,tij->ti", rows @ trace["adjoint_variance"], rows) / instant
    variance = np.einsum("tii->ti", rows[..., :states]) - learned
    if not np.isfinite(mean + variance).all():
        raise StochlagError("the model's motion runs away on these data; check that they are of the same system")
    return np.array([mean.T, np.sqrt(variance.clip(0)).T])


def _interpolate(stamp_times: np.ndarray, at_stamps: np.ndarray, time: np.ndarray, moments: np.ndarray) -> None:
    """Fill `moments` at the record's own `time`, from their values at the stamps."""
    rounding = 1e-6 * (stamp_times[1] - stamp_times[0])
    inside = slice(*np.searchsorted(time, [stamp_times[0] - rounding, stamp_times[-1] + rounding]))
    places = np.searchsorted(stamp_times, time[inside] - rounding).clip(max=len(stamp_times) - 1)
    if np.all(np.abs(stamp_times[places] - time[inside]) <= rounding):
        moments[..., inside] = at_stamps[..., places]
        return
    from scipy.interpolate import CubicSpline  # importing it takes longer than the smoothing

    mean, std = at_stamps
    moments[0, :, inside] = CubicSpline(stamp_times, mean, axis=1)(time[inside])
    moments[1, :, inside] = np.sqrt([np.interp(time[inside], stamp_times, row**2) for row in std])
