"""A first look at a recording: the scales and steps that all its shards must share."""

import json
import math
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from stochlag.data.recording import Recording
from stochlag.files import replacing
from stochlag.mechanics.domain import LINE, PARTICLES, Domain
from stochlag.mechanics.instruments import BlockRecord, Channel
from stochlag.preparation import requirements, time_scales
from stochlag.preparation.angles import goes_round, wrapped_angles
from stochlag.preparation.fault_correction import FaultCorrection
from stochlag.preparation.initial.damped_cosine import AsDampedCosine, is_short
from stochlag.preparation.initial.motion import Source, from_a_film, from_positions, from_states, in_memory
from stochlag.preparation.initial.positions import RoughPositions
from stochlag.preparation.initial.sampled_states import end_conditions, first_states, probes_of, sampled_states
from stochlag.signal.averaging import Averaging
from stochlag.signal.screening import Unwrapping, WholeFrames
from stochlag.signal.smoothing import Smoothing

_COARSE = 0.5  # radians a step, beyond which an integral between two samples is not accurate
_FEWEST_REALIZATIONS = 8  # that a survey reads


def realizations_to_survey(samples_each: int, dimensions: int) -> int:
    """Return how many leading realizations a survey reads, of a motion in so many dimensions of space."""
    return max(_FEWEST_REALIZATIONS, math.ceil(Domain.of(dimensions).surveyed_stamps / samples_each))


@dataclass(frozen=True)
class Survey:
    """What the leading records show without a model: which data are used, their time scales, and their sizes."""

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
    mean: dict[str, float]  # this, the spread and the range are by the name of any variable that a term may hold
    spread: dict[str, float]
    range: dict[str, list[float]]
    states: dict[str, list[float]]  # a few hundred states from all over the data
    start: dict[str, list]  # each record's first state, and its time
    ends: list[str] | None  # how a field seems to be held
    rough_positions: RoughPositions
    steps: dict[str, float]  # for the filter: the usual time between two samples of each signal
    blocks: tuple[BlockRecord, ...]  # that show without a model
    is_short: bool  # whether it is only a few dozen readings
    conditions: tuple[str, ...] = ()

    @classmethod
    def of(cls, recording: Recording, reason: str = "", may_average: bool = True, has_soft_stops: bool = False) -> Self:
        """Survey a recording's leading records, and refuse it if no model could be fitted.

        A `reason` leaves the velocities aside, and says why. With `may_average`, a very fine record is read as means.
        With `has_soft_stops`, the readings at a stop are kept for a stiff spring to explain.
        """
        domain = recording.domain
        leading = recording.sample(domain.surveyed_stamps, _FEWEST_REALIZATIONS)
        if not is_short(recording):
            requirements.check_length(leading)
        requirements.check_spans(leading)
        middles = wrapped_angles(leading)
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
        states = sampled_states(leading, rough.batches)
        requirements.check_independent(states, recording.coordinates)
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
            states=probes_of(states, recording.coordinates),
            start=first_states(rough.batches, domain.kept_starts),
            ends=end_conditions(rough.batches[0].signals[recording.coordinates[0]]) if domain.boundary else None,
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
        """Particles or a line. A sheet needs no survey."""
        return PARTICLES if self.space is None else LINE

    @property
    def is_filmed(self) -> bool:
        return self.source is Source.FILM

    @property
    def sampling_step(self) -> float:
        """The step of the data as they were recorded, before any means were taken."""
        return self.step / self.averaged

    @cached_property
    def centre(self) -> dict[str, float]:
        """The position about which each coordinate's powers are formed, so that a far rest position costs no digits."""
        return {q: self.mean[q] if abs(self.mean[q]) > self.spread[q] / 2 else 0.0 for q in self.coordinates}

    @cached_property
    def scale(self) -> dict[str, float]:
        """Each variable's root mean square about its centre."""
        offsets = {name: mean - self.centre.get(name, 0.0) for name, mean in self.mean.items()}
        return {name: float(np.hypot(spread, offsets[name])) or 1.0 for name, spread in self.spread.items()}

    def rotates(self, name: str) -> bool:
        """Return whether a coordinate is an angle that goes round, and does not only swing."""
        return name in self.angles and goes_round(*self.range[name])

    def unwrapped(self, recording: Recording) -> Recording:
        return recording.through(Unwrapping(self.middles)) if self.middles else recording

    def prepared(self, recording: Recording) -> Recording:
        """Return the recording that the library is formed on. Particles without good velocities get rough states."""
        recording = self.unwrapped(recording)
        if self.source is Source.POSITIONS:
            recording = recording.through(FaultCorrection(self.blocks)).through(self.rough_positions)
            if self.is_short:
                return recording.through(AsDampedCosine(*self.coordinates))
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
        """Return the survey as plain data, under the keys that format 1 of a library's store gives them."""
        record = asdict(self)
        del record["source"]
        record["doubt"] = record.pop("reason")
        record["pace"] = record.pop("highest_frequency")
        return record

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Return the survey that `record` wrote. Keys that an older store lacks get their defaults."""
        fields = {"averaged": 1, "steps": {}, "is_short": False, "conditions": (), **record}
        fields["blocks"] = tuple(BlockRecord(**block) for block in record.get("blocks", ()))
        rough = record.get("rough_positions", {"channels": [[name] for name in record["coordinates"]]})
        channels = tuple(Channel(*channel) for channel in rough["channels"])
        fields |= {key: tuple(fields[key]) for key in ("coordinates", "inputs", "angles", "conditions")}
        given = fields["inputs"] + fields["conditions"]
        fields["rough_positions"] = RoughPositions(**rough | {"channels": channels, "inputs": given})
        fields["reason"] = fields.pop("doubt")
        fields["highest_frequency"] = fields.pop("pace")
        without_velocities = Source.FILM if record["space"] else Source.POSITIONS
        fields["source"] = without_velocities if fields["reason"] else Source.STATES
        return cls(**fields)


def _reason_against_velocities(leading: Recording) -> str:
    """Return in words why no velocities can be used, or an empty string if they can."""
    if leading.has_velocities:
        return time_scales.velocity_fault(leading)
    if set(leading.channels) == set(leading.coordinates):
        return "the data hold positions only"
    return f"the data hold only {', '.join(leading.channels)}"
