"""From the numbers that a file stores to the values that were measured.

HDF5, NetCDF and zarr files say in attributes how their numbers are scaled, and which of them mean "missing".
The attributes' names are those of the CF conventions.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stochlag.errors import StochlagError


@dataclass(frozen=True)
class Packing:
    """value = scale × stored + offset, unless the stored number is a fill or lies outside the valid range."""

    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[float, ...] = ()
    lowest: float | None = None
    highest: float | None = None
    is_unsigned: bool = False  # classic NetCDF has only signed types, and marks the others

    @classmethod
    def of(cls, attributes: Mapping[Any, Any]) -> Self:
        """Return the packing that an array's attributes state."""
        scale = _numbers(attributes, "scale_factor") or _numbers(attributes, "scale") or [1.0]
        offset = _numbers(attributes, "add_offset")
        if not offset and _numbers(attributes, "scale"):  # a lone "offset" may as well be a time or a place
            offset = _numbers(attributes, "offset")
        offset = offset or [0.0]
        if len(scale) > 1 or len(offset) > 1 or not np.isfinite([*scale, *offset]).all():
            raise StochlagError("an array's scale or offset is not one finite number; save the scaled values")

        fills = [
            fill
            for name in ("_FillValue", "missing_value", "fill_value")
            for fill in _numbers(attributes, name)
            if not np.isnan(fill)
        ]
        valid = _numbers(attributes, "valid_range")
        lowest = valid[:1] or _numbers(attributes, "valid_min")
        highest = valid[1:] or _numbers(attributes, "valid_max")
        is_unsigned = attribute_text(attributes.get("_Unsigned", "")).lower() == "true"
        return cls(
            scale[0], offset[0], tuple(fills), min(lowest, default=None), max(highest, default=None), is_unsigned
        )

    @property
    def is_scaled(self) -> bool:
        return self.scale != 1 or self.offset != 0

    def limits_stored(self, stored: np.dtype) -> bool:
        """Whether the valid range is of the stored numbers. Floats as the limits of integers are of the values."""
        return stored.kind == "f" or not any(isinstance(end, float) for end in (self.lowest, self.highest))

    def unpacked(self, stored: np.ndarray) -> np.ndarray:
        """Return the values, with NaN for what is missing. An array that needs no change is not copied."""
        if stored.dtype.kind not in "iuf" or self == Packing():
            return stored
        missing = np.zeros(stored.shape, dtype=bool)
        for fill in self.fills:
            missing |= stored == fill

        wrap = 0
        if self.is_unsigned and stored.dtype.kind == "i":
            wrap = 2 ** (8 * stored.itemsize)
            stored = stored.astype(f"u{stored.itemsize}")
        values = self.scale * stored.astype(float) + self.offset if self.is_scaled else stored

        limited = stored
        if not self.limits_stored(stored.dtype):
            limited, wrap = values, 0
        if self.lowest is not None:
            missing |= limited < (self.lowest % wrap if wrap else self.lowest)
        if self.highest is not None:
            missing |= limited > (self.highest % wrap if wrap else self.highest)
        return np.where(missing, np.nan, values) if missing.any() else values


def plain_array(values: np.ndarray) -> np.ndarray:
    """Return an array in a type that is safe to compute with: no mask, native byte order, and no narrow integers."""
    if values.dtype.kind in "iu" and values.itemsize < 8:
        values = values.astype(np.int64)  # the difference of two 16-bit time stamps may not fit in 16 bits
    elif not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))

    numbers = np.asarray(values)
    if values.dtype.kind in "iufmM" and np.ma.is_masked(values):
        blank = np.array("NaT", values.dtype) if values.dtype.kind in "mM" else np.nan
        return np.where(np.ma.getmaskarray(values), blank, numbers)
    return numbers


def finite_doubles(values: np.ndarray, factor: float = 1.0) -> np.ndarray:
    """Return the values as doubles times a factor, with NaN for what is infinite. They are copied only if need be."""
    values = np.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        if not np.isfinite(values.sum()):
            values = np.where(np.isinf(values), np.nan, values)
    return values if factor == 1 else values * factor


def texts_of(value: Any) -> list[str]:
    """Return an attribute's strings. Programs store them as text or as bytes, alone or in an array."""
    words = []
    for word in np.ravel(value).tolist():
        if isinstance(word, bytes):
            word = decoded(word)
        if isinstance(word, str):
            words.append(word.strip("\0 "))
    return words


def attribute_text(value: Any) -> str:
    """Return an attribute's string, if it holds just one."""
    words = texts_of(value)
    return words[0] if len(words) == 1 else ""


def units_in(attributes: Mapping[Any, Any]) -> list[str]:
    """Return the units among some attributes: none, one, or one for each column of a table."""
    for name in attributes:
        if str(name).lower() in ("units", "unit", "unit_string"):
            return texts_of(attributes[name])
    return []


def decoded(raw: bytes) -> str:
    """Return bytes as UTF-8 text, or else in the encoding of Windows, in which instruments write ° and µ."""
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _numbers(attributes: Mapping[Any, Any], name: str) -> list[float]:
    """Return an attribute's numbers, which may be stored as text. There are none if it is missing or holds words."""
    values = np.ravel(attributes.get(name, []))
    if values.dtype.kind in "iuf":
        return values.tolist()
    try:
        return [float(word) for word in texts_of(values)]
    except ValueError:
        return []
