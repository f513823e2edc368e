"""A system file: a true model with its start and sampling, or else the data files that stand for one.

`system_keys` has the type of each key, `system_checks` the further rules, and `system_model` reads the formulas.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import sympy as sp
import yaml
from pydantic import model_validator

from stochlag.errors import StochlagError, prefixing_errors
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.settings import Settings, validated
from stochlag.storage.system_checks import check_has_no_model, check_mechanics, check_names
from stochlag.storage.system_keys import SystemKeys
from stochlag.storage.system_model import (
    TIME,
    Parts,
    build_model,
    evaluate_parameters,
    parse_formula,
    parse_parts,
    parse_rates,
)

FORMAT = 1


class System(SystemKeys):
    """The checked contents of a system file, with its formulas as SymPy expressions."""

    @classmethod
    def of(cls, values: Any, source: str = "") -> Self:
        """Return the system that plain data describe, or raise an error that names the source and the wrong key."""
        if not isinstance(values, Mapping):
            raise StochlagError(f"{source}: a system is a mapping of keys to values; see docs/workflow.md")
        if values.get("format", FORMAT) not in (FORMAT, str(FORMAT)):
            found = f"{values['format']!r:.20}"
            raise StochlagError(f"{source}: its format is {found}, and this release reads {FORMAT}; upgrade")
        return validated(cls, values, source)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a system from a YAML file."""
        try:
            values = yaml.safe_load(Path(path).read_text(encoding="utf-8-sig"))
        except (OSError, ValueError, RecursionError, yaml.YAMLError) as error:
            raise StochlagError(f"cannot read {path}: {' '.join(str(error).split()):.200}") from None
        return cls.of(values, str(path))

    @cached_property
    def values(self) -> dict[str, float]:
        """The parameters as numbers."""
        return evaluate_parameters(self.parameters)

    @cached_property
    def model(self) -> Model:
        """The true model, at the scale at which it is written."""
        return self.model_at(self.values)

    @cached_property
    def signals(self) -> dict[str, sp.Expr]:
        """The inputs, as formulas of the time t."""
        return {name: self._parse(f"inputs.{name}", text, [str(TIME)]) for name, text in self.inputs.items()}

    @cached_property
    def first_state(self) -> dict[str, sp.Expr]:
        """The start of each position and velocity: a number, or for a field a formula of the place."""
        states = state_names(self.coordinates)
        return {name: self._parse(f"start.{name}", self.start.get(name, "0"), self.domain.axes) for name in states}

    def model_at(self, values: Mapping[str, float]) -> Model:
        """Return the true model with `values` for the parameters."""
        return build_model(self, values)

    def formulas(self, values: Mapping[str, Any]) -> Parts:
        """Return each part of the model, by its name and coordinate, with `values` for the parameters."""
        return parse_parts(self, values)

    def rates(self, values: Mapping[str, Any]) -> dict[str, sp.Expr]:
        """Return the rate of each hidden state, with `values` for the parameters."""
        return parse_rates(self, values)

    def _parse(self, key: str, text: str, names: Iterable[str]) -> sp.Expr:
        return parse_formula(key, text, names, self.values)

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        """Check the rules that tie several keys together, and that every formula can be read."""
        with prefixing_errors("discovery"):
            Settings.of(self.discovery)
        if self.data:
            check_has_no_model(self)
            return self
        if self.file_by_file:
            raise StochlagError("file_by_file: there are no files to fit; name them under `data`, or remove this key")
        check_names(self)
        _ = self.signals, self.first_state  # reading them checks them
        check_mechanics(self.model)
        return self
