"""NetCDF files."""

import os
import pickle

import netCDF4
import numpy as np
import pytest
import xarray as xr
from format_samples import GAPPED, T, X, Y, assert_holds, assert_refused, opened, save_netcdf

from stochlag.data.readers import datasets

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("kind", ["f8", "f4", "i2"])
def test_cells_that_were_never_written_are_missing(path, form, kind):
    save_netcdf(path, form, length=150, kind=kind, written=100)
    assert_holds(opened(path), tolerance=6e-5, x=np.r_[X[:100], np.full(20, np.nan)])


@pytest.mark.parametrize(
    "valid", [{"valid_range": [-9500, 9500]}, {"valid_min": -9500, "valid_max": 9500}, {"valid_range": [-0.95, 0.95]}]
)
def test_what_is_outside_the_valid_range_is_missing(path, valid):
    counts = np.round(1e4 * X).astype("i2")
    counts[30:32] = 20_000, -20_000
    xr.Dataset({"x": ("time", counts, {"scale_factor": 1e-4, **valid})}, {"time": T}).to_netcdf(path)
    for source in (path, xr.load_dataset(path, engine="netcdf4")):
        assert_holds(opened(source), tolerance=6e-5, x=GAPPED)


def test_groups_are_found_and_inherit_their_clock(path):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 120)
        file.createVariable("time", "f8", "time")[:] = T
        file.createVariable("bench/first/x", "f8", "time")[:] = X
    assert_holds(opened(path), x=X)
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("bench/second/x", "f8", "time")[:] = Y
    assert_refused(path, "several groups hold data")
    assert_refused(path, "did you mean 'bench/second'", sheet="bench/secnd")
    assert_holds(opened(path, sheet="bench/second"), x=Y)


def test_a_dataset_may_state_its_rate(path):
    xr.Dataset({"x": ("time", X)}, attrs={"sample_rate": 50}).to_netcdf(path)
    assert_holds(opened(path), x=X)


@pytest.mark.parametrize("form", CLASSIC)
@pytest.mark.parametrize("length", [120, None])
def test_a_truncated_classic_file_is_refused(path, form, length):
    save_netcdf(path, form, length, kind="i2")
    assert_holds(opened(path), tolerance=6e-5, x=X)
    os.truncate(path, path.stat().st_size - 3)
    assert_refused(path, "truncated.*header calls for")


def test_a_long_record_is_unpacked_a_piece_at_a_time(path, monkeypatch):
    monkeypatch.setattr(datasets, "_LONGEST_WHOLE", 50)
    monkeypatch.setattr(datasets, "_LONGEST_PIECE", 40)
    save_netcdf(path, "NETCDF4", length=150, kind="i2")
    pieces = [pickle.loads(pickle.dumps(loader))() for loader in opened(path).loaders]  # as Dask sends them
    assert len(pieces) == 3
    assert np.concatenate([piece.signals["x"][0] for piece in pieces]) == pytest.approx(X, abs=6e-5)
