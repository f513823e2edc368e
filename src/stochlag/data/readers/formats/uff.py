"""Universal files: the time responses among their datasets 58 and 58b, through pyuff. Only its reading is used."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from stochlag.data.readers.formats.damage import truncated
from stochlag.data.readers.formats.waveforms import Waveform, table_of_waveforms
from stochlag.data.readers.headers import Header
from stochlag.data.readers.limits import check_items, check_size
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.units import seconds_in
from stochlag.errors import StochlagError
from stochlag.settings import Settings

# The format's codes.
_GENERAL, _TIME_RESPONSE = 0, 1  # kinds of function
_UNKNOWN, _TIME = 0, 17  # kinds of abscissa
_REAL = (2, 4)  # single and double precision
_QUANTITIES = {9: "force", 11: "velocity", 12: "acceleration", 13: "force"}
_DIRECTIONS = {1: "x", 2: "y", 3: "z", 4: "rx", 5: "ry", 6: "rz"}
_MOST_PADDING = 5  # zeros with which a writer may fill the last line


def is_uff(start: bytes) -> bool:
    """A dataset opens with a line of -1 and a line with its number. A column of integers would go on alike."""
    return bool(re.match(rb"\s*?    -1 *\r?\n(?=[ \d]{6}[b\s]) +\d+(b.*| *\r?)\n(?![ \d-]{6}\r?\n)", start))


def read_uff(path: Path, settings: Settings) -> Table:
    import pyuff

    check_size(unpacked=path.stat().st_size)
    count = _count_functions(path.read_bytes())
    file = pyuff.UFF(str(path))
    numbers = [number for number, kind in enumerate(file.get_set_types()) if kind == 58]
    if len(numbers) != count:
        raise truncated(f"only {len(numbers)} of its {count} functions are whole")

    headers = {number: file.read_sets(number, header_only=True) for number in numbers}
    timed = [number for number in numbers if _is_time_response(headers[number])]
    if not timed:
        raise StochlagError("it holds no time response (dataset 58, function type 1); export the time records")
    check_size(cells=sum(headers[number]["num_pts"] for number in timed))

    functions = [file.read_sets(number) for number in timed]
    waveforms = [_waveform(function, name) for function, name in zip(functions, _names(functions), strict=True)]
    notes = []
    if len(timed) < len(numbers):
        notes.append(f"left out: {len(numbers) - len(timed)} of {len(numbers)} functions, which are not over time")
    return table_of_waveforms(waveforms, settings, notes)


def _count_functions(raw: bytes) -> int:
    """The library passes over a dataset that is not closed by a second line of -1."""
    body = raw.rstrip(b" \r\n\0\x1a")
    if not body.endswith(b"    -1") or body[:-6].rstrip(b" \r\n").endswith(b"    -1"):
        raise truncated("its last dataset is not closed")
    count = len(re.findall(rb"    -1 *\r?\n    58[bB\s]", raw))
    check_items(count)
    return count


def _is_time_response(header: Mapping[str, Any]) -> bool:
    kind, abscissa = header["func_type"], header["abscissa_spec_data_type"]
    is_over_time = (kind, abscissa) in ((_TIME_RESPONSE, _TIME), (_TIME_RESPONSE, _UNKNOWN), (_GENERAL, _TIME))
    return is_over_time and header["ord_data_type"] in _REAL


def _waveform(function: Mapping[str, Any], name: str) -> Waveform:
    count, found = function["num_pts"], len(function["data"])
    if not 0 < count <= found <= count + _MOST_PADDING:
        raise truncated(f"a function has {found} values, and its header calls for {count}")
    time_unit = _label(function, "abscissa_axis_units_lab") or "s"
    second = seconds_in(time_unit)
    if second is None:
        raise StochlagError(f"its time is in {time_unit!r}, which is no known unit of time; export it in seconds")

    unit = _label(function, "ordinate_axis_units_lab")
    quantity = _QUANTITIES.get(function["ordinate_spec_data_type"], "")
    if not unit and quantity not in name.lower():  # nothing else would tell it from a displacement
        name = f"{quantity} {name}"
    header, values = Header.of(name, unit), function["data"][:count]
    if function["abscissa_spacing"] == 0:
        return Waveform(header, values, stamps=second * function["x"][:count])
    return Waveform(header, values, second * function["abscissa_min"], second * function["abscissa_inc"])


def _names(functions: Sequence[Mapping[str, Any]]) -> list[str]:
    """The first kind of label that tells the channels apart. Functions alike in all are records of one channel."""
    labels = []
    for function in functions:
        direction = _DIRECTIONS.get(abs(function["rsp_dir"]), "")
        place = f"node{function['rsp_node']}{direction}" if function["rsp_node"] else direction
        quantity = _label(function, "ordinate_axis_lab") or _QUANTITIES.get(function["ordinate_spec_data_type"], "")
        labels.append((_label(function, "id1"), _label(function, "rsp_ent_name"), place, quantity))
    for names in zip(*labels, strict=True):
        if all(names) and len(set(names)) == len(set(labels)):
            return list(names)
    telling = [names for names in zip(*labels, strict=True) if len(set(names)) > 1]
    return [" ".join(names[k] for names in telling).strip() for k in range(len(labels))]


def _label(function: Mapping[str, Any], key: str) -> str:
    text = function.get(key, "").strip()
    return "" if text.upper() == "NONE" else text
