"""What NetCDF files and zarr stores share: a tree of groups, of which xarray opens one."""

from collections.abc import Mapping, Sequence
from typing import Any

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.variables import group_named, is_inside, is_named, main_group
from stochlag.errors import StochlagError
from stochlag.settings import Settings
from stochlag.wording import listed

# The numbers are unpacked later, a part at a time. An index would hold all time stamps in memory.
AS_STORED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "create_default_indexes": False,
}


def is_signal(name: str, dimensions: Sequence[str | None]) -> bool:
    """Whether an array over these dimensions may be a signal: it is no single number, no coordinate and no clock."""
    if len(dimensions) == 1:
        return name not in dimensions and not Header.of(name).is_time
    return bool(dimensions)


def chosen_group(signals: Mapping[str, Mapping[str, int]], settings: Settings) -> tuple[str, list[str]]:
    """Return the group to read, and notes on the choice. `signals` has the size of each signal in each group."""
    candidates = _candidate_groups(signals, settings.sheet)
    named = [group for group in candidates if any(is_named(Header.of(name), settings) for name in signals[group])]
    group = main_group({group: max(signals[group].values()) for group in named or candidates})
    notes = [f"group {listed([group])}"] if group else []
    if others := [other or "/" for other in candidates if other != group]:
        notes.append(f"left out: the groups {listed(others)}")
    return group, notes


def _candidate_groups(signals: Mapping[str, Mapping[str, int]], sheet: str | None) -> list[str]:
    """Return the groups that hold signals. With a `sheet`, that is its own group, or else those inside it."""
    filled = [group for group, sizes in signals.items() if any(sizes.values())]
    if not filled:
        raise StochlagError("it is empty, or holds no signals; save a variable over time for each")
    if sheet is None:
        return filled
    wanted = group_named(sheet, filled)
    return [wanted] if wanted in filled else [group for group in filled if is_inside(group, wanted)]


def groups_above(group: str) -> list[str]:
    """Return the groups around this one, the nearest first."""
    above = []
    while group:
        group = group.rpartition("/")[0]
        above.append(group)
    return above


def with_inherited(dataset: Any, above: Sequence[Any]) -> Any:
    """Return a group's dataset with the clock, the sensors' places and the attributes of the datasets `above` it."""
    import xarray as xr

    for outer in above:
        inherited = {}
        for name, variable in outer.variables.items():
            fits = all(dataset.sizes.get(dimension) == size for dimension, size in variable.sizes.items())
            if fits and name not in dataset.variables and not is_signal(name, variable.dims):
                inherited[name] = variable
        dataset = dataset.assign_coords(xr.Coordinates(inherited, indexes={}))
        # The group's own attributes come first, because the first rate that is found counts.
        dataset.attrs |= {name: value for name, value in outer.attrs.items() if name not in dataset.attrs}
    return dataset
