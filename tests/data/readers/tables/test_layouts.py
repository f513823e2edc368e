"""Tables as trackers, loggers and oscilloscopes save them. Each column must get its role, or be listed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

from stochlag import StochlagError
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.reading import read
from stochlag.data.readers.units import factor
from stochlag.settings import Settings, parse_overrides

RANDOM = np.random.default_rng(0)
T = np.arange(2000) / 50
X, Y = signal.lfilter([0.01], [1, -2 * 0.99 * np.cos(0.12), 0.99**2], RANDOM.standard_normal((2, 2500)))[:, 500:]
SWING = 1.2 * np.exp(-0.02 * T) * np.cos(4 * T)


def opened(source, *words):
    return read(pd.DataFrame(source) if isinstance(source, dict) else source, Settings.of(parse_overrides(words)))


def saved(tmp_path, frame, **options):
    frame.to_csv(tmp_path / "a.csv", **{"index": False} | options)
    return tmp_path / "a.csv"


def assert_holds(recording, *records, name="x", time=T, slack=1e-9):
    found = [(batch.time, row) for batch in recording.batches() for row in batch.signals[name]]
    assert len(found) == len(records)
    for (stamps, values), expected in zip(found, records, strict=True):
        assert values == pytest.approx(expected)
        assert stamps == pytest.approx(time[: len(expected)], abs=slack)


def two_tracks():
    tracks = [pd.DataFrame({"x": x, "frame": range(2000), "particle": k}) for k, x in enumerate((X, Y + 3))]
    return pd.concat(tracks).sort_values(["frame", "particle"], ignore_index=True)


@pytest.mark.parametrize("has_labels", [True, False])
def test_particles_that_take_turns(has_labels, tmp_path):
    tracks = two_tracks() if has_labels else two_tracks().drop(columns="particle")
    assert_holds(opened(saved(tmp_path, tracks, index=True), "rate=50"), X, Y + 3)


def test_particles_in_any_order(tmp_path):
    recording = opened(saved(tmp_path, two_tracks().sample(frac=1, random_state=1), index=True), "rate=50")
    rows = sorted((row for batch in recording.batches() for row in batch.signals["x"]), key=np.mean)
    assert np.array(rows) == pytest.approx(np.array([X, Y + 3]))


@pytest.mark.parametrize(
    "order",
    [
        RANDOM.permutation(2000),
        np.r_[0:500, 900:1300, 500:900, 1300:2000],
        np.r_[1000:2000, 0:1000],
        np.r_[0:7, 8, 7, 9:2000],
    ],
    ids=["shuffled", "blocks", "a ring buffer", "one swap"],
)
def test_rows_out_of_order(order):
    assert_holds(opened({"t": T[order], "x": X[order]}), X)
    assert_holds(opened({"Frame": order, "x": X[order]}, "rate=50"), X)


def test_runs_on_clocks_that_jitter_are_not_sorted_into_each_other():
    time = np.tile(T, 2) + RANDOM.uniform(0, 0.003, 4000)
    assert_holds(opened({"t": time, "x": np.r_[X, Y]}), X, Y, slack=0.004)


def test_a_pose_tracker_with_three_rows_of_headers(tmp_path):
    columns = pd.MultiIndex.from_product(
        [["net"], ["nose", "tail"], ["x", "likelihood"]], names=["scorer", "bodyparts", "coords"]
    )
    sure = 1 - 0.01 * RANDOM.random(2000)
    path = saved(tmp_path, pd.DataFrame(np.column_stack([X, sure, Y, sure]), columns=columns), index=True)
    recording = opened(path, "rate=50")
    assert recording.coordinates == ("nose_x", "tail_x")
    assert_holds(recording, Y, name="tail_x")
    assert "left out as a tracker's confidence: columns 3 (nose likelihood), 5 (tail likelihood)" in recording.notes
    with pytest.raises(StochlagError, match="rate=HZ"):
        opened(path)


@pytest.mark.parametrize("mark", [" Run #{}", "_trial{}", ""])
def test_runs_side_by_side(mark, tmp_path):
    runs = [
        pd.DataFrame({f"Time (s){mark.format(k)}": T[: len(x)] + k, f"x (mm){mark.format(k)}": x})
        for k, x in enumerate((X, Y[:1200]), 1)
    ]
    path = saved(tmp_path, pd.concat(runs, axis=1))
    assert_holds(opened(path), X, Y[:1200])
    assert opened(path).units["x"] == "mm"
    assert_holds(picked := opened(path, "coordinates=[4]"), Y[:1200], name=picked.coordinates[0])


@pytest.mark.parametrize(("head", "names"), [("A,,B,\nt,x,t,x", ("A_x", "B_x")), ("t1,x1,t2,x2", ("x1", "x2"))])
def test_a_second_time_is_no_coordinate(head, names, tmp_path):
    np.savetxt(tmp_path / "a.csv", np.column_stack([T, X, T, Y]), delimiter=",", header=head, comments="")
    assert opened(tmp_path / "a.csv").coordinates == names


def test_a_signal_whose_name_holds_the_word_time_is_no_clock():
    assert opened({"Time response": X}, "rate=50").coordinates == ("Time_response",)


def test_channels_side_by_side_keep_their_own_clocks():
    blocks = [pd.DataFrame({"t (s)": T, "x": X}), pd.DataFrame({"time (ms)": 1000 * T[5::2], "y": Y[5::2]})]
    (batch,) = opened(pd.concat(blocks, axis=1)).batches()
    assert batch.time == pytest.approx(T)
    assert batch.signals["y"][0, 5::2] == pytest.approx(Y[5::2])
    assert np.isnan(batch.signals["y"][0, ::2]).all()


@pytest.mark.parametrize(("jitter", "lost"), [(0, []), (0.02, []), (0.005, [100, 101, 300])])
def test_samples_that_share_the_stamp_of_their_packet(jitter, lost):
    stamps = np.repeat(T[3::4] + RANDOM.uniform(0, jitter, 500), 4)
    kept = ~np.isin(np.arange(2000) // 4, lost)
    assert_holds(opened({"t": stamps[kept], "x": X[kept]}), X[kept], time=T[kept], slack=0.003)


def test_minutes_and_seconds_without_a_fraction():
    stamps = [f"{second // 60:02}:{second % 60:02}" for second in range(2000)]
    assert_holds(opened({"time (mm:ss)": stamps, "x": X}), X, time=np.arange(2000))


def test_a_counter_that_wraps_keeps_lost_samples_in_place():
    kept = np.r_[0:700, 704:2000]
    assert_holds(opened({"counter": (kept + 90) % 256, "x": X[kept]}, "rate=50"), X[kept], time=T[kept])


def test_runs_that_end_at_a_round_count_are_no_wrap():
    frames = np.tile(np.arange(1000), 2)
    assert_holds(
        opened({"frame": frames, "x": np.r_[SWING[:1000], SWING[:1000]]}, "rate=50"), SWING[:1000], SWING[:1000]
    )


@pytest.mark.parametrize(("modulus", "rest"), [(4096, 3900), (2000, 50), (360, 0)])
def test_an_encoder_that_wraps_inside_the_swing(modulus, rest):
    counts = np.round(rest + SWING * modulus / (2 * np.pi)).astype(int)
    (batch,) = opened({"t": T, "counts": counts % modulus}).batches()
    assert np.diff(batch.signals["counts"][0]) == pytest.approx(np.diff(counts))


def test_dropouts_are_no_wraps():
    counts = np.where(np.arange(2000) % 97 == 5, 0, np.round(3900 + 150 * SWING))
    assert_holds(opened({"t": T, "x": counts}), counts)


@pytest.mark.parametrize(
    ("header", "values", "reason"),
    [
        ("temp (C)", 21 + np.sin(T / 9), "a temperature"),
        ("sensor 2 (°C)", 21 + T / 100 + RANDOM.normal(0, 0.02, 2000), "a temperature"),
        ("Quality", RANDOM.random(2000), "a tracker's confidence"),
        ("FFT x", np.abs(np.fft.fft(X)), "part of a spectrum"),
        ("trigger", 5 * (T // 2 % 2), "a switch"),
        ("ramp", 2.5 * T, "rising evenly, like a clock"),
        ("Spot ID", RANDOM.permutation(2000) ** 2, "a label"),
        ("z", np.zeros(2000), "constant"),
        ("ID", np.arange(2000) + 7000, "a counter"),
    ],
)
def test_a_column_beside_the_motion_is_listed_with_its_reason(header, values, reason):
    recording = opened({"t": T, "x": X, header: values})
    assert recording.coordinates == ("x",)
    assert f"left out as {reason}: column 3 ({header})" in recording.notes


def test_a_shorter_table_beside_the_signal_is_left_out():
    frame = pd.concat([pd.DataFrame({"t": T, "x": X}), pd.DataFrame({"a": np.arange(900) / 40, "b": Y[:900]})], axis=1)
    assert opened(frame).coordinates == ("x",)


@pytest.mark.parametrize(
    "values",
    [RANDOM.standard_normal(2000), np.cumsum(RANDOM.standard_normal(2000)), np.sin(T / 30) + Y[0]],
    ids=["white", "wandering", "slow"],
)
def test_an_unknown_column_that_does_not_oscillate_needs_a_word(values):
    with pytest.raises(StochlagError, match=r"column 3 \(aux\) does not oscillate.*coordinates=\[2\]"):
        opened({"t": T, "signal": X, "aux": values})
    assert opened({"t": T, "signal": X, "aux": values}, "coordinates=[signal,aux]").coordinates == ("signal", "aux")
    assert opened({"t": T, "signal": X, "cart (m)": values}).coordinates == ("signal", "cart")


def test_a_force_is_never_taken_for_a_coordinate():
    table = {"t": T, "x": X, "hammer (kN)": Y}
    with pytest.raises(StochlagError, match=r"is a force; give inputs=\[3\]"):
        opened(table)
    assert opened(table, "inputs=[3]").coordinates == ("x",)


def test_a_masked_value_is_missing():
    (batch,) = read({"t": T, "x": np.ma.masked_array(X, np.arange(2000) == 7)}, Settings.of()).batches()
    assert np.flatnonzero(np.isnan(batch.signals["x"][0])).tolist() == [7]


def test_units_for_the_variables_of_a_dataset():
    dataset = xr.Dataset({"x": ("time", np.degrees(X))}, {"time": 1000 * T})
    assert_holds(opened(dataset, "units={x:deg,time:ms}"), X)


def test_columns_that_oscillate_are_coordinates_whatever_their_names():
    assert opened({"t": T, "left": X, "right": Y, "bell": SWING}).coordinates == ("left", "right", "bell")


def test_units_and_scale_as_settings():
    table = {"t": 1000 * T, "theta": np.degrees(SWING) / 2, "f": X}
    recording = opened(table, "units={theta:deg,t:ms}", "scale={theta:2}", "inputs=[f]")
    assert_holds(recording, SWING, name="theta")
    assert_holds(recording, X, name="f")
    assert recording.units == {"theta": "rad", "time": "s"}
    assert_holds(opened({"t": T, "x": X}, "scale=-2.5"), -2.5 * X)


@pytest.mark.parametrize(
    ("word", "message"),
    [("units={y:mm}", "units: there is no column 'y'"), ("scale=0", "another factor"), ("scale=big", "scale")],
)
def test_a_bad_unit_or_scale_is_refused(word, message):
    with pytest.raises(StochlagError, match=message):
        opened({"t": T, "x": X}, word)


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("a", np.degrees(SWING) / 8, ["angles=[a]"]),
        ("theta", np.degrees(SWING), []),
        ("a", np.degrees(3 * T + SWING) % 360, ["angles=[a]"]),
    ],
    ids=["a small swing", "by its name", "wrapped"],
)
def test_degrees_with_no_label_are_not_taken_for_radians(name, values, words):
    with pytest.raises(StochlagError, match=f"units={{{name}:deg}}"):
        opened({"t": T, name: values}, *words)
    assert_holds(opened({"t": T, name: values}, *words, f"units={{{name}:rad}}"), values, name=name)


def test_a_rotor_in_radians_is_not_taken_for_degrees():
    for seed in range(20):
        speed = signal.lfilter([0.4], [1, -0.99], np.random.default_rng(seed).standard_normal(2000))
        assert opened({"t": T, "theta": np.cumsum(speed) / 50}, "angles=[theta]").angles == ("theta",)


@pytest.mark.parametrize(
    ("header", "channel", "size"),
    [
        ("a (g)", "x_tt", 9.80665),
        ("a (mg)", "x_tt", 9.80665e-3),
        ("a (Gal)", "x_tt", 1),
        ("a (m/s²)", "x_tt", 1),
        ("x (km/h)", "x_t", 1 / 3.6),
        ("x (rpm)", "x_t", np.pi / 30),
        ("x (dps)", "x_t", np.pi / 180),
        ("x (°/s)", "x_t", np.pi / 180),
        ("x (arcmin)", "x", np.pi / 10_800),
        ("x (mrad)", "x", 1e-3),
        ("x (px)", "x", 1),
        ("x (A)", "x", 1),
        ("x (mil)", "x", 1),
        ("x (mA)", "x", 1),
        ("x (Pa)", "x", 1),
        ("x (Grad)", "x", np.pi / 180),
        ("x (DEG/S)", "x_t", np.pi / 180),
    ],
)
def test_units_give_the_quantity_and_its_factor(header, channel, size):
    assert not Header.of(header).is_time
    assert_holds(opened({"t": T, header: X}), size * X, name=channel)


def test_a_velocity_gets_the_length_of_its_position():
    recording = opened({"t": T, "x (mm)": 1000 * np.sin(T), "x_t (m/s)": np.cos(T)})
    assert_holds(recording, 1000 * np.cos(T), name="x_t")


@pytest.mark.parametrize("text", ["9**9**9**9", "m**99999999", "__import__('os')", "", "m/", "1/0"])
def test_a_unit_is_never_computed(text):
    assert factor(text, "m") is None
