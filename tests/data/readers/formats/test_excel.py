"""Excel's times."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from format_samples import X, opened


@pytest.mark.parametrize("rate", [50, 800, 2048, 10_000])
@pytest.mark.parametrize("kind", ["date and time", "time of day"])
def test_excels_times_keep_their_microseconds(path, rate, kind):
    time = np.r_[0:60, 65:125] / rate  # a gap, which no guess of an even clock would keep
    start = datetime.datetime(2025, 3, 30, 23, 59, 59, 995_200)
    book = openpyxl.Workbook()
    book.active.append(["Bench 2"])
    book.active.append([None, "when", "x"])
    for seconds, x in zip(time, X, strict=True):
        stamp = start + datetime.timedelta(seconds=seconds)
        book.active.append([None, stamp.time() if kind == "time of day" else stamp, x])
    book.save(path)
    (batch,) = opened(path).batches()
    assert batch.time == pytest.approx(time, abs=3e-7)
    assert batch.signals["x"][0] == pytest.approx(X)


def test_a_fast_clock_that_was_saved_in_milliseconds_is_evened(path):
    time = np.arange(120) / 2300
    stamps = pd.Timestamp("2025-03-30 12:00") + pd.to_timedelta(np.round(1000 * time), "ms")
    pd.DataFrame({"when": stamps, "x": X}).to_excel(path.with_suffix(".xlsx"), index=False)
    (batch,) = opened(path.with_suffix(".xlsx")).batches()
    assert batch.time == pytest.approx(time, abs=1e-4)
