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
COUNTS = np.round(1e4 * X).astype("i4")

# For each way to write a unit: the ending of its channel's name, the factor that it gets, and its unit after that
SPELLINGS = {
    spelling: meaning
    for spellings, meaning in {
        "M/S^2|M/S2|m/sec/sec|m/ss|ms-2|m s-2|m s⁻²|m.s^-2|m/s*s|mps2|m/s² rms|m per s squared": ("_tt", 1, "m/s²"),
        "cm/sec2|CM/SEC/SEC|Gal|GAL": ("_tt", 1, "cm/s²"),
        "G|g's|Gs|g pk|g-peak|grms|gn|g-force": ("_tt", 9.80665, "m/s²"),
        "mG|milli-g|MG": ("_tt", 9.80665e-3, "m/s²"),
        "µg|ug|micro g": ("_tt", 9.80665e-6, "m/s²"),
        "mgal|mGal": ("_tt", 1e-5, "m/s²"),
        "DEG/S^2|°/s²": ("_tt", np.pi / 180, "rad/s²"),
        "MM/S|mm/sec|mms-1|mm/s pk-pk": ("_t", 1, "mm/s"),
        "IN/SEC": ("_t", 1, "in/s"),
        "IPS": ("_t", 0.0254, "m/s"),
        "KM/H": ("_t", 1 / 3.6, "m/s"),
        "degree s-1|DPS|°/sec": ("_t", np.pi / 180, "rad/s"),
        "mdps": ("_t", np.pi / 180_000, "rad/s"),
        "RAD/S|rads^-1": ("_t", 1, "rad/s"),
        "MM": ("", 1, "mm"),
        "Degrees": ("", np.pi / 180, "rad"),
    }.items()
    for spelling in spellings.split("|")
}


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


def function(
    values,
    name="NONE",
    node=1,
    unit="mm",
    kind=1,
    quantity=8,
    is_binary=False,
    stamps=None,
    direction=3,
    step=20,
    date="NONE",
    load_case=0,
):
    """One dataset 58 in single precision, with its time in ms."""
    numbers = values if stamps is None else np.column_stack([stamps, values]).ravel()
    axes = [(17 if kind == 1 else 18, "ms"), (quantity, unit), (0, "NONE"), (0, "NONE")]
    lines = ["    -1", f"    58b{1:6}{2:6}{11:12}{4 * len(numbers):12}" if is_binary else "    58"]
    lines += [name, "NONE", date, "NONE", "NONE"]
    lines.append(f"{kind:5}{0:10}{0:5}{load_case:10} {'NONE':10}{node:10}{direction:4} {'NONE':10}{0:10}{0:4}")
    lines.append(f"{2:10}{len(values):10}{int(stamps is None):10}{0:13.5e}{step:13.5e}{0:13.5e}")
    lines += [f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {label:20}" for code, label in axes]
    if is_binary:
        body = struct.pack(f"<{len(numbers)}f", *numbers)
    else:
        body = "".join("".join(f"{x:13.5e}" for x in row) + "\n" for row in numbers.reshape(-1, 6)).encode()
    return "\n".join([*lines, ""]).encode() + body + b"    -1\n"


def save_uff(path, is_binary=False):
    path.write_bytes(function(X, "x", is_binary=is_binary) + function(Y, "y", node=2, is_binary=is_binary))


def _along_lines(values, count, form):
    return [("".join(f"{x:{form}}" for x in values[k : k + count])) for k in range(0, len(values), count)]


def peer_record(values, kind="ACCELERATION TIME SERIES IN UNITS OF G", clock=None):
    head = ["PEER NGA STRONG MOTION DATABASE RECORD", "Made up, 1/1/2000, Roof, 90", kind]
    head.append(clock or f"NPTS= {len(values):6}, DT=   .0200 SEC,")
    return "\n".join([*head, *_along_lines(values, 5, "15.7E"), ""])


def volume_2(channels, is_old=False):
    """CSMIP's V2, from each channel's acceleration by its number. Older files are in capitals, and state no format."""
    lines = []
    for number, values in channels.items():
        lines += [f"Corrected accelerogram  12345-A  Chan {number:2}: 360 Deg", "Peak acceleration = 1.0 cm/sec/sec"]
        lines += _along_lines(range(20), 16, "5") + _along_lines(range(10), 8, "10.3f")
        for word, unit, share in (("accel", "cm/sec2", 1), ("veloc", "cm/sec", 0.1), ("displ", "cm", 0.01)):
            about = f".  (units: {unit.replace('2', '/sec')})" if is_old else f", in {unit}. (8f10.6)"
            lines.append(f"{len(values):6} points of {word} data equally spaced at  .020 sec{about}")
            lines += _along_lines(share * values, 8, "10.6f")
        lines.append(f"/&  ----------  End of data for channel {number:2}  ----------")
    text = "\n".join([*lines, ""])
    return text.upper() if is_old else text


def trace(values, code="HHZ", start=0.0, rate=50, **more):
    import obspy

    start = obspy.UTCDateTime("2025-03-30") + start
    return obspy.Trace(values, {"station": "ROOF", "channel": code, "starttime": start, "sampling_rate": rate, **more})


def save_seismic(path, *traces, form="MSEED", **options):
    import obspy

    obspy.Stream(list(traces)).write(str(path), format=form, **options)
