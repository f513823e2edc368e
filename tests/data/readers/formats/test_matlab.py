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
