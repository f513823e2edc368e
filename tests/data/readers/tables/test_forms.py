"""Tables of text in the forms that programs and people give them, and the refusal of those that are unclear."""

import numpy as np
import pandas as pd
import pytest
from format_samples import SPELLINGS, opened
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from swing import T, V, X, assert_is_the_swing

from stochlag import StochlagError
from stochlag.data.readers.tables.records import read_table
from stochlag.data.readers.tables.text import read_text
from stochlag.settings import Settings


def written(tmp_path, head, row, encoding="utf-8", end="\n", tail=""):
    path = tmp_path / "data.txt"
    path.write_bytes(end.join([*head.splitlines(), *map(row, T, X), *tail.split("\n")]).encode(encoding))
    return path


def clock(seconds, style):
    return (pd.Timestamp("2025-03-30 23:59:59") + pd.Timedelta(round(seconds * 1000), "ms")).strftime(style)[:-3]


NOTES = {0: "Record Length,120", 1: "Sample Interval,0.02", 2: "Source,CH1", 4: "Vertical Units,Volts"}
FORMS = {
    "plain": ("t,x", lambda t, x: f"{t},{x}"),
    "time last": ("x,time", lambda t, x: f"{x},{t}"),
    "no header": ("", lambda t, x: f"{t} {x}"),
    "title": ("mass A\n\nt\tx", lambda t, x: f"{t:.6E}\t{x:.6E}"),
    "comment as header": ("% run 3, 2025\n% time x", lambda t, x: f"  {t:7.2f}  {x: .5f}"),
    "decimal commas": ("Zeit / s;x;", lambda t, x: f"{t};{x};".replace(".", ",")),
    "commas and spaces": ("t x", lambda t, x: f"{t:.2f} {x:.5f}".replace(".", ",")),
    "quoted commas": ('"t","x"', lambda t, x: f'"{t:.2f}","{x:.5f}"'.replace(".", ",")),
    "sep line": ("sep=|\nt|x", lambda t, x: f"{t}|{x}"),
    "row of units": ("time,x\nms,mm", lambda t, x: f"{1000 * t:.0f},{x}"),
    "thousands": ("time (ms);x", lambda t, x: f"{1000 * t + 5000:,.0f};{x}"),
    "empty rows and columns": (",,,\n,t,,x", lambda t, x: f",{t},,{x}\n,,,"),
    "row numbers": (",t,x", lambda t, x: f"{50 * t:.0f},{t},{x}"),
    "text column": ("t,state,x", lambda t, x: f"{t},ok,{x}"),
    "metadata": ("Rate,50\nChannels,1\nt,x", lambda t, x: f"{t},{x}"),
    "epoch seconds": ("time,x", lambda t, x: f"{1743379170 + t:.2f},{x}"),
    "epoch milliseconds": ("timestamp,x", lambda t, x: f"{1743379170000 + round(1000 * t)},{x}"),
    "epoch nanoseconds": ("timestamp,x", lambda t, x: f"{1743379170 * 10**9 + round(50 * t) * 2 * 10**7},{x}"),
    "dates": ("when,x", lambda t, x: f"{clock(t, '%Y-%m-%dT%H:%M:%S.%f')},{x}"),
    "clock past midnight": ("when;x", lambda t, x: f"{clock(t, '%d.%m.%Y %H:%M:%S,%f')};{x}"),
    "date and clock apart": ("date,time,x", lambda t, x: f"{clock(t, '%Y-%m-%d,%H:%M:%S.%f')},{x}"),
    "tabs and text": ("when\tstate\tx", lambda t, x: f"{clock(t, '%Y-%m-%d %H:%M:%S.%f')}\tok\t{x}"),
    "spreadsheet errors": ("t,x,y", lambda t, x: f"{t},{x},#DIV/0!"),
    "sample time": ("Sample Time (ms),x", lambda t, x: f"{1000 * t:.0f},{x}"),
    "minutes and seconds": ("time (mm:ss),x", lambda t, x: f"{(t + 59) // 60:02.0f}:{(t + 59) % 60:05.2f},{x}"),
    "start and increment": ("X,x,Start,Increment,\nSequence,Volt,-1.2e+00,2.0e-02,", lambda t, x: f"{50 * t:.0f},{x},"),
    "a stated rate": ("Sample rate: 0.05 kHz\nx", lambda t, x: f"{x}"),
    "a stated interval": ("Sample Interval (ms);20\nindex;x", lambda t, x: f"{50 * t:.0f};{x}"),
    "notes beside": ("", lambda t, x: f"{NOTES.get(round(50 * t), ',')},,{t},{x},"),
    "long preamble": ("".join(f"Setting {k},{k / 7}\n" for k in range(900)) + "t,x", lambda t, x: f"{t},{x}"),
    "xvg": (
        '# by a program\n@ title "A"\n@ xaxis label "Time (ms)"\n@ s0 legend "x"',
        lambda t, x: f"{1000 * t:9.1f} {x}",
    ),
    "a clock that wraps": ("time (ms),x", lambda t, x: f"{(round(1000 * t) + 64_536) % 65_536},{x}"),
    "a temperature": ("t,x,T (°C)", lambda t, x: f"{t},{x},{21 + t / 50:.2f}"),
    "units in the cells": ("t,x,k", lambda t, x: f"{t},{x} mm,7"),
    "a number as title": ("Release\n19.2", lambda t, x: f"{t} {x}"),
    "keys and values": ("Data (saf) v. 1\nSAMP_FREQ = 50\nUNITS = mm\nSTA_Z = 0\n####---", lambda t, x: f"{x}"),
    "a rate in a column": ('"x","Fs",', lambda t, x: f"{x},{'' if t else 50},"),
    "one run of many": ("Time (s) Run #16,x (mm) Run #16", lambda t, x: f"{t},{x}"),
    "typographic minus": ("t,x", lambda t, x: f"{t},{x}".replace("-", "−")),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_they_are_saved(form, tmp_path):
    assert_is_the_swing(opened(written(tmp_path, *FORMS[form])), "x")


@settings(derandomize=True, max_examples=200, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(
        [(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("   ", "."), ("   ", ",")]
    ),
    st.sampled_from(
        ["", "Run 12", "# 50 Hz\n# größe", "Logger\n", "Gain of channel A: high\n" * 700, "Beats\n19", "A = 1\nB = 2"]
    ),
    st.sampled_from([[], [["t", "x"]], [["Time (s)", "x [µm]"]], [["t", "x"], ["[s]", "[mm]"]]]),
    st.sampled_from(["", "\n\n", "End of data"]),
    st.sampled_from([np.arange(120), np.r_[0:30, 70:120, 30:70], np.random.default_rng(0).permutation(120)]),
    st.sampled_from([None, "likelihood", "temp"]),
    st.booleans(),
    st.booleans(),
)
def test_a_random_mix_of_forms(
    tmp_path, encoding, end, marks, title, header, tail, order, bystander, is_reversed, trails
):
    separator, decimal = marks
    rows = np.column_stack([T, X])[order]
    if header and bystander:
        header = [[*header[0], bystander], *([*units, "[-]"] for units in header[1:])]
        rows = np.column_stack([rows, 0.9 + 0.1 * np.sin(np.arange(120) ** 2)])
    cells = [*header, *([f"{value:.5f}".replace(".", decimal) for value in row] for row in rows)]
    lines = [separator.join(row[:: -1 if is_reversed else 1]) + (separator if trails else "") for row in cells]
    (tmp_path / "a.txt").write_bytes(end.join([*title.splitlines(), *lines, *tail.split("\n")]).encode(encoding))
    if header or order[-1] == 119:
        assert_is_the_swing(opened(tmp_path / "a.txt"), "x")
    else:  # nothing tells which column is the time
        assert_is_the_swing(opened(tmp_path / "a.txt", time=2 if is_reversed else 1), "x")


@settings(derandomize=True, max_examples=120, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(list(SPELLINGS)),
    st.sampled_from(
        ["{name} ({unit})", "{name}[{unit}]", "{name} ({unit}) Run #16", "{name}, {unit}", "{name}_{unit}"]
    ),
    st.sampled_from(["Time (s)", "timeMs", "Fs", "SAMP_FREQ = 50"]),
    st.sampled_from(["", "19.2\n", "SITE = north roof\nSTA_X =\n"]),
    st.sampled_from([";", "\t", ","]),
    st.booleans(),
)
def test_a_random_mix_of_spellings_and_layouts(tmp_path, spelling, form, timing, title, separator, has_length):
    ending, size, _ = SPELLINGS[spelling]
    axes = {"Ch1": X, "Ch2": np.sin(7 * T), "Ch3": X * V}
    signals = axes | ({"Absolute": np.linalg.norm(list(axes.values()), axis=0)} if has_length else {})
    frame = pd.DataFrame({form.format(name=name, unit=spelling): values for name, values in signals.items()})
    if "=" in timing:
        title += f"{timing}\n"
    else:
        frame.insert(0, timing, {"Time (s)": T, "timeMs": 1000 * T, "Fs": np.where(T, np.nan, 50)}[timing])
    (tmp_path / "a.txt").write_text(title + frame.to_csv(sep=separator, index=False), encoding="utf-8")

    recording = opened(tmp_path / "a.txt")
    (batch,) = recording.batches()
    assert batch.time == pytest.approx(T)
    assert recording.channels == tuple(name + ending for name in recording.coordinates)
    found = np.concatenate([batch.signals[channel] for channel in recording.channels])
    assert found == pytest.approx(size * np.array(list(axes.values())))


@settings(derandomize=True, max_examples=500, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 400),
            st.integers(0, 30),
            st.sampled_from(
                [
                    b"",
                    b",",
                    b";",
                    b"\t",
                    b" ",
                    b"\n",
                    b'"',
                    b"#",
                    b"e",
                    b"-",
                    b":",
                    b"\0",
                    b"\xff",
                    b"sep=",
                    b" = ",
                    b"(",
                    b"1e999",
                    b"9" * 30,
                    b"12:30:01",
                ]
            ),
        ),
        max_size=8,
    ),
    st.sampled_from(list(FORMS)),
)
def test_fuzzed_tables_are_read_or_clearly_refused(edits, form):
    head, row = FORMS[form]
    raw = "\n".join([head, *map(row, T[:14], X[:14])]).encode()
    for place, length, insert in edits:
        raw = raw[:place] + insert + raw[place + length :]
    try:
        recording = read_table(read_text(raw, None), Settings.of()).recording
    except StochlagError as error:
        assert "\n" not in str(error)
    else:
        assert all((np.diff(batch.time) > 0).all() for batch in recording.batches())


@pytest.mark.parametrize("form", ["({})", "{}-"])
def test_a_signal_with_odd_negatives_does_not_pass_for_text(form, tmp_path):
    path = written(tmp_path, "t,x,y", lambda t, x: f"{t},{x}," + (form.format(0.5 - x) if x < 0.5 else f"{x - 0.5}"))
    with pytest.raises(StochlagError, match=r"line \d+, column 3: .* is not a number"):
        opened(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b\nc,d\n", "no numbers"),
        ("x\n1.5\n0.2\n0.7\n", "rate=HZ"),
        ("t,x\n0,1\n1,2\n1,3\n2,1\n", "time does not advance at line 4"),
        ("1,250\n3,500\n2,125\n", "decimal=comma"),
        ("t,x\n" + "".join(f"{k},{'oops' if k == 20 else k % 3}\n" for k in range(30)), "line 22, column 2"),
        (
            "t x y\n" + "".join(f"{k} {'' if k == 20 else k % 3} {k % 4}\n" for k in range(30)),
            "line 22 has too few cells",
        ),
        ("t,x\n" + "".join(f"{k},{k % 3}{',5' * (k == 800)}\n" for k in range(900)), "line 802 has more cells"),
        ("t,x\nabout 0,1.5\n" + "".join(f"{k},{k % 3}\n" for k in range(1, 30)), "line 2, column 1"),
        ("t,x\n" + "".join(f"{45720 + k / 86400},{k % 3}\n" for k in range(30)), "spreadsheet's days"),
        (",".join(["1"] * 2000), "limit is 1000"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_cause(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(StochlagError, match=message):
        opened(tmp_path / "a.csv")
