"""A first look at a recording: the scales and steps that all its shards must share."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.files import replacing
from stochlag.mechanics.domain import LINE, PARTICLES, Domain
from stochlag.mechanics.instruments import BlockRecord, Channel
from stochlag.mechanics.variation import state_names
from stochlag.preparation import checks, time_scales
from stochlag.preparation.fault_correction import FaultCorrection
from stochlag.preparation.initial.motion import Source, from_a_film, from_positions, from_states, in_memory
from stochlag.preparation.initial.positions import RoughPositions
from stochlag.preparation.initial.short_swing import AsSwing, is_short
from stochlag.signal.averaging import Averaging
from stochlag.signal.screening import TURN, Unwrapping, WholeFrames
from stochlag.signal.smoothing import Smoothing
from stochlag.signal.weights import stencil

_COARSE = 0.5  # radians a step, beyond which an integral between two samples is not accurate
_PROBES = 256
_MOST_POINTS = 100_000  # from which the scales are taken
_FEWEST_REALIZATIONS = 8  # that a survey reads


def surveyed(samples_each: int, dimensions: int) -> int:
    """Return how many leading realizations a survey reads, of a motion in so many dimensions of space."""
    return max(_FEWEST_REALIZATIONS, math.ceil(Domain.of(dimensions).surveyed_stamps / samples_each))


@dataclass(frozen=True)
class Survey:
    coordinates: tuple[str, ...]
    inputs: tuple[str, ...]
    angles: tuple[str, ...]
    space: list[float] | None
    middles: dict[str, float]  # of the angles that are to be unwrapped
    source: Source
    reason: str  # why the velocities are not used; empty where they are
    averaged: int  # samples to a mean. The step, the width and the sensors' variances are those of the means
    width: int  # samples on each side of a window in time, where the velocities are not used
    sensor: dict[str, float]  # a first, high estimate of each sensor's variance
    lost_frames: float  # the share of a filmed field's frames that have a glitch or an empty cell
    step: float
    highest_frequency: float  # in radians per unit of time
    stride: int  # time stamps to a row of the library
    realizations: int  # that were read
    mean: dict[str, float]  # these three are by the name of any variable that a term may hold
    spread: dict[str, float]
    range: dict[str, list[float]]
    states: dict[str, list[float]]  # a sample of them
    start: dict[str, list]  # the first states, and their times
    ends: list[str] | None  # how a field seems to be held
    rough_positions: RoughPositions
    steps: dict[str, float]  # for the filter: the usual time between two samples of each signal
    blocks: tuple[BlockRecord, ...]  # that show without a model
    is_short: bool  # whether it is only a few dozen readings
    conditions: tuple[str, ...] = ()

    @classmethod
    def of(cls, recording: Recording, reason: str = "", may_average: bool = True, has_soft_stops: bool = False) -> Self:
        """`reason` is one, known beforehand, to leave the velocities aside."""
        domain = recording.domain
        leading = recording.sample(domain.surveyed_stamps, _FEWEST_REALIZATIONS)
        if not is_short(recording):
            checks.check_length(leading)
        checks.check_spans(leading)
        middles = checks.wrapped_angles(leading)
        if middles:
            leading = in_memory(leading, Unwrapping(middles))
        reason = reason or _reason_against_velocities(leading)

        if not reason:
            motion = from_states(leading)
        elif domain.has_a_filter:
            motion = from_positions(leading, is_short(recording), may_average, has_soft_stops)
        else:
            motion = from_a_film(leading)
        leading, rough = motion.leading, motion.rough

        step = time_scales.usual_step(list(leading.batches()))
        frequency = time_scales.highest_frequency(leading, rough.batches)
        if motion.source is Source.STATES and frequency * step > _COARSE and domain.has_a_filter:
            return cls.of(recording, f"a step of {frequency * step:.1f} radians is too long for increments")
        states = _states(leading, rough.batches)
        checks.check_independent(states, recording.coordinates)
        return cls(
            coordinates=recording.coordinates,
            inputs=recording.inputs,
            angles=tuple(name for name in recording.coordinates if name in (*recording.angles, *middles)),
            space=None if recording.space is None else recording.space.tolist(),
            middles=middles,
            source=motion.source,
            reason=reason,
            averaged=rough.averaged,
            width=rough.width,
            sensor=rough.sensor,
            lost_frames=motion.lost_frames,
            step=step * rough.averaged,
            highest_frequency=frequency,
            stride=time_scales.longest_stride(leading, rough.batches),
            realizations=leading.realizations,
            mean={name: float(values.mean()) for name, values in states.items()},
            spread={name: float(values.std()) for name, values in states.items()},
            range={name: [float(values.min()), float(values.max())] for name, values in states.items()},
            states=_sample(states, recording.coordinates),
            start=_starts(rough.batches, domain.kept_starts),
            ends=_ends(rough.batches[0].signals[recording.coordinates[0]]) if domain.boundary else None,
            rough_positions=motion.rough_positions,
            steps=motion.steps,
            blocks=motion.blocks,
            is_short=is_short(recording),
            conditions=recording.conditions,
        )

    @property
    def given(self) -> tuple[str, ...]:
        """The signals that the motion does not decide."""
        return *self.inputs, *self.conditions

    @property
    def domain(self) -> Domain:
        """A sheet needs no survey."""
        return PARTICLES if self.space is None else LINE

    @property
    def is_filmed(self) -> bool:
        return self.source is Source.FILM

    @property
    def sampling_step(self) -> float:
        """Of the data as they were recorded."""
        return self.step / self.averaged

    @cached_property
    def centre(self) -> dict[str, float]:
        """Powers are formed about it, so that a far rest position costs no digits."""
        return {q: self.mean[q] if abs(self.mean[q]) > self.spread[q] / 2 else 0.0 for q in self.coordinates}

    @cached_property
    def scale(self) -> dict[str, float]:
        """Each variable's root mean square about its centre."""
        offsets = {name: mean - self.centre.get(name, 0.0) for name, mean in self.mean.items()}
        return {name: float(np.hypot(spread, offsets[name])) or 1.0 for name, spread in self.spread.items()}

    def rotates(self, name: str) -> bool:
        return name in self.angles and self.range[name][1] - self.range[name][0] > 1.5 * TURN

    def unwrapped(self, recording: Recording) -> Recording:
        return recording.through(Unwrapping(self.middles)) if self.middles else recording

    def prepared(self, recording: Recording) -> Recording:
        """What the library is formed on: for particles without good velocities, rough states."""
        recording = self.unwrapped(recording)
        if self.source is Source.POSITIONS:
            recording = recording.through(FaultCorrection(self.blocks)).through(self.rough_positions)
            if self.is_short:
                return recording.through(AsSwing(*self.coordinates))
            if self.averaged > 1:
                recording = recording.through(Averaging(self.averaged, self.sampling_step, self.coordinates))
            return recording.through(Smoothing(self.coordinates, self.width))
        return recording.through(WholeFrames(self.coordinates[0])) if self.lost_frames else recording

    def save(self, path: Path) -> None:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(self.record()), encoding="utf-8")

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls.from_record(json.loads(path.read_text(encoding="utf-8")))

    def record(self) -> dict[str, Any]:
        """As plain data, under the keys that format 1 of a library's store gives them."""
        record = asdict(self)
        del record["source"]
        record["doubt"] = record.pop("reason")
        record["pace"] = record.pop("highest_frequency")
        return record

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        fields = {"averaged": 1, "steps": {}, "is_short": False, "conditions": (), **record}
        fields["blocks"] = tuple(BlockRecord(**block) for block in record.get("blocks", ()))
        rough = record.get("rough_positions", {"channels": [[name] for name in record["coordinates"]]})
        channels = tuple(Channel(*channel) for channel in rough["channels"])
        fields |= {key: tuple(fields[key]) for key in ("coordinates", "inputs", "angles", "conditions")}
        given = fields["inputs"] + fields["conditions"]
        fields["rough_positions"] = RoughPositions(**rough | {"channels": channels, "inputs": given})
        fields["reason"] = fields.pop("doubt")
        fields["highest_frequency"] = fields.pop("pace")
        fields["source"] = Source.STATES
        if fields["reason"]:
            fields["source"] = Source.FILM if record["space"] else Source.POSITIONS
        return cls(**fields)


def _reason_against_velocities(leading: Recording) -> str:
    if leading.has_velocities:
        return time_scales.velocity_fault(leading)
    if set(leading.channels) == set(leading.coordinates):
        return "the data hold positions only"
    return f"the data hold only {', '.join(leading.channels)}"


def _states(leading: Recording, batches: Sequence[Batch]) -> dict[str, np.ndarray]:
    """Every variable that a term may hold, at the same points."""
    points = sum(batch.signals[leading.coordinates[0]].size for batch in batches)
    every = slice(None, None, 1 + points // _MOST_POINTS)
    pieces = [_variables(leading, batch.part(during=every)) for batch in batches]
    states = {name: np.concatenate([piece[name].ravel() for piece in pieces]) for name in pieces[0]}
    seen = np.all([np.isfinite(values) for values in states.values()], axis=0)
    if seen.sum() < 10:
        raise StochlagError("too few samples hold all signals at once; leave out a column that is mostly empty")
    return {name: values[seen] for name, values in states.items()}


def _variables(leading: Recording, batch: Batch) -> dict[str, np.ndarray]:
    """A batch's signals. A field's are spread over its sensors, and joined by x and the slopes."""
    if leading.space is None:
        return {name: batch.signals[name] for name in (*state_names(leading.coordinates), *leading.given)}
    name = leading.coordinates[0]
    field = batch.signals[name]
    variables = {
        key: np.broadcast_to(values.reshape(*field.shape[:2], -1), field.shape) for key, values in batch.signals.items()
    }
    variables["x"] = np.broadcast_to(leading.space, field.shape)
    for slope, (order,) in list(LINE.slopes(name).items())[1:]:
        variables[slope.name] = field @ stencil(tuple(leading.space), order).T
    return variables


def _sample(states: dict[str, np.ndarray], coordinates: Sequence[str]) -> dict[str, list[float]]:
    """Spread over the data, with the extremes of each position and velocity."""
    golden_ratio = (5**0.5 - 1) / 2  # its multiples never fall in step with a period
    picks = (np.arange(_PROBES) * golden_ratio % 1 * len(states[coordinates[0]])).astype(int).tolist()
    for q in coordinates:
        picks += [int(extreme(states[name])) for name in (q, f"{q}_t") for extreme in (np.argmin, np.argmax)]
    return {name: values[picks].tolist() for name, values in states.items()}


def _starts(batches: Sequence[Batch], most: int) -> dict[str, list]:
    """Each record's first whole state, and its time."""
    starts: dict[str, list] = {name: [] for name in [*batches[0].signals, "time"]}
    for batch in batches:
        for row in range(min(len(batch), most - len(starts["time"]))):
            finite = [np.isfinite(values[row]).reshape(len(batch.time), -1) for values in batch.signals.values()]
            is_whole = np.hstack(finite).all(axis=1)
            if is_whole.any():
                first = is_whole.argmax()
                for name, values in batch.signals.items():
                    starts[name].append(values[row, first].tolist())
                starts["time"].append(float(batch.time[first]))
    return starts


def _ends(field: np.ndarray) -> list[str]:
    """From how the motion grows away from each end. Discovery does not use them, but a simulation needs them."""
    spread = np.nanstd(field, axis=(0, 1))
    ends = []
    for side in (spread, spread[::-1]):
        if side[0] > side[2] / 2:
            ends.append("free")
        else:  # it doubles from the first inner sensor to the second at a pin, and grows fourfold at a clamp
            ends.append("clamped" if side[2] > 2.6 * side[1] else "pinned")
    return ends
