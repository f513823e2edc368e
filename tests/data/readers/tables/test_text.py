"""What stands above and beside a table of text, its size, and layouts that are no table."""

import gzip

import numpy as np
import pandas as pd
import pytest
from format_samples import T, X, Y, assert_holds, assert_refused, opened
from scipy import signal

from stochlag.data.readers import formats, size_limits
from stochlag.data.readers.stamps import unrounded_step

RANDOM = np.random.default_rng(0)
SWAY = signal.lfilter([1.0], [1, -1.92, 0.985], RANDOM.standard_normal(4003))


def saved(tmp_path, head, *columns, separator=" "):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    (tmp_path / "a.txt").write_text("\n".join([*head.splitlines(), *rows, ""]))
    return tmp_path / "a.txt"


@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("title", ["19.2", "Beats\n19.2", "2025\n120", "Beats of two pendula\n\n-3"])
def test_a_title_may_be_a_bare_number(tmp_path, title, separator):
    (batch,) = opened(saved(tmp_path, title, T, X, Y, separator=separator)).batches()
    assert batch.time == pytest.approx(T)
    assert np.concatenate(list(batch.signals.values())) == pytest.approx(np.array([X, Y]))


def test_a_first_row_with_an_empty_cell_is_no_title(tmp_path):
    assert_holds(opened(saved(tmp_path, "t,x", T, ["", *X[1:]], separator=",")), x=np.r_[np.nan, X[1:]])


@pytest.mark.parametrize(
    "head",
    [
        "Seismometer data (saf) v. 1\nSAMP_FREQ = 50\nUNITS = mm/s\nSTA_X =\nSTA_Z = 0\nCH2_ID = E\n####------",
        "SAMPLING_INTERVAL_S: 0.020000\nUNITS: mm/s\nDATA_TYPE: VELOCITY\nUSER5: ",
        "# fs=50\n# unit=mm/s\n# site = north roof",
    ],
)
@pytest.mark.parametrize("width", [1, 2, 3])
def test_keys_and_values_above_a_table_give_its_rate_and_unit_but_no_names(tmp_path, head, width):
    columns = [X, Y, X * Y][:width]
    names = ["x"] if width == 1 else ["x1", "x2", "x3"]
    recording = opened(saved(tmp_path, head, *columns))
    assert_holds(recording, **{f"{name}_t": values for name, values in zip(names, columns, strict=False)})
    assert recording.units[f"{names[0]}_t"] == "mm/s"


@pytest.mark.parametrize("head", ["gain = 2\nmode = fast\nt y", "# t y\n# gain = 2\n# mode = fast"])
def test_a_header_stays_one_beside_keys_and_values(tmp_path, head):
    assert_holds(opened(saved(tmp_path, head, T, Y)), y=Y)


@pytest.mark.parametrize(("header", "value"), [("Fs", 50), ("Sample rate (kHz)", 0.05), ("dt (ms)", 20), ("dt_ms", 20)])
@pytest.mark.parametrize("is_repeated", [True, False])
def test_a_rate_in_a_column_of_its_own(header, value, is_repeated):
    recording = opened(pd.DataFrame({"x": X, header: [value] + [value if is_repeated else np.nan] * 119}))
    assert_holds(recording, x=X)
    assert f"left out as the sampling rate: column 2 ({header})" in recording.notes


@pytest.mark.parametrize(("name", "gravity"), [("Absolute acceleration", 0), ("aT", 0), ("Total", 9.81), ("a4", 9.81)])
def test_the_length_of_a_vector_is_no_channel(name, gravity):
    axes = np.array([X, Y, gravity + X * Y])
    columns = dict(zip(["ax (m/s^2)", "ay (m/s^2)", "az (m/s^2)"], axes, strict=True))
    recording = opened(pd.DataFrame({"t": T, **columns, f"{name} (m/s^2)": np.linalg.norm(axes, axis=0).round(4)}))
    assert recording.channels == ("x_tt", "y_tt", "z_tt")
    assert any(note.startswith("left out as the length of a vector: column 5") for note in recording.notes)


def test_a_second_sensor_with_the_same_offset_is_no_length():
    columns = {"x1": 1e-3 * Y, "x2": 50 + X, "x3": 50 + X + 1e-3 * RANDOM.standard_normal(120)}
    assert opened(pd.DataFrame({"t": T, **columns})).coordinates == ("x1", "x2", "x3")


def along_lines(values, width, form="{:12.4f}"):
    return "".join("".join(map(form.format, values[k : k + width])) + "\n" for k in range(0, len(values), width))


WHITE = RANDOM.standard_normal(4003)
WRAPPED = {
    "full lines": "Station 4\n" + along_lines(SWAY[:4000], 8),
    "a short last line": along_lines(SWAY, 5),
    "numbers that touch": along_lines(SWAY - 500, 6, "{:.4E}"),
    "pairs of time and value": along_lines(np.column_stack([np.arange(4003) / 50, SWAY]).ravel(), 10),
    "noise in blocks": along_lines(WHITE[:403], 8) + "Channel 2\n" + along_lines(WHITE[403:], 8),
    "noise that is counted": "4000 points of noise\n" + along_lines(WHITE[:4000], 8),
}


@pytest.mark.parametrize("layout", WRAPPED)
def test_samples_that_run_along_the_lines_are_refused_as_such(tmp_path, layout):
    (tmp_path / "a.txt").write_text(WRAPPED[layout])
    assert_refused(tmp_path / "a.txt", "samples run along the lines", rate=50)


def test_cells_that_are_missing_between_spaces_are_no_such_layout(tmp_path):
    assert_refused(saved(tmp_path, "t x y", T, X, [*Y[:50], "", "", *Y[52:]]), "line 52 has too few cells")


@pytest.mark.parametrize("noise", [0, 0.01, 1, 100])
@pytest.mark.parametrize("lag", [0, 1])
def test_sensors_that_read_alike_are_columns(tmp_path, noise, lag):
    columns = [np.roll(SWAY, -lag * k)[:500] + noise * RANDOM.standard_normal(500) for k in range(4)]
    assert len(opened(saved(tmp_path, "", *columns), rate=50, coordinates=[1, 2, 3, 4]).channels) == 4


@pytest.mark.parametrize("form", ["{:.6f}", "{:.7f}", "{:.6g}", "{:.5e}", "LabVIEW"])
def test_the_printed_rate_is_the_true_one(tmp_path, form):
    time = np.arange(4003) / 51_200
    stamps = [(f"{t:.6E}" if t < 1e-4 else f"{t:.6f}") if form == "LabVIEW" else form.format(t) for t in time]
    recording = opened(saved(tmp_path, "time (s),x", stamps, SWAY, separator=","))
    assert recording.notes[-1].endswith("51200 a second")
    assert np.ptp(np.diff(recording.loaders[0]().time)) < 1e-12


def test_a_stated_step_that_was_rounded(tmp_path):
    assert opened(saved(tmp_path, "dt = 0.0000195 s\nx", X)).notes[-1].endswith("51200 a second")


@pytest.mark.parametrize(("step", "rate"), [(1.52588e-5, 65_536), (0.000977, 1024), (2.268e-5, 44_100), (0.0333, 30)])
def test_a_step_is_that_of_the_round_rate_which_prints_so(step, rate):
    assert unrounded_step(step) == 1 / rate


@pytest.mark.parametrize("step", [0.017, 0.03, 0.000605, 0.0123, 0.00097654321, 7.0])
def test_any_other_step_is_taken_at_its_word(step):
    assert unrounded_step(step) == step


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("row", ["1.5,2,3\n", "1,5;2;3\r\n", " 1,5 2 3\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_table_past_the_limit_is_refused_before_it_is_parsed(tmp_path, monkeypatch, encoding, row, pack):
    (tmp_path / "a.txt").write_bytes(pack((row * 1000).encode(encoding)))
    monkeypatch.setattr(formats, "read_text", lambda *_: pd.DataFrame()["it was parsed"])
    monkeypatch.setattr(size_limits, "MOST_CELLS", 2999)
    assert_refused(tmp_path / "a.txt", r"at least 3e\+03 cells, and the limit is")
    monkeypatch.setattr(size_limits, "MOST_CELLS", 3000)
    assert_refused(tmp_path / "a.txt", "it was parsed")
