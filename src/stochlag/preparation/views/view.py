"""A view of a recording: through which channels and blocks it is read, at what rate, and to what tolerance."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

from stochlag.measurement.averaging_sensor import Window
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord, Channel, find_block
from stochlag.preparation.survey import Survey
from stochlag.preparation.views.gustiness import Gustiness

_TWO_SAMPLES = 1.99  # the fewest that make a mean, with room for rounding
_QUARTERS = 4  # resampling stretches the step by a whole number of quarters
_ROUNDING = 1e-6  # of a quarter


@dataclass(frozen=True, eq=False)
class View:
    """One way to read a recording. The filter's observations follow from it and from the prepared data."""

    survey: Survey
    channels: tuple[Channel, ...]  # the main one of each coordinate, and then any others
    averaged: int  # samples to a mean
    blocks: tuple[BlockRecord, ...]  # each of their values is a number, or a `Candidate` that is being fitted
    clock_shifts: tuple[float, ...] = ()  # by record: they bring a hum or a drive to one phase in all records
    tolerance: float = 0.0  # of each channel's spread: a seeded noise of this size hides what need not be explained
    gustiness: Gustiness | None = None  # of the random force, if it has the block `gusts`

    @property
    def fitted(self) -> list[Any]:
        """The blocks' values that are being fitted, each once."""
        values = (value for block in self.blocks for value in block.values.values())
        return list(dict.fromkeys(value for value in values if not isinstance(value, Real)))

    def time_constants(self, fitted: Mapping[Any, float]) -> list[float]:
        """Return the blocks' time constants, given their `fitted` values. A substep cannot follow a far shorter one."""
        times = (KINDS[block.kind].time_constant(_numbers(block, fitted)) for block in self.blocks)
        return [time for time in times if time < math.inf]

    @property
    def anchored(self) -> frozenset[str]:
        """The coordinates whose zero the data cannot tell. They are measured from their rest positions."""
        mains = self.channels[: len(self.survey.coordinates)]
        return frozenset(main.coordinate for main in mains if main.order or self.hides_the_zero_of(main.name))

    def hides_the_zero_of(self, channel: str) -> bool:
        """Return whether a block, such as a high-pass filter, keeps a channel from telling the origin."""
        return any(KINDS[block.kind].hides_zero for block in self.blocks if block.signal == channel)

    @property
    def origin_offsets(self) -> list[BlockRecord]:
        """The offsets that tell a rest position in the place of an origin, behind a filter that hides the zero."""
        offsets = (
            find_block(self.blocks, "offset", name) for name in self.survey.coordinates if self.needs_an_offset(name)
        )
        return list(filter(None, offsets))

    def needs_an_offset(self, position: str) -> bool:
        """Return whether a position's zero is hidden, and no drift takes up the level of its readings."""
        return self.hides_the_zero_of(position) and not find_block(self.blocks, "drift", position)

    def allows(self, fitted: Mapping[Any, float]) -> bool:
        """Return whether the blocks may have these `fitted` values. Those that the user gave always may."""
        blocks = (block for block in self.blocks if any(value in fitted for value in block.values.values()))
        return all(KINDS[block.kind].is_possible(_numbers(block, fitted)) for block in blocks)

    @property
    def sinusoids(self) -> list[BlockRecord]:
        """The blocks that are hums, drives or pumps."""
        return [block for block in self.blocks if "sine" in block.values]

    def count(self, kind: str) -> int:
        return sum(block.kind == kind for block in self.blocks)

    def value(self, kind: str, signal: str, name: str) -> float:
        """Return a block's value where it is a number; zero without that block."""
        block = find_block(self.blocks, kind, signal)
        return float(block.values[name]) if block else 0.0

    def has_the_observations_of(self, other: Self) -> bool:
        """Return whether both views make the same observations of a recording."""

        def reading(view: Self) -> tuple:
            blocks = [block for block in view.blocks if KINDS[block.kind].moves_stamps]
            return view.channels, view.averaged, view.clock_shifts, view.tolerance, view.gustiness, blocks

        return reading(self) == reading(other)

    def has_the_readings_of(self, other: Self) -> bool:
        """Return whether both have the same channels at the same rate. Only then can their misfits be compared."""
        return (self.channels, self.step, self.stretch) == (other.channels, other.step, other.stretch)

    @property
    def searched_blocks(self) -> list[BlockRecord]:
        """The blocks that belong to the model, and not to the survey."""
        return [block for block in self.blocks if not KINDS[block.kind].is_surveyed]

    @property
    def filters(self) -> list[BlockRecord]:
        """The blocks that filter the force or a signal."""
        return [block for block in self.blocks if KINDS[block.kind].shapes_the_spectrum]

    def adding(self, blocks: Iterable[BlockRecord]) -> Self:
        return replace(self, blocks=(*self.blocks, *blocks))

    def without(self, blocks: Iterable[BlockRecord]) -> Self:
        unwanted = list(blocks)
        return replace(self, blocks=tuple(block for block in self.blocks if block not in unwanted))

    @cached_property
    def stretch(self) -> float:
        """How many samples make one new sample, in a record that an anti-alias filter has cut off; or else zero."""
        filters = (find_block(self.blocks, "anti_alias", channel.name) for channel in self.channels)
        edges = [block.values["frequency"] for block in filters if block]
        if not edges:
            return 0.0
        least = 0.5 / (min(edges) * self.survey.sampling_step)  # this brings the Nyquist frequency down to the edge
        return max(math.ceil(_QUARTERS * least - _ROUNDING) / _QUARTERS, self.averaged)

    @cached_property
    def step(self) -> float:
        """The time between two readings.

        An accelerometer's are always means, and the means of all channels end together.
        """
        own_steps = [self.survey.steps[channel.name] for channel in self.channels if channel.order == 2]
        return max([self.survey.sampling_step * (self.stretch or self.averaged), *own_steps])

    @cached_property
    def windows(self) -> dict[Channel, Window | None]:
        """Over what time each channel's readings are means; None where they are of an instant."""
        windows: dict[Channel, Window | None] = {}
        for channel in self.channels:
            spacing = self.survey.steps[channel.name]
            samples = self.step / spacing
            if self.is_resampled(channel.name):
                windows[channel] = Window(self.step, samples)
            elif channel.order == 2 or self.is_averaged(channel.name):
                windows[channel] = Window(self.step, samples, spacing)
            elif exposure := self.value("exposure", channel.name, "time"):
                windows[channel] = Window(exposure)
            else:
                windows[channel] = None
        return windows

    def is_averaged(self, signal: str) -> bool:
        """Return whether means are taken, and the signal is sampled fast enough to have several samples in each."""
        return self.averaged > 1 and self.step / self.survey.steps[signal] > _TWO_SAMPLES

    def is_resampled(self, signal: str) -> bool:
        """Return whether the record is cut below an anti-alias filter's edge, and the signal has the record's rate."""
        return bool(self.stretch) and math.isclose(self.survey.steps[signal], self.survey.sampling_step, rel_tol=1e-3)


def _numbers(block: BlockRecord, fitted: Mapping[Any, float]) -> dict[str, float]:
    """Return a block's values, with the `fitted` numbers in place of their candidates."""
    return {name: fitted.get(value, value) for name, value in block.values.items()}
