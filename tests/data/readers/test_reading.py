"""One swing from every kind of source, its records and its clock, and what is never opened."""

import gzip
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from format_samples import opened
from swing import T, X, assert_is_the_swing

from stochlag import StochlagError
from stochlag.data.readers import size_limits


def workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["run 3"]}).to_excel(book, sheet_name="About")
        pd.DataFrame({"Time (s)": T, "x": X}).to_excel(book, startrow=2, startcol=1, index=False)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/t"], file["run/x"] = 1000 * T, X
        file["run/t"].attrs["units"] = "ms"


def matlab_hdf5(path):
    """Version 7.3: HDF5 behind a header, with the axes reversed and text as integers."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["data"], file["note"] = np.array([T, X]), np.array([[ord(letter)] for letter in "run 3"], np.uint16)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


DATASET = xr.Dataset({"x": ("time", X)}, {"time": T})
FILES = {
    "a.xlsx": workbook,
    "a.h5": hdf5,
    "a.mat": lambda path: scipy.io.savemat(path, {"t": T[:, None], "x": X[None]}),
    "struct.mat": lambda path: scipy.io.savemat(path, {"run": {"x": X, "fs": 50}}),
    "hdf5.mat": matlab_hdf5,
    "a.npz": lambda path: np.savez(path, t=T, x=X),
    "a.npy": lambda path: np.save(path, np.column_stack([T, X])),
    "a.parquet": lambda path: pd.DataFrame({"x": X}, pd.Index(T, name="t")).to_parquet(path),
    "a.nc": DATASET.to_netcdf,
    "a.zarr": lambda path: DATASET.to_zarr(path, consolidated=False),
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(DATASET.to_dataframe().to_csv().encode())),
}


@pytest.mark.parametrize("name", FILES)
def test_formats(name, tmp_path):
    FILES[name](tmp_path / name)
    assert_is_the_swing(opened(tmp_path / name), "x")


def test_thousands_with_unbreakable_spaces_in_a_sheet(tmp_path):
    cells = [f"{1e5 * x:,.1f}".replace(",", "\xa0").replace(".", ",") for x in X]
    pd.DataFrame({"t": T, "x": cells}).to_excel(tmp_path / "a.xlsx", index=False)
    assert_is_the_swing(opened(tmp_path / "a.xlsx", scale=1e-5), "x")


def test_a_typographic_minus_in_a_sheet(tmp_path):
    pd.DataFrame({"t": T, "x": [str(x).replace("-", "−") for x in X]}).to_excel(tmp_path / "a.xlsx", index=False)
    assert_is_the_swing(opened(tmp_path / "a.xlsx"), "x")


@pytest.mark.parametrize(
    "source",
    [DATASET, DATASET["x"], DATASET.to_dataframe(), {"t": T, "x": X}, np.column_stack([T, X])],
    ids=lambda value: type(value).__name__,
)
def test_objects(source):
    assert_is_the_swing(opened(source), "x")


def test_a_rounded_clock_is_evened_and_a_jittered_one_is_not():
    time = np.arange(3000) / 30
    assert np.ptp(np.diff(opened({"t": time.round(3), "x": np.sin(time)}).loaders[0]().time)) < 1e-9
    time += np.random.default_rng(0).uniform(-0.004, 0.004, 3000)
    assert opened({"t": time.round(3), "x": np.sin(time)}).loaders[0]().time == pytest.approx(time - time[0], abs=1e-3)


def test_records_by_label_by_a_restarted_clock_and_by_item():
    twice = pd.concat([pd.DataFrame({"t": T, "x": X, "run": k}) for k in "ab"])
    for source in (twice.sort_values("t"), twice[["t", "x"]], [DATASET, DATASET]):
        assert [row.tolist() for batch in opened(source).batches() for row in batch.signals["x"]] == [X.tolist()] * 2


def test_dropped_frames_keep_their_place():
    frames = np.r_[0:50, 60:130]
    assert opened(pd.DataFrame({"frame": frames, "x": X}), rate=10).loaders[0]().time == pytest.approx(frames / 10)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"x": 1}]), allow_pickle=True)
    np.savez(tmp_path / "a.npz", x=np.array([{"x": 1}]))
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(X))
    for name in ("a.npy", "a.npz", "a.pkl"):
        with pytest.raises(StochlagError, match="runs code"):
            opened(tmp_path / name)


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "MOST_BYTES", 10_000)
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros(10_000))
    with pytest.raises(StochlagError, match="once unpacked"):
        opened(tmp_path / "a.npz")


def test_a_store_with_a_missing_chunk_is_refused(tmp_path):
    DATASET.assign_attrs(stochlag_format=1).chunk(40).to_zarr(tmp_path / "a.zarr", consolidated=False)
    (tmp_path / "a.zarr/x/c/1").unlink()
    with pytest.raises(StochlagError, match="lacks 1 of the 3 chunks of x"):
        opened(tmp_path / "a.zarr")
