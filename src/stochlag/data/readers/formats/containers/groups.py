"""What NetCDF files and zarr stores share: a tree of groups, of which xarray opens one."""

from collections.abc import Mapping, Sequence
from typing import Any

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.variables import group_named, is_inside, is_named, listed, main_group
from stochlag.errors import StochlagError
from stochlag.settings import Settings

# The numbers are unpacked later, a part at a time. An index would hold all time stamps in memory.
AS_STORED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "create_default_indexes": False,
}


def is_signal(name: str, dimensions: Sequence[str | None]) -> bool:
    if len(dimensions) == 1:
        return name not in dimensions and not Header.of(name).is_time
    return bool(dimensions)


def chosen_group(signals: Mapping[str, Mapping[str, int]], settings: Settings) -> tuple[str, list[str]]:
    """The group to read, and notes on the choice. `signals` has the size of each signal in each group."""
    filled = [group for group, sizes in signals.items() if any(sizes.values())]
    if not filled:
        raise StochlagError("it is empty, or holds no signals; save a variable over time for each")
    if settings.sheet is not None:
        wanted = group_named(settings.sheet, filled)
        filled = [wanted] if wanted in filled else [group for group in filled if is_inside(group, wanted)]

    named = [group for group in filled if any(is_named(Header.of(name), settings) for name in signals[group])]
    group = main_group({group: max(signals[group].values()) for group in named or filled})
    notes = [f"group {listed([group])}"] if group else []
    if others := [other or "/" for other in filled if other != group]:
        notes.append(f"left out: the groups {listed(others)}")
    return group, notes


def groups_above(group: str) -> list[str]:
    """The nearest first."""
    above = []
    while group:
        group = group.rpartition("/")[0]
        above.append(group)
    return above


def with_inherited(dataset: Any, above: Sequence[Any]) -> Any:
    """A group's clock, its sensors' places and its rate may be stated in a group around it."""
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
