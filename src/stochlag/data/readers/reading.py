"""From whatever holds a user's data to a Recording."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochlag.data.readers import formats
from stochlag.data.readers.arrays import arrange_arrays
from stochlag.data.readers.conditions import Part, check_differs, with_conditions
from stochlag.data.readers.formats.frames import table_of_frame
from stochlag.data.readers.headers.header import SIGNAL_KEYS, MissingColumnError
from stochlag.data.readers.joining import join_parts
from stochlag.data.readers.roles.coordinates import NO_COORDINATE
from stochlag.data.readers.tables import records
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.variables import scalars_of
from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.settings import Settings
from stochlag.wording import counted, printable

_OF_COLUMNS = (*SIGNAL_KEYS, "angles", "conditions", "units", "scale")


def read(source: Any, settings: Settings, *, must_differ: bool = True) -> Recording:
    """Return the recording that a file, a frame, a dataset or some arrays hold.

    A list holds further realizations of the same system, or further channels of one record. The conditions
    `must_differ` between the runs for a fit, but not in data on which a model is only tried.
    """
    whole = read_apart(source, settings)
    if must_differ:
        for word, condition in whole.conditions.items():
            check_differs(word, condition)
    recording = with_conditions(whole)
    return replace(recording, notes=(*recording.notes, _summary(recording)))


def read_apart(source: Any, settings: Settings) -> Part:
    """Return the recording without its conditions, and their values beside it."""
    is_list = isinstance(source, list | tuple) and not (source and isinstance(source[0], int | float))
    sources = source if is_list else [source]
    if not sources:
        raise StochlagError("there are no data; give at least one file or array")
    labels = [_label(item, number) for number, item in enumerate(sources)]
    whole = join_parts(_read_each(sources, settings), labels)
    recording = whole.recording
    if not recording.coordinates:
        raise StochlagError(NO_COORDINATE)
    files = [label for label, item in zip(labels, sources, strict=True) if isinstance(item, str | os.PathLike)]
    title = files[:1]
    if len(files) > 1:
        title = [f"{files[0]} and {len(files) - 1} more, read alike"] if recording.realizations > 1 else []
    return whole._replace(recording=replace(recording, notes=(*title, *recording.notes)))


def _summary(recording: Recording) -> str:
    """Return the note on the number of records, their length and their rate."""
    mean = recording.samples / recording.realizations
    summary = f"{counted(recording.realizations, 'record')} of {mean:.0f} samples"
    if mean % 1:
        summary += " on average"
    if recording.rate:
        rate = np.format_float_positional(recording.rate, precision=6, fractional=False, trim="-")
        summary += f", {rate} a {'second' if recording.units.get('time') == 's' else 'unit of time'}"
    return summary


def _read_each(sources: Sequence[Any], settings: Settings) -> list[Part]:
    """Read each source. A column that the settings name need only be in one of them."""
    parts, missed = [], Counter[tuple[str, str]]()
    for source in sources:
        own = settings
        while True:
            try:
                parts.append(_read_source(source, own))
                break
            except MissingColumnError as error:
                missed[error.key, error.word] += 1
                if error.key not in _OF_COLUMNS or missed[error.key, error.word] == len(sources):
                    raise StochlagError(str(error)) from None
                own = own.model_copy(update={error.key: _without(getattr(own, error.key), error.word)})
    return parts


def _without(words: tuple[str, ...] | dict[str, Any], missing: str) -> tuple[str, ...] | dict[str, Any]:
    if isinstance(words, dict):
        return {word: value for word, value in words.items() if word != missing}
    return tuple(word for word in words if word != missing)


def _read_source(source: Any, settings: Settings) -> Part:
    """Read one source of any kind. An error in a file is given that file's name."""
    if isinstance(source, str | os.PathLike):
        try:
            return _read_content(formats.load(Path(source), settings), settings)
        except StochlagError as error:
            error.args = (f"{_label(source, 0)}: {error}",)
            raise error from None
    if isinstance(source, pd.DataFrame | pd.Series):
        frame = source if isinstance(source, pd.DataFrame) else source.to_frame()
        return _read_content(table_of_frame(frame), settings)
    if type(source).__name__ == "DataArray":
        dataset = source.to_dataset(name=source.name or ("u" if "x" in source.dims else "x"))
        dataset.encoding["stated"] = scalars_of("", source.attrs)
        return _read_content(dataset, settings)
    if hasattr(source, "data_vars"):
        return _read_content(source, settings)
    named = source if isinstance(source, Mapping) else {"": source}
    try:
        arrays = {name: np.asanyarray(values) for name, values in named.items()}  # a mask is kept
    except ValueError:
        raise StochlagError(
            "the rows of an array differ in length; give a list with one array for each record"
        ) from None
    return _read_content(arrange_arrays(arrays, settings), settings)


def _read_content(content: Any, settings: Settings) -> Part:
    """Read a table or a dataset."""
    if isinstance(content, Table):
        return records.read_table(content, settings)
    from stochlag.data.readers import datasets

    return datasets.read_dataset(content, settings)


def _label(source: Any, number: int) -> str:
    if not isinstance(source, str | os.PathLike):
        return f"item {number + 1}"
    return printable(Path(source).name or str(source))
