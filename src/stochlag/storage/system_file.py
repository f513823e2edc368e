"""A system file: a true model with its start and sampling, or else the data files that stand for one."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import sympy as sp
import yaml
from pydantic import BeforeValidator, Field, field_serializer, field_validator, model_validator

from stochlag.errors import StochlagError
from stochlag.measurement.kind import FilterKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.domain import PARTICLES, Domain
from stochlag.mechanics.formula import parse, symbol, usual_form
from stochlag.mechanics.hidden import read_rates
from stochlag.mechanics.instruments import BlockRecord, Channel, Mixture, driving_names
from stochlag.mechanics.model import Model, terms_of
from stochlag.mechanics.variation import state_names
from stochlag.settings import Positive, Section, Settings, Words, validated
from stochlag.storage.declared_blocks import declared_block
from stochlag.storage.system_checks import check_a_true_system

FORMAT = 1
TIME = symbol("t")
Count = Annotated[int, Field(ge=1)]
Formula = str  # a number arrives as its text
End = Literal["fixed", "pinned", "clamped", "sliding", "free"]
Ends = Annotated[tuple[End, End], BeforeValidator(lambda value: both_ends(value))]
_KEYED_BY_SIGNAL = ("forcing", "volatility", "inputs", "sensors", "sensor_equations", "blocks", "start", "spread")


def both_ends(value: Any) -> Any:
    """One word stands for a pair of ends."""
    if isinstance(value, str):
        return ("clamped", "free") if value == "cantilever" else (value, value)
    return value


def _for_each_axis(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


def _with_pumps_apart(lagrangian: sp.Expr) -> sp.Expr:
    """Return it with (1 + h cos Ωt) q² as two summands, so that the steady part of a stiffness is a term of its own."""
    summands = sp.Add.make_args(lagrangian)
    return sp.Add(*(sp.expand_mul(summand, deep=False) if summand.has(TIME) else summand for summand in summands))


class Sampling(Section):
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
        """Time stamps in a realization."""
        return round(self.duration / self.step) + 1


class Prediction(Section):
    duration: Positive | None = None  # twice the training window if left out
    realizations: Count | None = None  # 200 for particles, the training size for a field


class Grid(Section):
    """A line; or a rectangle, with a pair of lengths and a pair of intervals."""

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


class System(Section):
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

    @classmethod
    def of(cls, values: Any, source: str = "") -> Self:
        """The checked system, or one line that names the source and the wrong key."""
        if not isinstance(values, Mapping):
            raise StochlagError(f"{source}: a system is a mapping of keys to values; see docs/workflow.md")
        if values.get("format", FORMAT) not in (FORMAT, str(FORMAT)):
            found = f"{values['format']!r:.20}"
            raise StochlagError(f"{source}: its format is {found}, and this release reads {FORMAT}; upgrade")
        return validated(cls, values, source)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        try:
            values = yaml.safe_load(Path(path).read_text(encoding="utf-8-sig"))
        except (OSError, ValueError, RecursionError, yaml.YAMLError) as error:
            raise StochlagError(f"cannot read {path}: {' '.join(str(error).split()):.200}") from None
        return cls.of(values, str(path))

    @property
    def domain(self) -> Domain:
        return Domain.of(len(self.field.length)) if self.field else PARTICLES

    @property
    def nodes(self) -> int:
        """The number of values that a coordinate has at one time."""
        return math.prod(count + 1 for count in self.field.intervals) if self.field else 1

    @cached_property
    def values(self) -> dict[str, float]:
        """The parameters as numbers. Each may be a formula in the others."""
        values: dict[str, float] = {}
        waiting = {
            name: self._read(f"parameters.{name}", text, self.parameters, {}) for name, text in self.parameters.items()
        }
        while waiting:
            ready = [name for name, formula in waiting.items() if set(map(str, formula.free_symbols)) <= set(values)]
            if not ready:
                raise StochlagError(f"parameters: {', '.join(waiting)} depend on each other; give one a number")
            for name in ready:
                values[name] = float(self._read(f"parameters.{name}", self.parameters[name], (), values))
                del waiting[name]
        return values

    @cached_property
    def model(self) -> Model:
        """The true model, at the scale at which it is written."""
        return self.model_at(self.values)

    @cached_property
    def signals(self) -> dict[str, sp.Expr]:
        """The inputs, as formulas of the time t."""
        return {name: self._read(f"inputs.{name}", text, [str(TIME)]) for name, text in self.inputs.items()}

    @cached_property
    def first_state(self) -> dict[str, sp.Expr]:
        """The start of each position and velocity: a number, or for a field a formula of the place."""
        states = state_names(self.coordinates)
        return {name: self._read(f"start.{name}", self.start.get(name, "0"), self.domain.axes) for name in states}

    def formulas(self, values: Mapping[str, Any]) -> dict[tuple[str, str | None], sp.Expr]:
        """Each part of the model, by its name and coordinate, with `values` for the parameters."""
        if self.lagrangian is None:
            raise StochlagError("a system with `data` has no true model; give it formulas in place of data")
        states = [*self.domain.state_names(self.coordinates), *self.states]
        driven = [*states, *self.inputs]
        if not self.field:
            driven = [*states, *driving_names(self.coordinates, list(self.inputs))]
        driven = [name for name in driven if name not in self.parameters]
        lagrangian = self._read("lagrangian", self.lagrangian, states if self.field else [*states, str(TIME)], values)
        parts: dict[tuple[str, str | None], sp.Expr] = {
            ("lagrangian", None): _with_pumps_apart(lagrangian),
            ("dissipation", None): self._read("dissipation", self.dissipation, driven, values),
        }
        for name, text in self.forcing.items():
            parts["forcing", name] = self._read(f"forcing.{name}", text, driven, values)
        for name, text in self.volatility.items():
            parts["variance", name] = sp.expand_mul(self._read(f"volatility.{name}", text, driven, values) ** 2)
        return parts

    def rates(self, values: Mapping[str, Any]) -> dict[str, sp.Expr]:
        """Return the rate of each hidden state, with `values` for the parameters."""
        taken = [*state_names(self.coordinates), *driving_names(self.coordinates, list(self.inputs)), *self.parameters]
        try:
            return read_rates(self.states, self.coordinates, taken, partial(parse, values=values))
        except StochlagError as error:
            raise StochlagError(f"states: {error}") from None

    def model_at(self, values: Mapping[str, float]) -> Model:
        rates = self.rates(values)
        return Model(
            self.coordinates,
            tuple(term for key, formula in self.formulas(values).items() for term in terms_of(formula, *key)),
            tuple(self.inputs),
            self.angles,
            domain=self.domain,
            noise_correlation=self._correlation(values),
            sensor_noise={name: self._number(f"sensors.{name}", text, values) for name, text in self.sensors.items()},
            channels=tuple(self.sensors),
            blocks=tuple(self._blocks(values)),
            mixtures=tuple(self._mixture(name, text, values) for name, text in self.sensor_equations.items()),
            states=rates,
        )

    def _mixture(self, name: str, text: str, values: Mapping[str, float]) -> Mixture:
        """The channel's name says whether it is a position, a velocity or an acceleration."""
        key, order = f"sensor_equations.{name}", Channel.of_name(name).order
        known = [channel.name for channel in Channel.all_of([*self.coordinates, *self.inputs])]
        read = [Channel(coordinate, order).name for coordinate in self.coordinates]
        of_inputs = [Channel(signal, lower).name for signal in self.inputs for lower in range(order + 1)]
        terms = terms_of(self._read(key, text, known, values), "reading")
        weights = {str(term.expression): term.coefficient for term in terms}
        if set(weights).isdisjoint(read) or not set(weights) <= {*read, *of_inputs}:
            raise StochlagError(
                f"{key}: write it as a sum of {', '.join(read[:3])} and the like, each times a number; a channel's "
                "name ends in _t if it reads velocities, and in _tt if accelerations"
            )
        blocks = [block.kind for block in self._blocks(values) if block.signal == name]
        filters = [kind for kind in blocks if kind == "gain" or isinstance(KINDS[kind], FilterKind)]
        if filters and not set(weights) <= set(read):
            raise StochlagError(f"{key}: a sensor that reads an input cannot have a {filters[0]}; leave out either")
        return Mixture.named(name, {state: weights[state] for state in (*read, *of_inputs) if state in weights})

    def _blocks(self, values: Mapping[str, float]) -> Iterator[BlockRecord]:
        channels = list(self.sensors or self.coordinates)
        for key, given in self.blocks.items():
            texts = given if isinstance(given, dict) else {"": given}
            numbers = {name: self._number(f"blocks.{key}", text, values) for name, text in texts.items()}
            try:
                yield from declared_block(key, numbers, self.coordinates, channels, list(self.inputs))
            except StochlagError as error:
                raise StochlagError(f"blocks.{key}: {error}") from None

    def _number(self, key: str, text: str, values: Mapping[str, float]) -> float:
        return float(self._read(key, text, (), values))

    def _read(self, key: str, text: str, names: Iterable[str], values: Mapping[str, Any] | None = None) -> sp.Expr:
        try:
            return parse(text, names, self.values if values is None else values)
        except StochlagError as error:
            raise StochlagError(f"{key}: {error}") from None

    def _correlation(self, values: Mapping[str, float]) -> list[list[float]] | None:
        if self.noise_correlation is None:
            return None
        size = len(self.coordinates)
        rows = [[self._number("noise_correlation", text, values) for text in row] for row in self.noise_correlation]
        if [len(row) for row in rows] != [size] * size:
            raise StochlagError(f"noise_correlation: give {size} rows of {size} numbers, one for each coordinate")
        matrix = np.array(rows)
        if (matrix != matrix.T).any() or (matrix.diagonal() != 1).any() or np.linalg.eigvalsh(matrix)[0] < -1e-12:
            raise StochlagError("noise_correlation: make it symmetric and positive, with ones on its diagonal")
        return rows if (matrix != np.eye(size)).any() else None

    @field_validator("coordinates", "angles", "units", *_KEYED_BY_SIGNAL)
    @classmethod
    def _named_as_when_read(cls, given: tuple[str, ...] | dict[str, Any]) -> tuple[str, ...] | dict[str, Any]:
        """The readers give a signal's letters their usual form, and the truth must name it as a discovery does."""
        names = tuple(map(usual_form, given))
        if len(set(names)) < len(set(given)):
            raise ValueError("two names differ only in the form of a letter, as ϕ and φ do; rename one")
        return dict(zip(names, given.values(), strict=True)) if isinstance(given, dict) else names

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        try:
            Settings.of(self.discovery)
        except StochlagError as error:
            raise StochlagError(f"discovery: {error}") from None
        if self.file_by_file and not self.data:
            raise StochlagError("file_by_file: there are no files to fit; name them under `data`, or remove this key")
        if not self.data:
            check_a_true_system(self)
            return self
        allowed = ("format", "title", "data", "file_by_file", "discovery", "stream", "prediction", "units", "paper")
        for key, field in type(self).model_fields.items():
            if key not in allowed and getattr(self, key) != field.get_default(call_default_factory=True):
                raise StochlagError(
                    f"{key}: a system with `data` has no true model; name its columns under `discovery`"
                )
        return self
