"""MATLAB's files."""

import struct

import numpy as np
import pytest
import scipy.io
from format_samples import T, X, Y, assert_holds, assert_refused, opened, save_version_7, save_version_7_3

VERSIONS = pytest.mark.parametrize("save", [save_version_7, save_version_7_3])


@VERSIONS
@pytest.mark.parametrize(("own", "shared"), [({"t": T}, {}), ({"fs": 50}, {}), ({}, {"fs": 50}), ({}, {"t": T})])
def test_an_array_of_structs_holds_runs(path, save, own, shared):
    save(path, {"runs": [{"x": X, "note": "left", **own}, {"x": Y, "note": "right", **own}], **shared})
    assert_holds(opened(path), x=[X, Y])


@VERSIONS
def test_runs_keep_their_own_rates(path, save):
    save(path, {"runs": [{"x": X, "fs": 50}, {"x": Y[:80], "fs": 100}]})
    first, second = opened(path).batches()
    assert (first.time, second.time) == (pytest.approx(T), pytest.approx(T[:80] / 2))
    assert second.signals["x"][0] == pytest.approx(Y[:80])


def test_cells_hold_runs(path):
    cells = np.empty((2, 2), object)
    cells[0, 0], cells[0, 1], cells[1, 0], cells[1, 1] = T, T, X, Y
    save_version_7(path, {"t": cells[0], "x": cells[1]})
    assert_holds(opened(path), x=[X, Y])


@VERSIONS
def test_simulinks_structs_hold_channels(path, save):
    save(path, {"time": T, "signals": [{"values": X, "label": "x"}, {"values": Y, "label": "y"}]})
    assert_holds(opened(path), x=X, y=Y)


@VERSIONS
def test_text_and_objects_are_no_signals(path, save):
    save(path, {"fs": 50, "x": X, "note": "Second release. " * 20, "letters": "a" * 120, "day": ("datetime",)})
    assert_holds(opened(path), x=X)


@VERSIONS
def test_complex_numbers_and_objects_are_named(path, save):
    save(path, {"t": T, "x": X, "spectrum": np.fft.fft(X)})
    assert_refused(path, "spectrum holds complex numbers")
    assert_holds(opened(path, coordinates=["x"]), x=X)
    save(path, {"log": ("timetable",), "masses": np.array([1.0, 2.0])})
    assert_refused(path, r"MATLAB objects \(log\).*table2array")


def test_a_wrong_type_code_does_not_crash_scipy(path):
    scipy.io.savemat(path, {"t": T, "x": X}, appendmat=False)
    doubles = struct.pack("<II", 9, X.nbytes)
    path.write_bytes(path.read_bytes().replace(doubles, struct.pack("<II", 200, X.nbytes)))
    assert_refused(path, "damaged: an array's values are of no known type")


def cells_of(rows):
    cells = np.empty((len(rows), len(rows[0])), object)
    for place in np.ndindex(cells.shape):
        cells[place] = rows[place[0]][place[1]]
    return cells


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize(
    ("rows", "signals"),
    [
        ([[T, X]], {"x": X}),
        ([[T, X], [T, Y], [T, -X]], {"x": [X, Y, -X]}),
        ([[X, T, "left"], [Y, T, "right"]], {"x": [X, Y]}),
        ([[T, X, Y], [T, Y, X]], {"x1": [X, Y], "x2": [Y, X]}),
        ([[T, np.array([X, Y])], [T, np.array([Y, X])]], {"x1": [X, Y], "x2": [Y, X]}),
        ([["time (ms)", "tip (m/s)"], [1000 * T, X]], {"tip_t": X}),
    ],
)
def test_cells_of_times_and_values(path, rows, signals, is_transposed):
    save_version_7(path, {"x": cells_of(rows).T if is_transposed else cells_of(rows)})
    assert_holds(opened(path), **signals)


@VERSIONS
def test_rows_beside_one_force_are_channels(path, save):
    save(path, {"fs": 50, "acc": np.array([X, Y]), "F": X * Y})
    assert_holds(opened(path, inputs=["F"]), x1_tt=X, x2_tt=Y, F=X * Y)
    assert_holds(opened(path, inputs=["F"], accelerations=["acc"]), x1_tt=X, x2_tt=Y, F=X * Y)
    save(path, {"t": T, "x": np.array([X, Y])})
    assert_holds(opened(path), x=[X, Y])


def test_rows_of_python_arrays_beside_one_force_are_said_to_be_runs():
    recording = opened({"t": T, "x": np.array([X, Y]), "F": X * Y}, inputs=["F"])
    assert recording.realizations == 2
    assert any("read as runs that share F" in note for note in recording.notes)
