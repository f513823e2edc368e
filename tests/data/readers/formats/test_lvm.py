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
    assert any("may be rounded by 0.05 %" in note for note in opened(path).notes)
    path.write_bytes(path.read_bytes().replace(str(X[50]).encode(), b"0.1x"))
    assert_refused(path, "'0.1x' among its data is not a number")
