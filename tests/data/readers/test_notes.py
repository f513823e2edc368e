"""The lines that say how a file was read."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from format_samples import T, X, Y, opened

from stochlag.settings import parse_overrides


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame({"time": T, "x": X}),
        pd.DataFrame({"x": X, "Elapsed time": T}),
        pd.DataFrame({"t (zorks)": T, "x": X}),
        np.column_stack([T, X]),
        {"t": T, "x": np.array([X, Y])},
        xr.Dataset({"x": ("t", X)}, {"t": T}),
        xr.Dataset({"x": ("sample", X), "clock": ("sample", T)}),
    ],
    ids=["a word", "two words", "an unknown unit", "no header", "runs", "a coordinate", "a variable"],
)
def test_the_setting_that_is_offered_for_a_time_with_no_unit_works_as_it_is_printed(source):
    (note,) = (note for note in opened(source).notes if note.startswith("time:"))
    mended = opened(source, **parse_overrides([note.split()[-1]]))
    assert mended.units["time"] == "s"
    assert not any("units=" in note for note in mended.notes)


def test_only_a_column_of_the_file_is_said_to_tell_records_apart():
    labelled = pd.concat([pd.DataFrame({"t": T, "x": X, "run": run}) for run in "ab"])
    assert "records: told apart by column 3" in opened(labelled).notes
    side_by_side = opened(pd.DataFrame({"t run 1": T, "x run 1": X, "t run 2": T, "x run 2": Y}))
    assert side_by_side.realizations == 2
    assert not any("told apart" in note for note in side_by_side.notes)


@pytest.mark.parametrize(("rate", "printed"), [(2.5e6, "2500000"), (610.3515625, "610.352"), (0.05, "0.05")])
def test_a_rate_is_printed_as_a_plain_number(rate, printed):
    assert opened(X, rate=rate).notes[-1] == f"1 record of 120 samples, {printed} a second"
