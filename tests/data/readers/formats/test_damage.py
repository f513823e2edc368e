"""Files of every format that are truncated, damaged or too large."""

import h5py
import numpy as np
import pandas as pd
import pytest
from format_samples import (
    COUNTS,
    T,
    X,
    Y,
    assert_refused,
    opened,
    peer_record,
    save_lvm,
    save_netcdf,
    save_seismic,
    save_tdms,
    save_uff,
    save_version_7,
    save_version_7_3,
    save_wav,
    trace,
    volume_2,
)

from stochlag import StochlagError
from stochlag.data.readers import size_limits


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/x"], file["run/fs"] = X, 50


def save_with(write):
    def save(path):
        with path.open("wb") as file:
            write(file)

    return save


SAVERS = {
    "wav": save_wav,
    "lvm": save_lvm,
    "tdms": save_tdms,
    "uff": save_uff,
    "binary uff": lambda path: save_uff(path, is_binary=True),
    "peer": lambda path: path.write_text(peer_record(X)),
    "csmip": lambda path: path.write_text(volume_2({1: X}).rpartition("/&")[0]),
    "miniseed": lambda path: save_seismic(path, trace(COUNTS), reclen=512),
    "sac": lambda path: save_seismic(path, trace(X), form="SAC"),
    "classic netcdf": save_netcdf,
    "netcdf": lambda path: save_netcdf(path, "NETCDF4"),
    "hdf5": save_hdf5,
    "matlab": lambda path: save_version_7(path, {"runs": [{"t": T, "x": X}, {"t": T, "x": Y}]}),
    "matlab 7.3": lambda path: save_version_7_3(path, {"runs": [{"t": T, "x": X}, {"t": T, "x": Y}]}),
    "npy": save_with(lambda file: np.save(file, np.column_stack([T, X]))),
    "npz": save_with(lambda file: np.savez(file, t=T, x=X)),
    "parquet": pd.DataFrame({"t": T, "x": X}).to_parquet,
    "xlsx": save_with(lambda file: pd.DataFrame({"t": T, "x": X}).to_excel(file, index=False)),
}


@pytest.mark.parametrize("form", SAVERS)
def test_a_truncated_file_is_refused(path, form):
    SAVERS[form](path)
    whole = path.read_bytes()
    for share in (0.31, 0.62, 0.83, 0.99):
        path.write_bytes(whole[: int(share * len(whole))])
        assert_refused(path, "truncated")


@pytest.mark.parametrize("form", SAVERS)
def test_the_limit_on_cells_holds(path, form, monkeypatch):
    SAVERS[form](path)
    monkeypatch.setattr(size_limits, "MOST_CELLS", 100)
    assert_refused(path, "cells, and the limit is")


@pytest.mark.parametrize("form", SAVERS)
def test_a_damaged_file_is_read_or_clearly_refused(path, form):
    SAVERS[form](path)
    whole = np.frombuffer(path.read_bytes(), "u1")
    rng = np.random.default_rng(0)
    for trial in range(20):
        damaged = whole[: rng.integers(1, len(whole))].copy() if trial % 4 == 0 else whole.copy()
        reach = min(len(damaged), 700) if trial % 2 else len(damaged)  # a header is where the sizes are
        damaged[rng.integers(reach, size=3)] ^= rng.integers(1, 256, size=3, dtype="u1")
        copy = path.with_name(f"copy{trial}")
        copy.write_bytes(damaged.tobytes())
        try:
            batches = list(opened(copy).batches())
        except StochlagError as error:
            assert "\n" not in str(error)
        else:
            assert all((np.diff(batch.time) > 0).all() for batch in batches)
