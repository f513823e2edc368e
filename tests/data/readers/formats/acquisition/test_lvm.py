"""LabVIEW's LVM files."""

import os
import pickle

import numpy as np
import pytest
from format_samples import T, X, Y, assert_holds, assert_refused, opened, save_lvm


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(("separator", "decimal"), [("\t", "."), ("\t", ","), (",", ".")])
def test_lvm_gives_its_clock_names_and_units(path, x_columns, separator, decimal):
    save_lvm(path, x_columns, separator, decimal, starts=(0.0, 0.8, 1.6))
    recording = opened(path)
    assert_holds(recording, x=X, y=Y)
    assert recording.units == {"x": "mm", "y": "rad", "time": "s"}


@pytest.mark.parametrize("x_columns", ["No", "One"])
def test_lvm_segments_that_start_again_are_records(path, x_columns):
    save_lvm(path, x_columns, starts=(0.0, 0.0))
    assert_holds(opened(path), time=T[:60], x=X.reshape(2, 60), y=Y.reshape(2, 60))


def test_lvm_may_lack_its_last_line_end_but_no_digit(path):
    save_lvm(path)
    path.write_bytes(path.read_bytes().rsplit(b"\r\n", 3)[0] + b"\r\n\t0.25\t45.000\r\n\t0.50\t90.000")
    assert_holds(opened(path), x=np.r_[X[:-2], 0.25, 0.5], y=np.r_[Y[:-2], np.pi / 4, np.pi / 2])
    os.truncate(path, path.stat().st_size - 1)
    assert_refused(path, "truncated")


def test_lvm_neither_loads_nor_writes_a_pickle(path):
    save_lvm(path)
    assert_holds(opened(path), x=X, y=Y)
    assert list(path.parent.iterdir()) == [path]
    path.with_suffix(".pkl").write_bytes(pickle.dumps({"Segments": 0}))
    assert_holds(opened(path), x=X, y=Y)


def test_lvm_tells_of_a_rounded_step_and_refuses_a_spoiled_cell(path):
    save_lvm(path, step=0.000977)
    assert any("may be rounded by 0.05 %, and is taken for 1/1024 s" in note for note in opened(path).notes)
    path.write_bytes(path.read_bytes().replace(str(X[50]).encode(), b"0.1x"))
    assert_refused(path, "'0.1x' among its data is not a number")


def save_segments(path, x_columns, *segments):
    """Each segment is its header's rows by their keys, and its rows of cells."""
    lines = ["LabVIEW Measurement\t", "Separator\tTab", f"X_Columns\t{x_columns}", "***End_of_Header***\t"]
    for header, rows in segments:
        names = header.pop("names")
        lines += ["\t", f"Channels\t{len(names)}" + "\t" * len(names)]
        lines += ["\t".join([key, *map(str, cells), ""]) for key, cells in header.items()]
        lines += ["***End_of_Header***\t", "\t".join(["X_Value", *names, "Comment"])]
        lines += ["\t".join(map(str, row)) for row in rows]
    path.write_text("\n".join([*lines, ""]))


def printed(seconds):
    return f"{seconds:.6E}" if 0 < seconds < 1e-4 else f"{seconds:.6f}"


@pytest.mark.parametrize("rate", [50, 51_200 / 31, 51_200])
@pytest.mark.parametrize("is_slow_first", [False, True])
@pytest.mark.parametrize("length", [120, 40])
def test_lvm_slower_channel_keeps_its_own_step_beside_one_column_of_times(path, rate, is_slow_first, length):
    order = slice(None, None, -1 if is_slow_first else 1)
    header = {"names": "xy", "Samples": [length, length // 2], "X0": [0, 0]}
    header["Delta_X"] = [printed(1 / rate), printed(2 / rate)]
    slow = [cell for part in Y.reshape(-1, length) for cell in [*part[::2], *[""] * (length // 2)]]
    rows = [[printed(k / rate), *[X[k], slow[k]][order]] for k in range(120)]
    save_segments(path, "One", ({key: cells[order] for key, cells in header.items()}, rows))
    (batch,) = opened(path).batches()
    assert batch.time == pytest.approx(np.arange(120) / rate, abs=2e-7)
    assert batch.signals["y"][0] == pytest.approx(np.where(np.arange(120) % 2, np.nan, Y), nan_ok=True)


def test_lvm_prints_the_true_rate_of_a_short_record(path):
    header = {"names": ["x"], "Samples": [11], "X0": [0], "Delta_X": ["1.953125E-5"]}
    save_segments(path, "One", (header, [[printed(k / 51_200), X[k]] for k in range(11)]))
    assert opened(path).notes[-1].endswith("51200 a second")


@pytest.mark.parametrize("rate", [50, 1024, 10_000, 51_200, 2_000_000])
@pytest.mark.parametrize(("lost", "records"), [(0, 1), (1, 2)])
def test_lvm_gap_of_one_sample_is_seen_at_any_rate(path, rate, lost, records):
    rows = [["", x] for x in np.tile(X, 20)]
    starts = (0, (len(rows) + lost) / rate)
    headers = [{"names": ["x"], "X0": [f"{start:.16E}"], "Delta_X": [printed(1 / rate)]} for start in starts]
    save_segments(path, "No", *((header, rows) for header in headers))
    assert opened(path).realizations == records


def test_lvm_unit_wins_over_brackets_in_a_name(path):
    header = {"names": ["Response (Trigger)"], "Y_Unit_Label": ["m/s^2"], "X0": [0], "Delta_X": [0.02]}
    save_segments(path, "No", (header, [["", x] for x in X]))
    assert_holds(opened(path), Response_tt=X)
