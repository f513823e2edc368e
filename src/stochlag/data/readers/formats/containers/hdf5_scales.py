"""What labels an HDF5 dataset: its attributes, and the *dimension scales* that give its axes names and values."""

from collections.abc import Iterable, Mapping
from typing import Any

from stochlag.data.readers.formats.containers.groups import chosen_group, groups_above, is_signal, with_inherited
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.packing import attribute_text
from stochlag.data.readers.size_limits import check_size
from stochlag.settings import Settings

_NO_VALUES = "This is a netCDF dimension but not"  # so begins the name of a scale that only gives a length


def attributes_of(item: Any) -> dict[str, Any]:
    """Return a group's or a dataset's attributes. A fill value is among them, unless it is 0, which is a reading."""
    attributes = {}
    for name in item.attrs:
        try:
            attributes[name] = item.attrs[name]
        except TypeError:  # of a type that NumPy lacks, so no unit, scale or rate
            continue
    if hasattr(item, "fillvalue") and item.dtype.kind in "iuf" and item.fillvalue != 0:
        attributes.setdefault("fill_value", item.fillvalue)
    return attributes


def has_every_axis_labelled(datasets: Iterable[Any]) -> bool:
    """Whether scales label every axis of every array, as in a NetCDF file."""
    arrays = [item for item in datasets if item.shape and item.size > 1 and not item.is_scale]
    return bool(arrays) and all(_scales(item) and not item.dtype.names for item in arrays)


def is_called_time(item: Any) -> bool:
    """Whether it is a scale whose own name, beside that of its dataset, says so."""
    return item.is_scale and Header.of(attribute_text(item.attrs.get("NAME", ""))).is_time


def dataset_of(groups: Mapping[str, Any], datasets: Mapping[str, Any], settings: Settings) -> Any:
    """Return one group's arrays over their scales, as NetCDF would give them. They are read whole."""
    import xarray as xr

    members = _labelled_members(groups, datasets)
    sizes = {
        group: {name: item.size for name, item in items.items() if is_signal(name, _dimensions(item))}
        for group, items in members.items()
    }
    group, notes = chosen_group(sizes, settings)

    items = {_name(scale): scale for item in members[group].values() for scale in _scales(item)} | members[group]
    items = {name: item for name, item in items.items() if _NO_VALUES not in attribute_text(item.attrs.get("NAME", ""))}
    check_size(cells=sum(item.size for item in items.values()), unpacked=sum(item.nbytes for item in items.values()))
    dataset = xr.Dataset({name: (_dimensions(item), item[...], attributes_of(item)) for name, item in items.items()})
    dataset.attrs = attributes_of(groups[group])
    dataset = with_inherited(dataset, [xr.Dataset(attrs=attributes_of(groups[name])) for name in groups_above(group)])
    dataset.encoding["notes"] = notes
    return dataset


def _labelled_members(groups: Iterable[str], datasets: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each group's single numbers, and its arrays of numbers that have scales, by their names."""
    members: dict[str, dict[str, Any]] = {group: {} for group in groups}
    for path, item in datasets.items():
        group, _, name = path.rpartition("/")
        if item.dtype.kind in "iuf" and not item.is_scale and (item.shape == () or _scales(item)):
            members[group][name] = item
    return members


def _scales(item: Any) -> list[Any]:
    """Return the first scale of each axis. There are none unless every axis has one."""
    attached = item.attrs.get("DIMENSION_LIST", [])
    return [item.file[references[0]] for references in attached] if all(map(len, attached)) else []


def _dimensions(item: Any) -> list[str]:
    return [_name(scale) for scale in ([item] if item.is_scale else _scales(item))]


def _name(scale: Any) -> str:
    return scale.name.rpartition("/")[2]
