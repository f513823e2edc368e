"""The keys of a system file, and the type of each."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_serializer, field_validator, model_validator

from stochlag.mechanics.domain import PARTICLES, Domain
from stochlag.mechanics.formula import usual_form
from stochlag.settings import Positive, Section, Words

Count = Annotated[int, Field(ge=1)]
Formula = str  # a number arrives as its text
End = Literal["fixed", "pinned", "clamped", "sliding", "free"]
Ends = Annotated[tuple[End, End], BeforeValidator(lambda value: _both_ends(value))]
_KEYED_BY_SIGNAL = ("forcing", "volatility", "inputs", "sensors", "sensor_equations", "blocks", "start", "spread")


def _both_ends(value: Any) -> Any:
    """Return the pair of ends that one word stands for. Any other value is returned as it is."""
    if isinstance(value, str):
        return ("clamped", "free") if value == "cantilever" else (value, value)
    return value


def _for_each_axis(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


class Sampling(Section):
    """How many runs are simulated, for how long, and at what step they are stored."""

    realizations: Count
    duration: Positive
    step: Positive

    @model_validator(mode="after")
    def _has_steps(self) -> Self:
        if not 1 <= self.duration / self.step < 1e10:
            raise ValueError("the duration must be between 1 and 1e10 steps; change the duration or the step")
        return self

    @property
    def samples(self) -> int:
        """The number of time stamps in a realization."""
        return round(self.duration / self.step) + 1


class Prediction(Section):
    """The runs by which a discovered model is compared with the true one."""

    duration: Positive | None = None  # twice the training window if left out
    realizations: Count | None = None  # 200 for particles, the training size for a field


class Grid(Section):
    """A field's nodes: along a line, or over a rectangle, which has a pair of lengths and a pair of intervals."""

    length: Annotated[tuple[Positive, ...], BeforeValidator(_for_each_axis), Field(min_length=1, max_length=2)]
    intervals: Annotated[tuple[Annotated[int, Field(ge=4, le=1000)], ...], BeforeValidator(_for_each_axis)]
    ends: Ends

    @model_validator(mode="after")
    def _is_a_line_or_a_rectangle(self) -> Self:
        if len(self.length) != len(self.intervals):
            raise ValueError("give a length and a number of intervals for each axis, as in length: [1, 0.8]")
        return self

    @field_serializer("length", "intervals")
    def _as_written(self, values: tuple[float, ...]) -> Any:
        return values[0] if len(values) == 1 else list(values)

    @property
    def places(self) -> list[np.ndarray]:
        """The nodes along each axis."""
        return [np.linspace(0, length, count + 1) for length, count in zip(self.length, self.intervals, strict=True)]


class Paper(Section):
    """What the paper reports, to set beside our result."""

    parameters: dict[str, float] = Field(default_factory=dict)
    error: float | None = None  # in percent, over all parameters at once
    threshold: Positive | None = None
    library: dict[str, Any] = Field(default_factory=dict)  # the `library` settings nearest to its candidates


class SystemKeys(Section):
    """Every key of a system file. docs/workflow.md explains them."""

    format: int
    title: str = ""
    coordinates: Words = ()
    angles: Words = ()
    parameters: dict[str, Formula] = Field(default_factory=dict)
    lagrangian: Formula | None = None
    dissipation: Formula = "0"
    states: dict[str, Formula] = Field(default_factory=dict)  # the rate of each hidden state of the mechanics
    forcing: dict[str, Formula] = Field(default_factory=dict)
    volatility: dict[str, Formula] = Field(default_factory=dict)
    noise_correlation: list[list[Formula]] | None = None
    inputs: dict[str, Formula] = Field(default_factory=dict)
    sensors: dict[str, Formula] = Field(default_factory=dict)  # the channels that are recorded, each with its noise
    sensor_equations: dict[str, Formula] = Field(default_factory=dict)  # for those that hear several coordinates
    blocks: dict[str, Formula | dict[str, Formula]] = Field(default_factory=dict)
    field: Grid | None = None
    start: dict[str, Formula] = Field(default_factory=dict)
    spread: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    sampling: Sampling | None = None
    stream: str = ""  # any name. Systems that have the same, or none, draw the same random numbers
    prediction: Prediction = Prediction()
    units: dict[str, str] = Field(default_factory=dict)
    paper: Paper = Paper()
    data: Words = ()
    file_by_file: bool = False  # a model for each of the files, in place of one for all
    discovery: dict[str, Any] = Field(default_factory=dict)

    @property
    def domain(self) -> Domain:
        return Domain.of(len(self.field.length)) if self.field else PARTICLES

    @property
    def nodes(self) -> int:
        """The number of values that a coordinate has at one time."""
        return math.prod(count + 1 for count in self.field.intervals) if self.field else 1

    @field_validator("coordinates", "angles", "units", *_KEYED_BY_SIGNAL)
    @classmethod
    def _normalize_names(cls, given: tuple[str, ...] | dict[str, Any]) -> tuple[str, ...] | dict[str, Any]:
        """Give the signals' letters the form that the readers give them, so that the truth and a discovery agree."""
        names = tuple(map(usual_form, given))
        if len(set(names)) < len(set(given)):
            raise ValueError("two names differ only in the form of a letter, as ϕ and φ do; rename one")
        return dict(zip(names, given.values(), strict=True)) if isinstance(given, dict) else names
