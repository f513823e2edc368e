"""From the leading records to a first idea of the motion, in the way that suits what was read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

from stochlag.data.clocks import own_step
from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.instruments import BlockRecord, Channel
from stochlag.preparation.fault_correction import FaultCorrection, surveyed_blocks
from stochlag.preparation.initial.positions import RoughPositions
from stochlag.preparation.initial.states import RoughStates, rough_cosine, rough_field, rough_particles
from stochlag.signal.screening import WholeFrames


class Source(Enum):
    """What of the data is used. It decides the estimator."""

    STATES = auto()  # positions and velocities: the regression on increments
    POSITIONS = auto()  # of particles: the filter's likelihood
    FILM = auto()  # a field's displacement: the regression under bumps in time


@dataclass(frozen=True)
class RoughMotion:
    """The leading records as they are surveyed, their rough states, and what showed on the way to those."""

    source: Source
    leading: Recording
    rough: RoughStates
    rough_positions: RoughPositions
    steps: dict[str, float]
    blocks: tuple[BlockRecord, ...] = ()
    lost_frames: float = 0.0


def from_states(leading: Recording) -> RoughMotion:
    """Return the motion of records whose positions and velocities can be used as they are."""
    return RoughMotion(Source.STATES, leading, RoughStates(list(leading.batches()), 0, {}), _as_read(leading), {})


def from_a_film(leading: Recording) -> RoughMotion:
    """Return the motion of a field whose displacement alone was read."""
    positions = _as_read(leading)
    leading = in_memory(leading, positions)
    rough = rough_field(leading)
    first_records = leading.loaders[0]().part(slice(0, 4))
    lost_frames = 1 - float(WholeFrames(leading.coordinates[0]).kept(first_records).mean())
    return RoughMotion(Source.FILM, leading, rough, positions, {}, lost_frames=lost_frames)


def from_positions(leading: Recording, is_short: bool, may_average: bool, has_soft_stops: bool) -> RoughMotion:
    """Return the motion of particles without good velocities: faults are corrected, and the rest is smoothed."""
    blocks = tuple(block for block in surveyed_blocks(leading) if not (has_soft_stops and block.kind == "stop"))
    steps = {name: own_step(list(leading.batches()), name) for name in (*leading.channels, *leading.given)}
    leading = in_memory(leading, FaultCorrection(blocks))
    positions = RoughPositions.of(leading)
    leading = in_memory(leading, positions)
    rough = rough_cosine(leading) if is_short else rough_particles(leading, may_average)
    return RoughMotion(Source.POSITIONS, leading, rough, positions, steps, blocks)


def _as_read(leading: Recording) -> RoughPositions:
    return RoughPositions(tuple(map(Channel, leading.coordinates)), leading.given)


def in_memory(leading: Recording, change: Callable[[Batch], Batch]) -> Recording:
    """Return the leading records with a change made once to each batch, and kept."""
    return replace(leading, loaders=tuple(map(change, leading.batches())))
