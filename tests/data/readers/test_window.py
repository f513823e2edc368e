"""window=[start,end] keeps a part of each record."""

import numpy as np
import pandas as pd
import pytest
import scipy.io.wavfile
import xarray as xr
from simulated import duffing

from stochlag import StochlagError
from stochlag.data.readers import datasets
from stochlag.data.readers.reading import read
from stochlag.settings import Settings, parse_overrides
from stochlag.simulation.ensemble import write_ensemble

T = np.arange(120) * 0.1  # with rounding errors, as in 0.30000000000000004
X = np.cos(T)
DATES = pd.Timestamp("2025-03-01") + pd.to_timedelta(100 * np.arange(120), "ms")


def opened(source, window, **settings):
    return read(source, Settings.of({"window": window} | settings))


def assert_is_part(recording, rows=slice(3, 61), epoch=None):
    for batch in recording.batches():
        assert batch.signals["x"][0] == pytest.approx(X[rows])
        assert batch.time == pytest.approx(T[rows] - T[rows][0], abs=1e-6)
    assert recording.samples == recording.realizations * len(T[rows])
    assert any(note.startswith("window: only") for note in recording.notes)
    if epoch is not None:
        assert recording.epoch == pytest.approx(epoch)


@pytest.mark.parametrize("holder", [pd.DataFrame, lambda columns: pd.DataFrame(columns).set_index("t").to_xarray()])
@pytest.mark.parametrize(
    ("stamps", "window", "settings", "epoch"),
    [
        (T, [0.3, 6], {}, 0.3),
        (T.astype(np.float32), [0.3, 6], {}, 0.3),
        (5000 + 100 * np.arange(120), [5300, 11000], {"units": {"t": "ms"}}, 5.3),
        (DATES, [0.3, 6], {}, None),
        (7 + T, [0.3, 6], {"rate": 10}, 0.3),
    ],
    ids=["seconds", "single precision", "milliseconds", "dates", "rate"],
)
def test_the_ends_are_times_as_the_file_shows_them(holder, stamps, window, settings, epoch):
    assert_is_part(opened(holder({"t": stamps, "x": X}), window, **settings), epoch=epoch)


def test_an_end_may_be_open_or_beyond_the_record():
    assert_is_part(read({"t": T, "x": X}, Settings.of(parse_overrides(["window=[6,null]"]))), slice(60, None))
    assert_is_part(opened({"t": T, "x": [X, X]}, [-5, 6]), slice(61))


def test_a_file_with_only_a_rate(tmp_path):
    scipy.io.wavfile.write(tmp_path / "a.wav", 10, X)
    assert_is_part(opened(tmp_path / "a.wav", [0.3, 6]))


def test_channels_on_their_own_clocks_keep_the_unit():
    table = pd.DataFrame({"t1 (ms)": 1000 * T, "x": X, "t2 (ms)": 2000 * T, "y": np.sin(T)})
    assert_is_part(opened(table, [300, 6000]))


def test_it_applies_to_each_run_and_to_its_condition():
    runs = [pd.DataFrame({"run": k, "t": T + 50 * (k == 2), "x": X, "load": k * (T > 0.2)}) for k in (1, 2, 3)]
    recording = opened(pd.concat(runs), [0.3, 6], conditions=["load"])
    assert_is_part(recording)
    assert next(recording.batches()).signals["load"][:, 0].tolist() == [1, 3]
    assert "leaves 2 of the 3 records" in "\n".join(recording.notes)


def test_the_workflow_s_own_store(tmp_path):
    write_ensemble(duffing(realizations=2, duration=2, step=0.1), 0, tmp_path / "a.zarr")
    (batch,) = opened(tmp_path / "a.zarr", [0.5, 1]).batches()
    assert np.array_equal(batch.signals["x"], xr.open_zarr(tmp_path / "a.zarr", consolidated=False)["x"][:, 5:11])


def test_a_window_that_is_read_in_pieces(monkeypatch):
    monkeypatch.setattr(datasets, "_LONGEST_WHOLE", 30)
    monkeypatch.setattr(datasets, "_LONGEST_PIECE", 30)
    first, second = opened(xr.Dataset({"x": ("time", X)}, {"time": T}), [0.3, 6]).batches()
    assert np.r_[first.signals["x"][0], second.signals["x"][0]] == pytest.approx(X[3:61])
    assert np.r_[first.time, second.time] == pytest.approx(T[:58])


@pytest.mark.parametrize(
    "source", [{"t (ms)": T, "x": X}, xr.Dataset({"x": ("t", X)}, {"t": ("t", T, {"units": "ms"})})]
)
def test_a_window_outside_the_record_is_refused(source):
    with pytest.raises(StochlagError, match=r"window: .* choose one within 0 to 11\.9 ms"):
        opened(source, [20, 30])


@pytest.mark.parametrize(
    "text", ["5", "12", "[5]", "[1,2,3]", "[a,b]", "[6,2]", "[2,2]", "[nan,2]", "[[1],2]", "{1:2,3:4}"]
)
def test_a_bad_window_gets_one_line(text):
    with pytest.raises(StochlagError, match=r"^window: .*window=\[10,60\][^\n]*$"):
        Settings.of(parse_overrides([f"window={text}"]))
