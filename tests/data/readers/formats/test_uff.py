"""Universal files."""

import numpy as np
import pytest
import pyuff
from format_samples import T, X, Y, assert_holds, assert_refused, function, opened, save_uff


@pytest.mark.parametrize("is_binary", [False, True])
def test_uff_gives_its_clock_names_and_units(path, is_binary):
    save_uff(path, is_binary)
    before = path.read_bytes()
    recording = opened(path)
    assert_holds(recording, tolerance=1e-7, x=X, y=Y)
    assert recording.units == {"x": "mm", "y": "mm", "time": "s"}
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_as_pyuff_writes_it(path, binary):
    place = {"rsp_node": 1, "rsp_dir": 3, "ref_node": 1, "ref_dir": 3}
    kinds = {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 8, "orddenom_spec_data_type": 0}
    dataset = {"type": 58, "binary": binary, "func_type": 1, "id1": "x", "abscissa_spacing": 1, **place, **kinds}
    pyuff.UFF(str(path)).write_sets({**dataset, "x": T[:119], "data": X[:119]})
    assert_holds(opened(path), time=T[:119], tolerance=1e-7, x=X[:119])


def test_uff_nodes_name_channels_and_a_spectrum_is_left_out(path):
    path.write_bytes(function(X, "Time") + function(Y, "Time", node=2) + function(X**2, "Power", kind=2))
    assert_holds(opened(path), node1z=X, node2z=Y)
    path.write_bytes(function(X**2, "Power", kind=2))
    assert_refused(path, "no time response")


def test_uff_repeats_are_records_and_stamps_may_be_uneven(path):
    stamps = 1000 * T + np.random.default_rng(0).integers(8, size=120)
    path.write_bytes(function(X, "x", stamps=stamps) + function(Y, "x", stamps=stamps))
    assert_holds(opened(path), time=(stamps - stamps[0]) / 1000, x=[X, Y])


def test_uff_states_an_acceleration_without_a_unit(path):
    path.write_bytes(function(X, "tip", unit="NONE", quantity=12))
    assert_holds(opened(path), tip_tt=X)
