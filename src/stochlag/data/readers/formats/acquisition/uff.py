"""Universal files: the time responses among their datasets 58 and 58b, through pyuff. Only its reading is used."""

import codecs
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from stochlag.data.readers.formats.acquisition.uff_setups import choose_setups
from stochlag.data.readers.formats.acquisition.waveforms import Waveform, table_of_waveforms
from stochlag.data.readers.formats.damage import truncated
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.size_limits import check_items, check_size
from stochlag.data.readers.stamps import unrounded_step
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.units import PER_TIME, factor, seconds_in
from stochlag.errors import StochlagError
from stochlag.mechanics.instruments import QUANTITIES
from stochlag.settings import Settings

# The format's codes.
_GENERAL, _TIME_RESPONSE = 0, 1  # kinds of function
_UNKNOWN, _TIME = 0, 17  # kinds of abscissa
_REAL = (2, 4)  # single and double precision
_FUNCTION, _UNITS = 58, 164  # kinds of dataset
_RPM = 19  # a kind of ordinate, as the following are
_QUANTITIES = {
    5: "temperature",
    8: "position",
    9: "force",
    11: "velocity",
    12: "acceleration",
    13: "force",
    _RPM: "velocity",
}
_DIRECTIONS = {1: "x", 2: "y", 3: "z", 4: "rx", 5: "ry", 6: "rz"}
_MOST_PADDING = 5  # zeros with which a writer may fill the last line
_DELIMITER = b"    -1"  # the line that opens a dataset, and that closes it
# The library knows a delimiter only if it is bare, or is padded to 80 letters and a line end. This finds the others.
_LOOSE_DELIMITER = re.compile(
    rb"""
      [ ]{4}-1 (?<![^\r\n][ ]{4}-1) [ ]{1,73} (?=[\r\n])  # on a line of its own
    | [ ]{4}-1 [ ]{1,73} (?=[\r\n]+[ ]{4}-1|[\r\n]+\Z)    # straight after binary values
    | [ ]{4}-1 [ ]+ \Z
    """,
    re.VERBOSE,
)


def is_uff(start: bytes) -> bool:
    """Return whether a file opens as a dataset does: with a line of -1, and a line with the dataset's number.

    A column of integers may open so too, but its third line is then another integer.
    """
    lines = start.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return bool(re.match(rb"\s*?    -1 *\n(?=[ \d]{6}[b\s]) +\d+(b.*| *)\n(?![ \d-]{6}\n)", lines))


def read_uff(path: Path, settings: Settings) -> Table:
    """Return a file's time responses as a table. One with loose delimiters is read from a corrected copy."""
    check_size(unpacked=path.stat().st_size)
    raw = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    count = _count_functions(raw)
    if not _LOOSE_DELIMITER.search(raw):
        return _read_functions(path, count, settings)
    with TemporaryDirectory() as folder:  # the library reads only from a file
        copy = Path(folder, "mended.uff")
        try:
            copy.write_bytes(_LOOSE_DELIMITER.sub(_DELIMITER, raw))
        except OSError as error:
            raise StochlagError(
                f"spaces follow its lines of -1, and a copy without them cannot be written ({error.strerror}); "
                "free some space, or set TMPDIR to another folder"
            ) from None
        return _read_functions(copy, count, settings)


def _read_functions(path: Path, count: int, settings: Settings) -> Table:
    """Return the time responses among the `count` functions that the file holds."""
    kinds, read = _opened(path)
    numbers = [number for number, kind in enumerate(kinds) if kind == _FUNCTION]
    if len(numbers) != count:
        raise truncated(f"only {len(numbers)} of its {count} functions are whole")

    headers = {number: read(number, header_only=True) for number in numbers}
    timed = [number for number in numbers if _is_time_response(headers[number])]
    if not timed:
        raise StochlagError("it holds no time response (dataset 58, function type 1); export the time records")
    check_size(cells=sum(headers[number]["num_pts"] for number in timed))

    functions = [read(number) for number in timed]
    systems = {number: read(number) for number, kind in enumerate(kinds) if kind == _UNITS}
    waveforms = []
    for number, function, name in zip(timed, functions, _names(functions), strict=True):
        # A system of units holds until the next one.
        latest = max((place for place in systems if place < number), default=min(systems, default=-1))
        waveforms.append(_waveform(function, name, systems.get(latest)))
    waveforms, notes = choose_setups(functions, waveforms, settings)
    if len(timed) < len(numbers):
        notes.append(f"left out: {len(numbers) - len(timed)} of {len(numbers)} functions, which are not over time")
    return table_of_waveforms(waveforms, settings, notes)


def _opened(path: Path) -> tuple[Sequence[int], Callable[..., Any]]:
    """Return the kind of each dataset, and the function that reads one."""
    import pyuff

    file = pyuff.UFF(str(path))
    if hasattr(file, "read_datasets"):
        return file.get_dataset_types(), file.read_datasets
    return file.get_set_types(), file.read_sets  # their names in the versions that run on Python 3.11


def _count_functions(raw: bytes) -> int:
    """Return how many functions begin in a file. The library passes over one that is not closed, without a word."""
    body = raw.rstrip(b" \r\n\0\x1a")
    if not body.endswith(_DELIMITER) or body.removesuffix(_DELIMITER).rstrip(b" \r\n").endswith(_DELIMITER):
        raise truncated("its last dataset is not closed")
    count = len(re.findall(rb"    -1 *(?:\r\n?|\n)    58[bB\s]", raw))
    check_items(count)
    return count


def _is_time_response(header: Mapping[str, Any]) -> bool:
    kind, abscissa = header["func_type"], header["abscissa_spec_data_type"]
    is_over_time = (kind, abscissa) in ((_TIME_RESPONSE, _TIME), (_TIME_RESPONSE, _UNKNOWN), (_GENERAL, _TIME))
    return is_over_time and header["ord_data_type"] in _REAL


def _waveform(function: Mapping[str, Any], name: str, system: Mapping[str, Any] | None) -> Waveform:
    """Return one function as a waveform. `system` is the dataset of units that holds for it, if there is one."""
    count, found = function["num_pts"], len(function["data"])
    if not 0 < count <= found <= count + _MOST_PADDING:
        raise truncated(f"a function has {found} values, and its header calls for {count}")
    time_unit = _label(function, "abscissa_axis_units_lab") or "s"
    second = seconds_in(time_unit)
    if second is None:
        raise StochlagError(f"its time is in {time_unit!r}, which is no known unit of time; export it in seconds")

    unit, size = _label(function, "ordinate_axis_units_lab"), 1.0
    quantity = _QUANTITIES.get(function["ordinate_spec_data_type"], "")
    if not unit and quantity == "force" and quantity not in name.lower():  # an input is named by its header alone
        name = f"{quantity} {name}"
    if not unit and function["ordinate_spec_data_type"] == _RPM:
        unit = "rpm"
    if not unit and system:
        unit, size = _unit_in(system, quantity, is_rotation=abs(function["rsp_dir"]) > 3)
    sign = -1 if function["rsp_dir"] < 0 else 1  # the sensor points against its axis
    header, values = Header.of(name, unit, quantity), sign * size * function["data"][:count]
    if function["abscissa_spacing"] == 0:
        return Waveform(header, values, stamps=second * function["x"][:count])
    start, step = second * function["abscissa_min"], second * function["abscissa_inc"]
    return Waveform(header, values, start, unrounded_step(step))


def _unit_in(system: Mapping[str, Any], quantity: str, is_rotation: bool) -> tuple[str, float]:
    """Return the unit that dataset 164 gives to a quantity, and the factor that brings the file's numbers into it.

    The dataset says how many of its units make a metre and a newton. A length that has a name is kept.
    """
    in_metre, in_newton = system["length"], system["force"]
    if not (1e-30 < in_metre < 1e30 and 1e-30 < in_newton < 1e30):
        raise truncated("its units (dataset 164) have no valid size")
    if quantity == "force":
        return ("N m", 1 / (in_newton * in_metre)) if is_rotation else ("N", 1 / in_newton)
    if quantity not in QUANTITIES:
        return "", 1.0
    per_time = PER_TIME[QUANTITIES.index(quantity)]
    if is_rotation:
        return f"rad{per_time}", 1.0
    for length in ("m", "mm", "cm", "in", "ft"):
        if math.isclose(factor("m", length) or 0, in_metre, rel_tol=1e-5):
            return length + per_time, 1.0
    return f"m{per_time}", 1 / in_metre


def _names(functions: Sequence[Mapping[str, Any]]) -> list[str]:
    """Name the functions by the first kind of label that tells them apart. Those alike in all are one channel's."""
    labels = []
    for function in functions:
        direction = _DIRECTIONS.get(abs(function["rsp_dir"]), "")
        place = f"node{function['rsp_node']}{direction}" if function["rsp_node"] else direction
        kind = _QUANTITIES.get(function["ordinate_spec_data_type"], "")
        quantity = _label(function, "ordinate_axis_lab") or kind.removeprefix("position")  # which goes without saying
        labels.append((_label(function, "id1"), _label(function, "rsp_ent_name"), place, quantity))
    for names in zip(*labels, strict=True):
        if all(names) and len(set(names)) == len(set(labels)):
            return list(names)
    telling = [names for names in zip(*labels, strict=True) if len(set(names)) > 1]
    return [" ".join(names[k] for names in telling).strip() for k in range(len(labels))]


def _label(function: Mapping[str, Any], key: str) -> str:
    text = function.get(key, "").strip()
    return "" if text.upper() == "NONE" else text
