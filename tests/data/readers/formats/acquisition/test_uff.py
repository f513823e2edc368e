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
    file = pyuff.UFF(str(path))
    (getattr(file, "write_datasets", None) or file.write_sets)({**dataset, "x": T[:119], "data": X[:119]})
    assert_holds(opened(path), time=T[:119], tolerance=1e-7, x=X[:119])


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("spaces", [0, 1, 73, 74, 80])
@pytest.mark.parametrize("is_last_line_ended", [False, True])
def test_uff_with_any_line_end_and_any_padding_of_its_delimiters(path, end, spaces, is_last_line_ended):
    raw = function(X, "x") + function(Y, "y", node=2)
    raw = raw.replace(b"    -1\n", b"    -1" + b" " * spaces + b"\n").replace(b"\n", end)
    path.write_bytes(raw if is_last_line_ended else raw.removesuffix(end))
    assert_holds(opened(path), x=X, y=Y)
    assert list(path.parent.iterdir()) == [path]


def test_uff_with_a_space_after_the_delimiter_that_follows_binary_values(path):
    raw = function(X, "x", is_binary=True) + function(Y, "y", node=2, is_binary=True)
    path.write_bytes(raw.replace(b"    -1\n", b"    -1 \n"))
    assert_holds(opened(path), tolerance=1e-7, x=X, y=Y)


def test_uff_behind_a_byte_order_mark(path):
    path.write_bytes(b"\xef\xbb\xbf" + function(X, "x").replace(b"    -1\n", b"    -1 \n"))
    assert_holds(opened(path), x=X)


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


@pytest.mark.parametrize(
    ("name", "unit", "quantity", "channel"),
    [("tip", "V", 12, "tip_tt"), ("tip", "mm", 11, "tip_t"), ("tip (g)", "EU", 11, "tip_t"), ("acc1", "V", 8, "acc1")],
)
def test_uff_ordinates_type_says_what_a_channel_reads(path, name, unit, quantity, channel):
    path.write_bytes(function(X, name, unit=unit, quantity=quantity))
    assert_holds(opened(path), **{channel: X})


def test_uff_force_in_volts_is_no_coordinate(path):
    path.write_bytes(function(X, "x") + function(Y, "y", node=2, unit="V", quantity=13))
    assert_refused(path, r"is a force; give inputs=\[2\]")


def test_uff_negative_direction_changes_the_sign(path):
    path.write_bytes(function(X, direction=-3) + function(Y, node=2, direction=1))
    assert_holds(opened(path), node1z=-X, node2x=Y)


def test_uff_step_of_six_digits_gives_the_true_rate(path):
    path.write_bytes(function(X, step=1000 / 51_200))
    assert opened(path).rate == pytest.approx(51_200, rel=1e-12)


@pytest.mark.parametrize("later", [{"date": "30-Mar-25 10:05:00"}, {"date": "31-Mar-25 10:00:00"}, {"load_case": 2}])
def test_uff_setups_are_not_one_record(path, later):
    first, second = {"date": "30-Mar-25 10:00:00"}, {"date": "30-Mar-25 10:00:00"} | later
    path.write_bytes(function(X, "x", **first) + function(Y, "y", node=2, **second))
    assert_refused(path, r"2 setups.*\(1: x, 2: y\); choose one by its number with sheet=")
    assert_holds(opened(path, sheet="2"), y=Y)
    assert_holds(opened(path, coordinates=["y"]), y=Y)
    assert_refused(path, "2 setups", coordinates=["x", "y"])

    roving = function(X, "x", **first) + function(Y, "y", node=2, **first)
    path.write_bytes(roving + function(-X, "x", **second) + function(-Y, "z", node=3, **second))
    assert_holds(opened(path, coordinates=["x"]), x=[X, -X])
    path.write_bytes(roving + function(-Y, "y", node=2, **second) + function(-X, "x", **second))
    assert_holds(opened(path), x=[X, -X], y=[Y, -Y])


@pytest.mark.parametrize("dates", [("30-Mar-25 10:00:59", "30-Mar-25 10:01:00"), ("left sensor", "right sensor")])
def test_uff_channels_of_one_setup_may_be_written_in_turn(path, dates):
    path.write_bytes(function(X, "x", date=dates[0]) + function(Y, "y", node=2, date=dates[1]))
    assert_holds(opened(path), x=X, y=Y)


@pytest.mark.parametrize(
    ("in_metre", "own", "direction", "size", "unit"),
    [
        (1000, "NONE", 3, 1, "mm/s²"),
        (39.37007874, "NONE", 3, 1, "in/s²"),
        (250, "NONE", 3, 1 / 250, "m/s²"),
        (1000, "NONE", 4, 1, "rad/s²"),
        (1000, "g", 3, 9.80665, "m/s²"),
    ],
)
def test_uff_dataset_164_gives_the_units(path, in_metre, own, direction, size, unit):
    system = f"    -1\n   164\n{9:10}{'own':20}{2:10}\n{in_metre:25.17E}{1000:25.17E}{1:25.17E}\n{0:25.17E}\n    -1\n"
    response = function(X, "x", unit=own, quantity=12, direction=direction)
    path.write_bytes(system.replace("E+", "D+").encode() + response + function(Y, "force", unit="NONE", quantity=13))
    recording = opened(path, inputs=["force"])
    assert_holds(recording, x_tt=size * X, force=Y / 1000)
    assert (recording.units["x_tt"], recording.units["force"]) == (unit, "N")
