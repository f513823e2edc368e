"""From whatever holds a user's data to a Recording."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochlag.data.readers import formats, records
from stochlag.data.readers.arrays import arranged
from stochlag.data.readers.table import Table
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.settings import Settings


def read(source: Any, settings: Settings) -> Recording:
    """A list holds further realizations of the same system."""
    is_list = isinstance(source, list | tuple) and not (source and isinstance(source[0], int | float))
    if is_list and not source:
        raise StochlagError("there are no data; give at least one file or array")
    whole = _joined(
        [_one(each, settings) for each in (source if is_list else [source])], source if is_list else [source]
    )
    mean = whole.samples / whole.realizations
    summary = f"{whole.realizations} record{'s' * (whole.realizations > 1)} of {mean:.0f} samples" + " on average" * (
        mean % 1 > 0
    )
    return replace(
        whole,
        notes=(
            *whole.notes,
            summary
            + f", {whole.rate:.6g} {'a second' if whole.units.get('time') == 's' else 'a unit of time'}"
            * bool(whole.rate),
        ),
    )


def _one(source: Any, settings: Settings) -> Recording:
    if isinstance(source, str | os.PathLike):
        try:
            return _of(formats.load(Path(source), settings), settings)
        except StochlagError as error:
            raise StochlagError(f"{_label(source, 0)}: {error}") from None
    if isinstance(source, pd.DataFrame | pd.Series):
        return _of(formats.table_of_frame(pd.DataFrame(source)), settings)
    if type(source).__name__ == "DataArray":
        return _of(source.to_dataset(name=source.name or ("u" if "x" in source.dims else "x")), settings)
    if hasattr(source, "data_vars"):
        return _of(source, settings)
    try:
        arrays = {
            name: np.asarray(each) for name, each in (source if isinstance(source, Mapping) else {"": source}).items()
        }
    except ValueError:
        raise StochlagError(
            "the rows of an array differ in length; give a list with one array for each record"
        ) from None
    return _of(arranged(arrays, settings), settings)


def _of(content: Any, settings: Settings) -> Recording:
    if isinstance(content, Table):
        return records.recording_of(content, settings)
    from stochlag.data.readers import datasets

    return datasets.recording_of(content, settings)


def _joined(parts: list[Recording], sources: Any) -> Recording:
    first, loaders, count = parts[0], list(parts[0].loaders), parts[0].realizations
    for number, (part, source) in enumerate(zip(parts[1:], sources[1:], strict=True), 1):
        label, against = _label(source, number), _label(sources[0], 0)
        if sorted(part.coordinates + part.inputs) != sorted(first.coordinates + first.inputs):
            raise StochlagError(
                f"{label} has the signals {', '.join(part.coordinates)}, and {against} has "
                f"{', '.join(first.coordinates)}; give them the same headers"
            )
        if not np.array_equal(part.space, first.space):  # type: ignore[arg-type]
            raise StochlagError(f"{label} has other sensors than {against}; fit them apart")
        for name in set(part.units) & set(first.units):
            if part.units[name] != first.units[name]:
                raise StochlagError(
                    f"{label} has {name} in {part.units[name]}, and {against} in {first.units[name]}; "
                    "save them in one unit"
                )
        loaders += part.through(_Numbering(first.first + count - part.first)).loaders
        count += part.realizations
    named = [_label(each, k) for k, each in enumerate(sources) if isinstance(each, str | os.PathLike)]
    title = [named[0] + f" and {len(named) - 1} more, read alike" * (len(named) > 1)] if named else []
    return replace(
        first,
        loaders=tuple(loaders),
        realizations=count,
        samples=sum(each.samples for each in parts),
        has_velocities=all(each.has_velocities for each in parts),
        notes=(*title, *first.notes),
    )


@dataclass(frozen=True)
class _Numbering:
    offset: int

    def __call__(self, batch: Batch) -> Batch:
        return replace(batch, first=batch.first + self.offset)


def _label(source: Any, number: int) -> str:
    if not isinstance(source, str | os.PathLike):
        return f"item {number + 1}"
    return "".join(each if each.isprintable() else "?" for each in Path(source).name or str(source))
