"""pandas' frames and NumPy's arrays."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from format_samples import GAPPED, T, X, Y, assert_holds, assert_refused, opened

from stochlag.data.readers.arrays import arrange_arrays
from stochlag.data.readers.tables import records
from stochlag.settings import Settings


@pytest.mark.parametrize("index", [np.arange(120) * 2, np.arange(120) / 7, pd.date_range("2025", periods=120)])
def test_an_index_with_no_name_does_not_displace_the_time(path, index):
    pd.DataFrame({"t": T, "x": X}, index).to_parquet(path)
    assert_holds(opened(path), x=X)


@pytest.mark.parametrize("names", [["run", None], [None, None]])
def test_joined_frames_are_records(path, names):
    runs = [pd.DataFrame({"t": T, "x": values}) for values in (X, Y)]
    pd.concat(runs, keys=[1, 2], names=names).to_parquet(path)
    assert_holds(opened(path), x=[X, Y])


def test_an_index_with_no_name_is_the_time_only_if_it_counts_no_rows():
    assert_holds(opened(pd.Series(X, T, name="x")), x=X)
    assert_refused(pd.Series(X, np.arange(120.0), name="x"), "rate=")


@pytest.mark.parametrize("stored", [np.nan_to_num(GAPPED, nan=-999), np.nan_to_num(1e5 * GAPPED).round().astype("i4")])
def test_a_masked_value_is_missing(stored):
    table = arrange_arrays({"t": T, "x": np.ma.array(stored, mask=np.isnan(GAPPED))}, Settings.of())
    expected = np.where(np.isnan(GAPPED), np.nan, stored)
    assert_holds(records.read_table(table, Settings.of()).recording, x=expected)


@pytest.mark.parametrize("holder", [dict, pd.DataFrame, lambda arrays: xr.Dataset.from_dataframe(pd.DataFrame(arrays))])
def test_time_in_a_narrow_integer_does_not_overflow(holder):
    stamps = (np.arange(120) * 500 - 30_000).astype("i2")
    assert_holds(opened(holder({"t_ms": stamps, "x": X}), time="t_ms"), time=25 * T, x=X)
