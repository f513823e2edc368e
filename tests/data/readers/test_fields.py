"""Which of a field's dimensions are space, and which are realizations."""

import numpy as np
import pytest
import xarray as xr
from format_samples import T, assert_refused, opened

U = np.random.default_rng(0).standard_normal((120, 9, 7))
PLACES, ACROSS = np.linspace(0, 1, 9), np.linspace(0, 1, 7)


def field(along, across, unit=""):
    coordinates = {"time": T, along: PLACES, across: (across, ACROSS, {"units": unit})}
    return xr.Dataset({"u": (("time", along, across), U)}, coordinates)


@pytest.mark.parametrize("names", [("x", "y"), ("z", "X"), ("lat", "lon"), ("x", "pos_y"), ("x", "b", "mm")])
def test_a_second_dimension_of_space_is_never_read_as_realizations(names):
    assert_refused(field(*names), "two dimensions of space")
    assert opened(field(*names), realization=names[1]).realizations == 7


def test_nor_is_it_among_plain_arrays():
    assert_refused({"t": T, "x": PLACES, "y": ACROSS, "u": U}, "two dimensions of space, x and y")


@pytest.mark.parametrize("name", ["run", "seed", "load"])
def test_any_other_dimension_holds_realizations(name):
    assert opened(field("x", name)).realizations == 7
