"""The settings of discovery. Their defaults stand in config/discovery.yaml alone."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal, Self, TypeVar

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from stochlag.errors import StochlagError, suggestion
from stochlag.files import template_root

Words = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: (value,) if isinstance(value, str | int) else value or ())
]
Positive = Annotated[float, Field(gt=0)]
Estimator = Literal["auto", "pooled", "ensemble_mean", "likelihood", "spectral"]


class Section(BaseModel):
    """A group of settings that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)


class LibrarySettings(Section):
    """The settings `library.*`, which say what terms are candidates."""

    degree: Annotated[int, Field(ge=2, le=12)]
    derivatives: Literal["increments", "three_point"]
    extra: Words
    parameters: dict[str, float]
    states: dict[str, str] = Field(default_factory=dict)
    drop: Words
    keep: Words
    fixed: dict[str, float]
    only: Words
    laws: bool

    @property
    def law_setting(self) -> str:
        """The setting that brings a law of the user's own, if any does. Only the likelihood can fit such a law."""
        return "library.states" if self.states else "library.parameters" if self.parameters else ""

    @property
    def adds_terms(self) -> bool:
        """Whether the user names terms that the model may have, or must."""
        return bool(self.extra or self.keep or self.fixed or self.only or self.states)


class SelectionSettings(Section):
    """The settings `selection.*`, which say how terms are chosen among the candidates."""

    method: Literal["subsets", "threshold"]
    false_alarm: Annotated[float, Field(gt=0, lt=1)]
    threshold: Positive | None

    @model_validator(mode="after")
    def _has_threshold(self) -> Self:
        if (self.method == "threshold") != (self.threshold is not None):
            raise ValueError("selection.method=threshold and selection.threshold=VALUE go together")
        return self


class Settings(Section):
    """All settings of reading and discovery. docs/settings.md explains each."""

    time: str | None
    rate: Positive | None
    coordinates: Words
    velocities: Words
    accelerations: Words
    inputs: Words
    angles: Words
    conditions: Words
    window: Annotated[tuple[float | None, float | None] | None, BeforeValidator(lambda value: _parse_window(value))]
    realization: str | None
    sheet: str | None
    decimal: Literal["point", "comma"] | None
    units: dict[str, str]
    scale: float | dict[str, float]
    estimator: Estimator
    effort: Literal["quick", "normal", "thorough"]
    tolerance: float | None
    constraints: bool
    episodes: bool
    band: tuple[Annotated[float, Field(ge=0)], Positive] | None
    blocks: Annotated[dict[str, Literal["on", "off"] | float], BeforeValidator(lambda value: _flatten_blocks(value))]
    mass: Positive | None
    library: LibrarySettings
    selection: SelectionSettings
    report: bool

    @model_validator(mode="after")
    def _has_a_usable_scale(self) -> Self:
        if 0 in (self.scale.values() if isinstance(self.scale, dict) else [self.scale]):
            raise ValueError("scale: 0 would leave nothing of a signal; give another factor")
        return self

    @model_validator(mode="after")
    def _has_a_usable_band(self) -> Self:
        if self.band and self.band[0] >= self.band[1]:
            raise ValueError("band: write the lower frequency first, as in band=[0.5,20]")
        if self.band and self.estimator not in ("auto", "spectral"):
            raise ValueError(f"band is for a modal analysis; leave out either it or estimator={self.estimator}")
        return self

    @model_validator(mode="after")
    def _has_a_usable_tolerance(self) -> Self:
        if not 0 <= (self.tolerance or 0) <= 0.5:
            raise ValueError("tolerance: give a share between 0 and 0.5, such as 0.04 for 4 %")
        return self

    @model_validator(mode="after")
    def _has_a_usable_mass(self) -> Self:
        if self.mass and not 1e-40 < self.mass < 1e40:  # the covariance holds its fourth power
            raise ValueError("mass: its powers would overflow; give it in kg, between 1e-40 and 1e40")
        return self

    @classmethod
    def of(cls, changes: Mapping[str, Any] | None = None) -> Self:
        """Return the defaults with some changes, whose keys may be nested or dotted."""
        return validated(cls, merged(defaults(), changes or {}))


S = TypeVar("S", bound=BaseModel)


@cache
def defaults() -> dict[str, Any]:
    """Return the contents of config/discovery.yaml."""
    return yaml.safe_load((template_root() / "config" / "discovery.yaml").read_text(encoding="utf-8"))


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of `base` with some changes. A nested or dotted key changes only that part of its section."""
    result = dict(base)
    for key, value in changes.items():
        head, dot, rest = str(key).partition(".")
        if dot and isinstance(result.get(head), Mapping):
            result[head] = merged(result[head], {rest: value})
        elif isinstance(value, Mapping) and isinstance(result.get(key), Mapping):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result


def validated(schema: type[S], values: Any, source: str = "") -> S:
    """Return `values` as a `schema`, or raise an error of one line that names the source and the wrong key."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        # An unknown key comes first, since a misspelling also makes the right key go missing.
        fault = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        problem = _describe_fault(fault, schema)
        raise StochlagError(f"{source}: {problem}" if source else problem) from None


def _describe_fault(fault: Mapping[str, Any], schema: type[BaseModel]) -> str:
    """Return one of pydantic's errors in words."""
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        return f"unknown key {key!r}; {suggestion(key, _keys(schema))}"
    if fault["type"] == "missing":
        return f"the key {key!r} is missing; add it"
    if fault["type"] == "value_error":
        reason = fault["msg"].removeprefix("Value error, ")
        return f"{key}: {reason}" if key else reason
    if fault["type"] == "float_parsing":
        return f"{key}={fault['input']!r:.80}: write a plain number such as 0.25, with no unit"
    return f"{key}={fault['input']!r:.80}: {fault['msg'][0].lower()}{fault['msg'][1:]}"


def parse_overrides(words: Sequence[str]) -> dict[str, Any]:
    """Return the key=value words of a command line as a dict. Values stay text until a schema reads them."""
    changes: dict[str, Any] = {}
    for word in words:
        key, _, text = word.partition("=")
        if text[:1] in ("[", "{", "'", '"'):
            try:
                # YAML wants a space after a key's colon, and Hydra's users write none.
                changes[key] = yaml.load(text.replace(":", ": ") if text[0] == "{" else text, yaml.BaseLoader)
            except (yaml.YAMLError, RecursionError):
                raise StochlagError(
                    f"cannot read {word!r:.80}; write a list as key=[a,b], and quote items that hold brackets"
                ) from None
        else:
            changes[key] = None if text in ("", "null") else text
    return changes


def _parse_window(ends: Any) -> tuple[float | None, float | None] | None:
    """Return a window's start and end as numbers. One that is null stays None, which leaves that side open."""
    if ends is None:
        return None
    advice = "write its start and its end as two numbers, as in window=[10,60], or [10,null] for no end"
    if isinstance(ends, str | Mapping):
        raise ValueError(advice)
    try:
        start, end = (None if word in (None, "null") else float(word) for word in ends)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(advice) from None
    if not all(number is None or math.isfinite(number) for number in (start, end)):
        raise ValueError(advice)
    if start is not None and end is not None and start >= end:
        raise ValueError("its start must come before its end, as in window=[10,60]")
    return start, end


def _flatten_blocks(given: Any, prefix: str = "") -> Any:
    """Return the settings of blocks by their dotted keys, with true and false as on and off."""
    if not isinstance(given, Mapping):
        return given or {}
    flat: dict[str, Any] = {}
    for key, value in given.items():
        if isinstance(value, Mapping):
            flat |= _flatten_blocks(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = {"true": "on", "false": "off"}.get(str(value).lower(), value)
    return flat


def _keys(schema: type[BaseModel]) -> list[str]:
    """Return the dotted keys of a schema and of its sections."""
    keys = []
    for name, field in schema.model_fields.items():
        inner = field.annotation
        nested = isinstance(inner, type) and issubclass(inner, BaseModel)
        keys += [f"{name}.{key}" for key in _keys(inner)] if nested else [name]  # type: ignore[arg-type]
    return keys
