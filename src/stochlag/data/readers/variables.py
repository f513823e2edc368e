"""A file's named arrays: the groups that they are in, and the sampling rate that belongs to each."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from stochlag.data.readers.headers.header import Header, is_spelling_of, signal_words
from stochlag.data.readers.packing import Packing, attribute_text, plain_array, units_in
from stochlag.data.readers.units import RATE_NAMES, STEP_NAMES, rate_from
from stochlag.errors import StochlagError, suggestion
from stochlag.settings import Settings
from stochlag.wording import listed

_NUMBER_IN_TEXT = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?) ?([^\d\s.,:/+-]\S*)?")
_MINOR = 0.1  # a group with at most this share of the longest one's samples is housekeeping, such as a thermometer


@dataclass(frozen=True, eq=False)
class Variable:
    """An array or a single number, with its place in a file."""

    group: str  # a path such as "run 1/swing"; empty at the top of the file
    name: str
    values: np.ndarray
    unit: str = ""
    rate: float | None = None  # where its own attributes state one

    @property
    def header(self) -> Header:
        return Header.of(self.name, self.unit)

    @property
    def length(self) -> int:
        """That of an array's longest axis."""
        return max(self.values.shape)

    @property
    def is_clock(self) -> bool:
        return self.values.ndim == 1 and (self.header.is_time or self.values.dtype.kind in "mM")


def variables_of(group: str, name: str, stored: np.ndarray, attributes: Mapping[str, Any]) -> list[Variable]:
    """Return an array as a variable, unpacked as its attributes say; or no variable if it holds no numbers.

    A table with named fields gives a group of variables, and a matrix with several units gives one for each.
    """
    units = units_in(attributes)
    rate = stated_rate(scalars_of("", attributes))
    packing = Packing.of(attributes)
    if stored.dtype.names:
        return _variables_of_fields(path_of(group, name), stored, attributes)
    if stored.dtype.kind not in "iufcmM" or not stored.size:
        return []
    values = np.squeeze(plain_array(packing.unpacked(stored)))
    if len(units) > 1 and values.ndim == 2 and len(units) in values.shape:
        columns = values.T if values.shape[1] == len(units) else values
        return [Variable(group, f"{name}{k + 1}", columns[k], units[k], rate) for k in range(len(units))]
    return [Variable(group, name, values, units[0] if len(units) == 1 else "", rate)]


def _variables_of_fields(group: str, table: np.ndarray, attributes: Mapping[str, Any]) -> list[Variable]:
    """Return a variable for each named field. One unit or scale for the whole table does not hold for its time."""
    fields, units = table.dtype.names or (), units_in(attributes)
    for_readings = {key: value for key, value in attributes.items() if not units_in({key: value})}
    for_time = {key: value for key, value in attributes.items() if key in ("_FillValue", "missing_value")}
    variables = []
    for k, field in enumerate(fields):
        is_time = Header.of(field).is_time
        unit = units[k] if len(units) == len(fields) else ""
        if len(units) == 1 and not is_time:
            unit = units[0]
        unit = _unit_of(field, attributes) or _unit_of(f"FIELD_{k}", attributes) or unit
        variables += variables_of(group, field, table[field], (for_time if is_time else for_readings) | {"units": unit})
    return variables


def scalars_of(group: str, attributes: Mapping[Any, Any]) -> list[Variable]:
    """Return the attributes that are single numbers, or text such as "2.5 kg". One may be the rate, or a condition."""
    scalars = []
    for name, value in attributes.items():
        unit = _unit_of(str(name), attributes)
        if isinstance(value, str | bytes) and (match := _NUMBER_IN_TEXT.fullmatch(attribute_text(value))):
            scalars.append(Variable(group, str(name), np.array(float(match[1])), match[2] or unit))
        elif isinstance(value, int | float | np.number | np.ndarray):
            number = np.squeeze(value)
            if number.ndim == 0 and number.dtype.kind in "iuf":
                scalars.append(Variable(group, str(name), number, unit))
    return scalars


def numbers_near(home: str, variables: Sequence[Variable]) -> list[Variable]:
    """Return the single numbers that hold for the group `home`. Of two with one name, the nearer one counts."""
    homes = {variable.group for variable in variables if variable.values.ndim}
    scalars = [variable for variable in variables if not variable.values.ndim and variable.values.dtype.kind in "iuf"]
    around = [scalar for scalar in scalars if is_inside(home, scalar.group)]
    nearest = {scalar.name: scalar for scalar in sorted(around, key=lambda scalar: len(scalar.group))}
    others = [scalar for scalar in scalars if scalar.name not in nearest and may_apply(scalar.group, home, homes)]
    return [*nearest.values(), *others]


def stated_rate(scalars: Iterable[Variable]) -> float | None:
    """Return the rate in Hz from the first number with a name such as fs, sample_rate_kHz or dt, and a known unit."""
    for scalar in scalars:
        if scalar.values.dtype.kind not in "iuf" or not 0 < scalar.values < math.inf:
            continue
        name = scalar.name.replace(" ", "_")
        as_rate = re.fullmatch(rf"(?i)(?:{RATE_NAMES})(?:_?\W*(\w?hz)\W*)?", name)
        match = as_rate or re.fullmatch(rf"(?i)(?:{STEP_NAMES})(?:[_\W]+(\w+)\W*)?", name)
        if match and (rate := rate_from(float(scalar.values), scalar.unit or match[1], is_step=not as_rate)):
            return rate
    return None


def rate_of_variable(variable: Variable, variables: Sequence[Variable]) -> float | None:
    """Return its own rate, or its group's, or that of a group around it. A rate beside other signals is theirs."""
    if variable.rate:
        return variable.rate
    scalars: dict[str, list[Variable]] = {}
    for scalar in variables:
        if scalar.values.ndim == 0:
            scalars.setdefault(scalar.group, []).append(scalar)
    for group in sorted(scalars, key=len, reverse=True):
        if is_inside(variable.group, group) and (rate := stated_rate(scalars[group])):
            return rate

    # A group that holds only settings, such as config/fs, speaks for the signals near it.
    rates = set()
    homes = {other.group for other in variables if other.values.ndim}
    for group in scalars:
        is_near = is_inside(variable.group, group.rpartition("/")[0])
        if is_near and not any(is_inside(home, group) for home in homes):
            rates.add(stated_rate(scalars[group]))
    rates.discard(None)
    return rates.pop() if len(rates) == 1 else None


def arrays_to_read(variables: Sequence[Variable], settings: Settings) -> list[Variable]:
    """Return the arrays of the group that `sheet` names, or of the groups that share the main clock."""
    arrays = [variable for variable in variables if variable.values.ndim]
    if settings.sheet is not None:
        wanted = group_named(settings.sheet, [array.group for array in arrays])
        arrays = _arrays_in(wanted, arrays)
        arrays += _clock_around(wanted, arrays, variables)

    groups: dict[str, list[Variable]] = {}
    for array in arrays:
        groups.setdefault(array.group, []).append(array)
    for group in _off_the_main_clock(groups, variables, settings):
        del groups[group]
    arrays = [array for members in groups.values() for array in members]
    if len({array.name for array in arrays}) < len(arrays):
        raise _several_groups(groups)
    return arrays


def main_group(lengths: Mapping[str, int]) -> str:
    """Return the one group that is not far shorter than the longest, or the top of the file if that is such a group."""
    longest = max(lengths.values())
    rivals = [group for group, length in lengths.items() if length > _MINOR * longest]
    if "" in rivals:
        return ""
    if len(rivals) > 1:
        raise _several_groups(rivals)
    return rivals[0]


def group_named(sheet: str, groups: Sequence[str]) -> str:
    """Return the path that the setting `sheet` gives, or raise an error if none of the groups lies in it."""
    wanted = sheet.strip("/")
    if not any(is_inside(group, wanted) for group in groups):
        choices = [group or "/" for group in dict.fromkeys(groups)] or ["/"]
        raise StochlagError(f"sheet: there is no group {wanted!r:.60}; {suggestion(wanted, choices)}")
    return wanted


def is_needed(path: str, wanted: str) -> bool:
    """Whether an array is in the wanted group, or may be the clock of a group around it."""
    group, _, name = path.rpartition("/")
    return is_inside(path, wanted) or (is_inside(wanted, group) and Header.of(name).is_time)


def may_apply(group: str, wanted: str, homes: Iterable[str]) -> bool:
    """Whether a group's numbers bear on the wanted group. `homes` are the groups that hold arrays."""
    if is_inside(group, wanted) or is_inside(wanted, group):
        return True
    return not any(is_inside(home, group) for home in homes)


def is_named(header: Header, settings: Settings) -> bool:
    """Whether the settings give this signal a role."""
    return any(is_spelling_of(word, header) for word in signal_words(settings))


def named_among(variables: Iterable[Variable], settings: Settings) -> list[Variable]:
    """Return those to which the settings give a role."""
    return [variable for variable in variables if is_named(variable.header, settings)]


def is_inside(path: str, group: str) -> bool:
    """Whether a path is a group's own, or lies below it."""
    return not group or path == group or path.startswith(f"{group}/")


def path_of(group: str, name: str) -> str:
    return f"{group}/{name}" if group and name else group or name


def _arrays_in(group: str, arrays: Sequence[Variable]) -> list[Variable]:
    """Return a group's own arrays. If it has no signal of its own, those of the groups inside it come too."""
    own = [array for array in arrays if array.group == group]
    if all(array.is_clock for array in own):
        return [array for array in arrays if is_inside(array.group, group)]
    return own


def _clock_around(wanted: str, arrays: Sequence[Variable], variables: Sequence[Variable]) -> list[Variable]:
    """Return, for a group with no time of its own, the nearest clock of its length in a group around it."""
    longest = max(arrays, key=lambda array: array.length)
    if any(array.is_clock for array in arrays) or rate_of_variable(longest, variables):
        return []
    around = [other for other in variables if is_inside(wanted, other.group) and other.is_clock]
    fitting = [clock for clock in around if clock.length in longest.values.shape]
    return sorted(fitting, key=lambda clock: len(clock.group), reverse=True)[:1]


class _Sampling(NamedTuple):
    """How a group's arrays were sampled."""

    length: int  # of its clock, or else of its longest array
    rate: float | None
    has_clock: bool

    @classmethod
    def of(cls, members: Sequence[Variable], variables: Sequence[Variable]) -> Self:
        clocks = [member for member in members if member.is_clock]
        longest = max(clocks or members, key=lambda member: member.length)
        return cls(longest.length, rate_of_variable(longest, variables), bool(clocks))


def _off_the_main_clock(
    groups: Mapping[str, list[Variable]], variables: Sequence[Variable], settings: Settings
) -> list[str]:
    """Return the groups that were sampled apart from the main one, which is the longest that has a named signal.

    If one of them could as well be the main one, the user must choose.
    """
    timed = _timed_groups(groups, variables, settings)
    if not timed:
        return []
    named = [group for group in timed if named_among(groups[group], settings)]
    main = max(named or timed, key=lambda group: timed[group].length)
    apart = [group for group in timed if group != main and not _shares_clock(groups[group], timed[group], timed[main])]

    major = named or [group for group in timed if timed[group].length > _MINOR * timed[main].length]
    if rivals := [group for group in apart if group in major]:
        raise _several_groups([main, *rivals])
    return apart


def _timed_groups(
    groups: Mapping[str, list[Variable]], variables: Sequence[Variable], settings: Settings
) -> dict[str, _Sampling]:
    """Return the sampling of each group that has a clock or a rate."""
    samplings = {group: _Sampling.of(members, variables) for group, members in groups.items()}
    return {group: own for group, own in samplings.items() if own.has_clock or own.rate or settings.rate}


def _shares_clock(members: Sequence[Variable], own: _Sampling, main: _Sampling) -> bool:
    """Return whether a group can be read on the main group's clock."""
    if own.has_clock and main.has_clock:
        return False
    if own.rate and main.rate and own.rate != main.rate:
        return False
    return any(main.length in member.values.shape for member in members)


def _several_groups(groups: Iterable[str]) -> StochlagError:
    names = listed(group or "/" for group in groups)
    return StochlagError(f"several groups hold data ({names}); choose one with sheet=")


def _unit_of(name: str, attributes: Mapping[Any, Any]) -> str:
    """Return the unit that an attribute beside this one gives, as dt_units does for dt."""
    for ending in ("_units", "_unit", "_UNIT"):
        if name + ending in attributes:
            return attribute_text(attributes[name + ending])
    return ""
