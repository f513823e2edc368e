"""Users' zarr stores."""

import os

import numpy as np
import pytest
import xarray as xr
import zarr
from format_samples import GAPPED, T, X, Y, assert_holds, assert_refused, opened


@pytest.mark.parametrize(("version", "layout"), [(2, {}), (3, {}), (3, {"shards": (40,)})])
def test_a_users_store_may_omit_chunks_and_be_sharded(path, version, layout):
    padded = np.r_[X[:70], np.full(50, np.nan)]
    encoding = {"x": {"chunks": (20,), **layout}}
    xr.Dataset({"x": ("time", padded)}, {"time": T}).to_zarr(
        path, consolidated=False, zarr_format=version, encoding=encoding
    )
    recording = opened(path)
    assert_holds(recording, x=padded)
    assert any("not in the store, and read as missing" in note for note in recording.notes)


@pytest.mark.parametrize("is_labelled", [True, False])
def test_a_fill_of_zero_is_a_reading_and_any_other_is_missing(path, is_labelled):
    resting = np.r_[np.zeros(40), Y[40:]]
    group = zarr.open_group(path, mode="w", zarr_format=2).create_group("bench")
    for name, values, fill in (("time", T, 0), ("y", resting, 0), ("x", np.nan_to_num(GAPPED, nan=-99), -99)):
        array = group.create_array(name, data=values, chunks=(20,), fill_value=fill)
        if is_labelled:
            array.attrs["_ARRAY_DIMENSIONS"] = ["time"]
    assert_holds(opened(path), x=GAPPED, y=resting)


def test_a_store_of_one_array(path):
    zarr.save_array(path, np.column_stack([T, X]))
    assert_holds(opened(path), x=X)


def test_a_damaged_chunk_of_time_is_refused(path):
    xr.Dataset({"x": ("time", X)}, {"time": T}).to_zarr(path, consolidated=False)
    os.truncate(path / "time/c/0", 50)
    assert_refused(path, "cannot be read")


def test_pickles_in_a_stores_group_are_refused(path):
    zarr.open_group(path, mode="w", zarr_format=2).create_group("bench").create_array("x", data=X)
    about = path / "bench/x/.zarray"
    about.write_text(about.read_text().replace('"filters": null', '"filters": [{"id": "pickle"}]'))
    assert_refused(path, "runs code")


def test_a_fill_of_zero_beside_an_offset_is_missing_as_xarray_reads_it(path):
    encoding = {"x": {"dtype": "u2", "scale_factor": 1e-4, "add_offset": -2.0, "_FillValue": 0}}
    xr.Dataset({"x": ("time", GAPPED)}, {"time": T}).to_zarr(path, consolidated=False, zarr_format=2, encoding=encoding)
    by_xarray = xr.open_zarr(path, consolidated=False)["x"].values
    assert np.isnan(by_xarray).sum() == 2
    assert_holds(opened(path), x=by_xarray)
