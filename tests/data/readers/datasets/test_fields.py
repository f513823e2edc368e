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
    sheet = opened(field(*names))
    assert (sheet.realizations, sheet.sensors, list(sheet.places)) == (1, 63, ["x", "y"])
    assert opened(field(*names), realization=names[1]).realizations == 7


def test_a_picture_is_turned_so_that_x_comes_first_and_both_axes_rise():
    picture = field("x", "y").transpose("y", "time", "x").isel(y=slice(None, None, -1))
    sheet = opened(picture)
    np.testing.assert_array_equal(sheet.places["y"], ACROSS)
    np.testing.assert_array_equal(sheet.loaders[0]().signals["u"][0], U)


@pytest.mark.parametrize(
    ("names", "note"),
    [(("x", "y"), "field: 9 × 7 sensors"), (("lat", "lon"), "field: 9 × 7 sensors, with x along lat and y along lon")],
)
def test_the_note_on_a_sheet_names_its_axes_only_if_they_are_renamed(names, note):
    assert note in opened(field(*names)).notes


def test_three_dimensions_of_space_are_refused():
    assert_refused(field("x", "y").expand_dims(z=[0.0, 1.0]), "at most two dimensions of space")


def test_plain_arrays_over_a_plane_are_refused():
    assert_refused({"t": T, "x": PLACES, "y": ACROSS, "u": U}, "two dimensions of space, x and y")


@pytest.mark.parametrize("name", ["run", "seed", "load"])
def test_any_other_dimension_holds_realizations(name):
    assert opened(field("x", name)).realizations == 7
