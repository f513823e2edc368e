"""HDF5 files."""

import h5py
import numpy as np
import pytest
from format_samples import GAPPED, T, X, Y, assert_holds, assert_refused, opened


def test_a_compound_table_with_big_endian_numbers_behind_a_user_block(path):
    table = np.zeros(120, [("t", ">u2"), ("x", ">f8"), ("state", "S4")])
    table["t"], table["x"], table["state"] = np.round(1000 * T), np.degrees(X), b"ok"
    with h5py.File(path, "w", userblock_size=4096) as file:
        file["log"] = table
        file["log"].attrs["units"] = ["ms", "deg", ""]
    with path.open("r+b") as file:
        file.write(b"t,x\n0,1\n")
    assert_holds(opened(path), x=X)


@pytest.mark.parametrize("names", [("first", "second"), ("run2", "run10"), ("run1/log", "run2/log")])
def test_two_compound_tables_are_two_records(path, names):
    with h5py.File(path, "w") as file:
        for name, values, load in zip(names, (X, Y), (1.0, 2.0), strict=True):
            file.create_dataset(name, data=np.rec.fromarrays([T, values], names="t,x")).attrs["load"] = load
    assert_holds(opened(path), x=[X, Y])
    assert_holds(opened(path, conditions=["load"]), x=[X, Y], load=np.repeat([[1], [2]], 120, axis=1))
    assert_holds(opened(path, sheet=names[1]), x=Y)


@pytest.mark.parametrize("compression", [None, "lzf"])
@pytest.mark.parametrize("scale", ["t", "axis"])
def test_a_dimension_scale_on_the_time_alone(path, compression, scale):
    for values, axis, signals in ((X, 0, {"x": X}), ([X, Y], 1, {"x": [X, Y]}), (np.c_[X, Y], 0, {"x1": X, "x2": Y})):
        with h5py.File(path.with_name(f"{np.shape(values)}"), "w") as file:
            file.create_dataset(scale, data=T).make_scale("time")
            file.create_dataset("x", data=values, compression=compression).dims[axis].attach_scale(file[scale])
        assert_holds(opened(path.with_name(f"{np.shape(values)}")), **signals)


def test_lzf_with_a_scale_on_every_axis(path):
    with h5py.File(path, "w") as file:
        signal = file.create_dataset("bench/x", data=np.degrees(np.c_[X, Y]), compression="lzf")
        signal.attrs["units"] = "deg"
        for axis, (name, values) in enumerate({"time": T, "run": [1, 2]}.items()):
            file.create_dataset(name, data=values).make_scale()
            signal.dims[axis].attach_scale(file[name])
    assert_holds(opened(path), x=[X, Y])


@pytest.mark.parametrize("sheet", [None, "entry", "alias"])
@pytest.mark.parametrize("is_soft", [True, False])
def test_links_are_followed_and_give_an_array_once(path, sheet, is_soft):
    with h5py.File(path, "w") as file:
        file["a/channel_3"], file["entry/t"] = X, T
        file["entry/x"] = h5py.SoftLink("/a/channel_3") if is_soft else file["a/channel_3"]
        file["alias"], file["a/top"] = h5py.SoftLink("/entry"), h5py.SoftLink("/")
    assert_holds(opened(path, sheet=sheet), x=X)


@pytest.mark.parametrize(
    ("link", "message"), [(h5py.ExternalLink("other.h5", "/x"), "other files"), (h5py.SoftLink("/gone"), "nowhere")]
)
def test_a_link_out_of_the_file_is_refused(path, link, message):
    with h5py.File(path, "w") as file:
        file["t"], file["y"], file["x"] = T, Y, link
    assert_refused(path, message)


@pytest.mark.parametrize("fill", ["_FillValue", "missing_value", "the dataset's own"])
def test_attributes_give_units_scale_and_fill(path, fill):
    counts = np.nan_to_num(np.round((GAPPED - 0.5) / 1e-4), nan=-32000).astype(">i2")
    with h5py.File(path, "w") as file:
        file["t"] = T
        signal = file.create_dataset("x", data=counts, fillvalue=-32000 if "own" in fill else None)
        signal.attrs.update({"scale_factor": 1e-4, "add_offset": [0.5], "Units": np.array([b"mm"]), fill: -32000})
    recording = opened(path)
    assert_holds(recording, tolerance=6e-5, x=GAPPED)
    assert recording.units["x"] == "mm"


@pytest.mark.parametrize("sheet", [None, "swing"])
@pytest.mark.parametrize(
    ("holder", "name", "value", "unit"),
    [
        ("dataset", "swing/dt", 20, "ms"),
        ("dataset", "swing/fs", 0.05, "kHz"),
        ("dataset", "swing/settings/SampleRate", 50, ""),
        ("swing", "dt", 20_000, "us"),
        ("swing", "dt_ms", 20, ""),
        ("swing/x", "sampling_rate", 50, "Hz"),
        ("/", "fs", 50, ""),
    ],
)
def test_a_rate_belongs_to_its_group_and_has_its_unit(path, sheet, holder, name, value, unit):
    with h5py.File(path, "w") as file:
        file["swing/x"], file["thermometer/reading"], file["thermometer/fs"] = X, 20 + Y[:10], 0.2
        if holder == "dataset":
            file.create_dataset(name, data=value).attrs["units"] = unit
        else:
            file[holder].attrs.update({name: value, f"{name}_units": unit})
    assert_holds(opened(path, sheet=sheet), x=X)


def test_another_groups_rate_is_never_borrowed(path):
    with h5py.File(path, "w") as file:
        file["swing/x"], file["sound/y"], file["sound/fs"] = X, Y[:50], 8000
    assert_refused(path, "rate=")


def test_a_group_uses_the_clock_around_it(path):
    with h5py.File(path, "w") as file:
        file["t"], file["first/x"], file["second/x"] = T, X, Y
    assert_holds(opened(path, sheet="second"), x=Y)


def test_groups_at_different_rates_are_not_mixed(path):
    with h5py.File(path, "w") as file:
        file["swing/x"], file["swing/fs"], file["sound/y"], file["sound/fs"] = X, 50, Y, 8000
    assert_refused(path, "sheet=")
    assert_holds(opened(path, coordinates=["x"]), x=X)
