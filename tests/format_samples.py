"""A small record, written in each format as its programs write it, and the checks of what is read back."""

import struct
import wave

import h5py
import netCDF4
import nptdms
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

from stochlag import StochlagError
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


def save_netcdf(path, form="NETCDF3_CLASSIC", length=120, kind="f8", written=120):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.title = "swing"
        file.createDimension("time", length)
        file.createVariable("time", "f8", "time")[:120] = T
        signal = file.createVariable("x", kind, "time")
        signal.scale_factor = 1e-4 if kind == "i2" else 1.0
        signal[:written] = X[:written]


def save_wav(path, width=2):
    counts = np.round(np.column_stack([X, Y]) * 2 ** (8 * width - 1)).astype("<i4")
    if width == 1:
        counts += 128
    with wave.open(str(path), "wb") as file:
        file.setparams((2, width, 50, 0, "NONE", ""))
        file.writeframes(counts.reshape(-1, 1).view("u1")[:, :width].tobytes())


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


def channel(name, values, group="bench", **properties):
    return nptdms.ChannelObject(group, name, values, properties)


def save_tdms(path, *segments):
    segments = segments or [[channel("Dev1/ai0", part, wf_increment=0.02, unit_string="mm")] for part in np.split(X, 2)]
    with nptdms.TdmsWriter(path) as writer:
        for segment in segments:
            writer.write_segment(segment)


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
