"""Each format that is no plain table, as its programs write it. A file gives the right values or a clear refusal."""

import datetime
import os
import pickle
import struct
import wave

import h5py
import netCDF4
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
import pyuff
import scipy.io
import scipy.io.wavfile
import xarray as xr
import zarr

from stochlag import StochlagError
from stochlag.data.readers import datasets, limits, records
from stochlag.data.readers.arrays import arranged
from stochlag.data.readers.reading import read
from stochlag.settings import Settings

T = np.arange(120) / 50
X = np.round(0.9 * np.cos(3 * T) + 0.01 * np.random.default_rng(0).standard_normal(120), 5)
Y = np.round(0.5 * np.sin(7 * T + 1), 5)
GAPPED = np.where(np.isin(np.arange(120), [30, 31]), np.nan, X)


def opened(source, **settings):
    return read(source, Settings.of(settings))


def assert_holds(recording, time=T, tolerance=1e-12, **signals):
    """Exactly these signals, in records that share one clock."""
    (batch,) = recording.batches()
    assert batch.time == pytest.approx(time, abs=1e-9)
    assert set(batch.signals) == set(signals)
    for name, values in signals.items():
        np.testing.assert_allclose(batch.signals[name], np.atleast_2d(values), rtol=0, atol=tolerance)


def assert_refused(source, message, **settings):
    with pytest.raises(StochlagError, match=message):
        list(opened(source, **settings).batches())


@pytest.fixture
def path(tmp_path):
    """With no ending, because the first bytes tell the format."""
    return tmp_path / "record"


# pandas and NumPy


@pytest.mark.parametrize("index", [np.arange(120) * 2, np.arange(120) / 7, pd.date_range("2025", periods=120)])
def test_an_index_with_no_name_does_not_displace_the_time(path, index):
    pd.DataFrame({"t": T, "x": X}, index).to_parquet(path)
    assert_holds(opened(path), x=X)


@pytest.mark.parametrize("names", [["run", None], [None, None]])
def test_joined_frames_are_records(path, names):
    runs = [pd.DataFrame({"t": T, "x": values}) for values in (X, Y)]
    pd.concat(runs, keys=[1, 2], names=names).to_parquet(path)
    assert_holds(opened(path), x=[X, Y])


def test_an_index_with_no_name_is_the_time_only_if_it_counts_no_rows():
    assert_holds(opened(pd.Series(X, T, name="x")), x=X)
    assert_refused(pd.Series(X, np.arange(120.0), name="x"), "rate=")


@pytest.mark.parametrize("stored", [np.nan_to_num(GAPPED, nan=-999), np.nan_to_num(1e5 * GAPPED).round().astype("i4")])
def test_a_masked_value_is_missing(stored):
    table = arranged({"t": T, "x": np.ma.array(stored, mask=np.isnan(GAPPED))}, Settings.of())
    expected = np.where(np.isnan(GAPPED), np.nan, stored)
    assert_holds(records.read_table(table, Settings.of()).recording, x=expected)


@pytest.mark.parametrize("holder", [dict, pd.DataFrame, lambda arrays: xr.Dataset.from_dataframe(pd.DataFrame(arrays))])
def test_time_in_a_narrow_integer_does_not_overflow(holder):
    stamps = (np.arange(120) * 500 - 30_000).astype("i2")
    assert_holds(opened(holder({"t_ms": stamps, "x": X}), time="t_ms"), time=25 * T, x=X)


# HDF5


def test_a_compound_table_with_big_endian_numbers_behind_a_user_block(path):
    table = np.zeros(120, [("t", ">u2"), ("x", ">f8"), ("state", "S4")])
    table["t"], table["x"], table["state"] = np.round(1000 * T), np.degrees(X), b"ok"
    with h5py.File(path, "w", userblock_size=4096) as file:
        file["log"] = table
        file["log"].attrs["units"] = ["ms", "deg", ""]
    with path.open("r+b") as file:
        file.write(b"t,x\n0,1\n")
    assert_holds(opened(path), x=X)


def test_one_of_two_compound_tables_is_chosen(path):
    with h5py.File(path, "w") as file:
        file["first"], file["second"] = (np.rec.fromarrays([T, values], names="t,x") for values in (X, Y))
    assert_refused(path, r"several groups hold data \(first, second\); choose one with sheet=")
    assert_holds(opened(path, sheet="second"), x=Y)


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


# MATLAB


def save_version_7_3(path, variables):
    """HDF5 behind a header. A list of dicts is an array of structs, and a tuple is an object of that class."""

    def put(group, name, value):
        if isinstance(value, list):
            item, kind = group.create_group(name), "struct"
            for key in value[0]:
                hidden = group.file.require_group("#refs#")
                references = [[put(hidden, str(len(hidden)), run[key]).ref] for run in value]
                item.create_dataset(key, data=references, dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=[[ord(letter)] for letter in value], dtype="u2"), "char"
        elif isinstance(value, tuple):
            item, kind = group.create_dataset(name, data=[[0xDD000000, 2, 1, 1, 1, 1]], dtype="u4"), value[0]
        else:
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_version_7(path, variables):
    def stored(value):
        if isinstance(value, tuple):
            return scipy.io.matlab.MatlabObject(np.zeros((1, 1), [("data", "O")]), value[0])
        if isinstance(value, list):
            return np.array([tuple(run.values()) for run in value], [(key, "O") for key in value[0]])
        return value

    variables = {name: stored(value) for name, value in variables.items()}
    scipy.io.savemat(path, variables, appendmat=False, do_compression=True)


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


# NetCDF

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def save_netcdf(path, form="NETCDF3_CLASSIC", length=120, kind="f8", written=120):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.title = "swing"
        file.createDimension("time", length)
        file.createVariable("time", "f8", "time")[:120] = T
        signal = file.createVariable("x", kind, "time")
        signal.scale_factor = 1e-4 if kind == "i2" else 1.0
        signal[:written] = X[:written]


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("kind", ["f8", "f4", "i2"])
def test_cells_that_were_never_written_are_missing(path, form, kind):
    save_netcdf(path, form, length=150, kind=kind, written=100)
    assert_holds(opened(path), tolerance=6e-5, x=np.r_[X[:100], np.full(20, np.nan)])


@pytest.mark.parametrize(
    "valid", [{"valid_range": [-9500, 9500]}, {"valid_min": -9500, "valid_max": 9500}, {"valid_range": [-0.95, 0.95]}]
)
def test_what_is_outside_the_valid_range_is_missing(path, valid):
    counts = np.round(1e4 * X).astype("i2")
    counts[30:32] = 20_000, -20_000
    xr.Dataset({"x": ("time", counts, {"scale_factor": 1e-4, **valid})}, {"time": T}).to_netcdf(path)
    for source in (path, xr.load_dataset(path, engine="netcdf4")):
        assert_holds(opened(source), tolerance=6e-5, x=GAPPED)


def test_groups_are_found_and_inherit_their_clock(path):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 120)
        file.createVariable("time", "f8", "time")[:] = T
        file.createVariable("bench/first/x", "f8", "time")[:] = X
    assert_holds(opened(path), x=X)
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("bench/second/x", "f8", "time")[:] = Y
    assert_refused(path, "several groups hold data")
    assert_refused(path, "did you mean 'bench/second'", sheet="bench/secnd")
    assert_holds(opened(path, sheet="bench/second"), x=Y)


def test_a_dataset_may_state_its_rate(path):
    xr.Dataset({"x": ("time", X)}, attrs={"sample_rate": 50}).to_netcdf(path)
    assert_holds(opened(path), x=X)


@pytest.mark.parametrize("form", CLASSIC)
@pytest.mark.parametrize("length", [120, None])
def test_a_truncated_classic_file_is_refused(path, form, length):
    save_netcdf(path, form, length, kind="i2")
    assert_holds(opened(path), tolerance=6e-5, x=X)
    os.truncate(path, path.stat().st_size - 3)
    assert_refused(path, "truncated.*header calls for")


def test_a_long_record_is_unpacked_a_piece_at_a_time(path, monkeypatch):
    monkeypatch.setattr(datasets, "_LONGEST_WHOLE", 50)
    monkeypatch.setattr(datasets, "_LONGEST_PIECE", 40)
    save_netcdf(path, "NETCDF4", length=150, kind="i2")
    pieces = [pickle.loads(pickle.dumps(loader))() for loader in opened(path).loaders]  # as Dask sends them
    assert len(pieces) == 3
    assert np.concatenate([piece.signals["x"][0] for piece in pieces]) == pytest.approx(X, abs=6e-5)


# zarr


@pytest.mark.parametrize(("version", "layout"), [(2, {}), (3, {}), (3, {"shards": (40,)})])
def test_a_users_store_may_omit_chunks_and_be_sharded(path, version, layout):
    padded = np.r_[X[:70], np.full(50, np.nan)]
    encoding = {"x": {"chunks": (20,), **layout}}
    xr.Dataset({"x": ("time", padded)}, {"time": T}).to_zarr(
        path, consolidated=False, zarr_format=version, encoding=encoding
    )
    recording = opened(path)
    assert_holds(recording, x=padded)
    assert any("not in the store, and read as missing" in note for note in recording.notes)


@pytest.mark.parametrize("is_labelled", [True, False])
def test_a_fill_of_zero_is_a_reading_and_any_other_is_missing(path, is_labelled):
    resting = np.r_[np.zeros(40), Y[40:]]
    group = zarr.open_group(path, mode="w", zarr_format=2).create_group("bench")
    for name, values, fill in (("time", T, 0), ("y", resting, 0), ("x", np.nan_to_num(GAPPED, nan=-99), -99)):
        array = group.create_array(name, data=values, chunks=(20,), fill_value=fill)
        if is_labelled:
            array.attrs["_ARRAY_DIMENSIONS"] = ["time"]
    assert_holds(opened(path), x=GAPPED, y=resting)


def test_a_store_of_one_array(path):
    zarr.save_array(path, np.column_stack([T, X]))
    assert_holds(opened(path), x=X)


def test_a_damaged_chunk_of_time_is_refused(path):
    xr.Dataset({"x": ("time", X)}, {"time": T}).to_zarr(path, consolidated=False)
    os.truncate(path / "time/c/0", 50)
    assert_refused(path, "cannot be read")


def test_pickles_in_a_stores_group_are_refused(path):
    zarr.open_group(path, mode="w", zarr_format=2).create_group("bench").create_array("x", data=X)
    about = path / "bench/x/.zarray"
    about.write_text(about.read_text().replace('"filters": null', '"filters": [{"id": "pickle"}]'))
    assert_refused(path, "runs code")


# Excel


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


# WAV


def save_wav(path, width=2):
    counts = np.round(np.column_stack([X, Y]) * 2 ** (8 * width - 1)).astype("<i4")
    if width == 1:
        counts += 128
    with wave.open(str(path), "wb") as file:
        file.setparams((2, width, 50, 0, "NONE", ""))
        file.writeframes(counts.reshape(-1, 1).view("u1")[:, :width].tobytes())


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_samples_are_parts_of_full_scale(path, width):
    save_wav(path, width)
    assert_holds(opened(path), tolerance=2.0 ** (-8 * width), x1=X, x2=Y)


def test_wav_floats_stay_as_they_are(path):
    scipy.io.wavfile.write(path, 50, 3 * X)
    assert_holds(opened(path), x=3 * X)
    assert_holds(opened(path, rate=100), time=T / 2, x=3 * X)


# LVM


def save_lvm(path, x_columns="No", separator="\t", decimal=".", starts=(0.0,), step=0.02):
    """The channels x in mm and y in degrees, split evenly among the segments."""
    lines = [["LabVIEW Measurement", ""], ["Separator", "Tab" if separator == "\t" else "Comma"]]
    lines += [["X_Columns", x_columns], ["***End_of_Header***", ""]]
    for start, rows in zip(starts, np.split(np.column_stack([X, np.degrees(Y)]), len(starts)), strict=True):
        between = [""] if x_columns == "Multi" else []
        lines += [["", ""], ["Channels", 2, "", "", *between]]
        lines += [["Y_Unit_Label", "mm", *between, "°", ""]]
        for key, value in (("Samples", len(rows)), ("X_Dimension", "Time"), ("X0", start), ("Delta_X", step)):
            lines.append([key, value, *between, value, ""])
        lines += [["***End_of_Header***", ""], ["X_Value", "x", *["X_Value" for _ in between], "y", "Comment"]]
        for k, (x, y) in enumerate(rows):
            time = "" if x_columns == "No" else round(start + k * step, 6)
            lines.append([time, x, *[time for _ in between], y])
    text = "".join(separator.join(str(cell).replace(".", decimal) for cell in line) + "\r\n" for line in lines)
    path.write_bytes(text.encode("cp1252"))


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


# TDMS


def channel(name, values, group="bench", **properties):
    return nptdms.ChannelObject(group, name, values, properties)


def save_tdms(path, *segments):
    segments = segments or [[channel("Dev1/ai0", part, wf_increment=0.02, unit_string="mm")] for part in np.split(X, 2)]
    with nptdms.TdmsWriter(path) as writer:
        for segment in segments:
            writer.write_segment(segment)


def test_tdms_gives_its_clock_names_and_units(path):
    save_tdms(path)
    (path.parent / "record_index").write_bytes(b"stale")
    recording = opened(path)
    assert_holds(recording, Dev1_ai0=X)
    assert recording.units["Dev1_ai0"] == "mm"


@pytest.mark.parametrize(
    "clock",
    [
        channel("Time", 1000 * T, unit_string="ms", wf_increment=1.0),
        channel("Stamp", np.datetime64("2025-03-30", "us") + np.arange(120) * np.timedelta64(20, "ms")),
        nptdms.GroupObject("bench", {"Sample Rate": 50}),
    ],
)
def test_tdms_time_in_a_channel_or_a_property(path, clock):
    save_tdms(path, [clock, channel("x", X)])
    (batch,) = opened(path).batches()
    assert batch.time == pytest.approx(T, abs=2e-6)
    assert batch.signals["x"][0] == pytest.approx(X)


def test_tdms_channels_keep_their_own_rates_and_starts(path):
    slow = channel("y", Y[1::2], wf_increment=0.04, wf_start_offset=0.02)
    spectrum = channel("power", X**2, wf_increment=0.4, wf_xunit_string="Hz")
    save_tdms(path, [channel("x", X, wf_increment=0.02), slow, spectrum])
    assert_holds(opened(path, coordinates=["x", "y"]), x=X, y=np.where(np.arange(120) % 2, Y, np.nan))
    assert_holds(opened(path, coordinates=["y"]), time=T[::2], y=Y[1::2])


def test_tdms_groups_are_chosen(path):
    save_tdms(path, [channel("x", X, "first", wf_increment=0.02), channel("x", Y, "second", wf_increment=0.02)])
    assert_refused(path, "sheet=")
    assert_holds(opened(path, sheet="second"), x=Y)


def test_tdms_counts_are_scaled_or_refused(path):
    scaling = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Linear_Slope": 1e-5, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    counts = np.round(1e5 * (X - 1)).astype("i4")
    save_tdms(path, [channel("x", counts, wf_increment=0.02, **scaling, **{"NI_Scale[0]_Scale_Type": "Linear"})])
    assert_holds(opened(path), x=X)
    save_tdms(path, [channel("x", counts, wf_increment=0.02, **scaling, **{"NI_Scale[0]_Scale_Type": "Novel"})])
    assert_refused(path, "cannot be read in full")


# UFF


def function(values, name="NONE", node=1, unit="mm", kind=1, quantity=8, is_binary=False, stamps=None):
    """One dataset 58 in single precision, with a step of 20 ms."""
    numbers = values if stamps is None else np.column_stack([stamps, values]).ravel()
    axes = [(17 if kind == 1 else 18, "ms"), (quantity, unit), (0, "NONE"), (0, "NONE")]
    lines = ["    -1", f"    58b{1:6}{2:6}{11:12}{4 * len(numbers):12}" if is_binary else "    58", name, *["NONE"] * 4]
    lines.append(f"{kind:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{3:4} {'NONE':10}{0:10}{0:4}")
    lines.append(f"{2:10}{len(values):10}{int(stamps is None):10}{0:13.5e}{20:13.5e}{0:13.5e}")
    lines += [f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {label:20}" for code, label in axes]
    if is_binary:
        body = struct.pack(f"<{len(numbers)}f", *numbers)
    else:
        body = "".join("".join(f"{x:13.5e}" for x in row) + "\n" for row in numbers.reshape(-1, 6)).encode()
    return "\n".join([*lines, ""]).encode() + body + b"    -1\n"


def save_uff(path, is_binary=False):
    path.write_bytes(function(X, "x", is_binary=is_binary) + function(Y, "y", node=2, is_binary=is_binary))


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


# All formats


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/x"], file["run/fs"] = X, 50


def save_with(write):
    def save(path):
        with path.open("wb") as file:
            write(file)

    return save


SAVERS = {
    "wav": save_wav,
    "lvm": save_lvm,
    "tdms": save_tdms,
    "uff": save_uff,
    "binary uff": lambda path: save_uff(path, is_binary=True),
    "classic netcdf": save_netcdf,
    "netcdf": lambda path: save_netcdf(path, "NETCDF4"),
    "hdf5": save_hdf5,
    "matlab": lambda path: save_version_7(path, {"runs": [{"t": T, "x": X}, {"t": T, "x": Y}]}),
    "matlab 7.3": lambda path: save_version_7_3(path, {"runs": [{"t": T, "x": X}, {"t": T, "x": Y}]}),
    "npy": save_with(lambda file: np.save(file, np.column_stack([T, X]))),
    "npz": save_with(lambda file: np.savez(file, t=T, x=X)),
    "parquet": pd.DataFrame({"t": T, "x": X}).to_parquet,
    "xlsx": save_with(lambda file: pd.DataFrame({"t": T, "x": X}).to_excel(file, index=False)),
}


@pytest.mark.parametrize("form", SAVERS)
def test_a_truncated_file_is_refused(path, form):
    SAVERS[form](path)
    whole = path.read_bytes()
    for share in (0.31, 0.62, 0.83, 0.99):
        path.write_bytes(whole[: int(share * len(whole))])
        assert_refused(path, "truncated")


@pytest.mark.parametrize("form", SAVERS)
def test_the_limit_on_cells_holds(path, form, monkeypatch):
    SAVERS[form](path)
    monkeypatch.setattr(limits, "MOST_CELLS", 100)
    assert_refused(path, "cells, and the limit is")


@pytest.mark.parametrize("form", SAVERS)
def test_a_damaged_file_is_read_or_clearly_refused(path, form):
    SAVERS[form](path)
    whole = np.frombuffer(path.read_bytes(), "u1")
    rng = np.random.default_rng(0)
    for trial in range(20):
        damaged = whole[: rng.integers(1, len(whole))].copy() if trial % 4 == 0 else whole.copy()
        reach = min(len(damaged), 700) if trial % 2 else len(damaged)  # a header is where the sizes are
        damaged[rng.integers(reach, size=3)] ^= rng.integers(1, 256, size=3, dtype="u1")
        copy = path.with_name(f"copy{trial}")
        copy.write_bytes(damaged.tobytes())
        try:
            batches = list(opened(copy).batches())
        except StochlagError as error:
            assert "\n" not in str(error)
        else:
            assert all((np.diff(batch.time) > 0).all() for batch in batches)
