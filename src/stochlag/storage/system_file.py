"""A system file: a true model with its start and sampling, or else the data files that stand for one."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import sympy as sp
import yaml
from pydantic import model_validator

from stochlag.errors import StochlagError
from stochlag.measurement.kind import FilterKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.formula import parse, symbol
from stochlag.mechanics.hidden import read_rates
from stochlag.mechanics.instruments import BlockRecord, Channel, Mixture, driving_names
from stochlag.mechanics.model import Model, terms_of
from stochlag.mechanics.variation import state_names
from stochlag.settings import Settings, validated
from stochlag.storage.declared_blocks import declared_block
from stochlag.storage.system_checks import check_mechanics, check_names
from stochlag.storage.system_keys import SystemKeys

FORMAT = 1
TIME = symbol("t")


def _with_pumps_apart(lagrangian: sp.Expr) -> sp.Expr:
    """Return it with (1 + h cos Ωt) q² as two summands, so that the steady part of a stiffness is a term of its own."""
    summands = sp.Add.make_args(lagrangian)
    return sp.Add(*(sp.expand_mul(summand, deep=False) if summand.has(TIME) else summand for summand in summands))


class System(SystemKeys):
    """Its keys, and what their formulas mean."""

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

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        try:
            Settings.of(self.discovery)
        except StochlagError as error:
            raise StochlagError(f"discovery: {error}") from None
        if self.file_by_file and not self.data:
            raise StochlagError("file_by_file: there are no files to fit; name them under `data`, or remove this key")
        if not self.data:
            check_names(self)
            _ = self.signals, self.first_state  # reading them checks them
            check_mechanics(self.model)
            return self
        allowed = ("format", "title", "data", "file_by_file", "discovery", "stream", "prediction", "units", "paper")
        for key, field in type(self).model_fields.items():
            if key not in allowed and getattr(self, key) != field.get_default(call_default_factory=True):
                raise StochlagError(
                    f"{key}: a system with `data` has no true model; name its columns under `discovery`"
                )
        return self
