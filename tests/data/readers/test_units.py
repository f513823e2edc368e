"""Units as people and instruments spell them, and where a header has them."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from format_samples import SPELLINGS, T, X, Y, assert_holds, opened
from hypothesis import given, settings
from hypothesis import strategies as st

from stochlag import StochlagError
from stochlag.data.readers import units
from stochlag.data.readers.headers.header import Header

G = 9.80665
V, A = -3 * np.sin(3 * T), -9 * np.cos(3 * T)


def table(columns, **words):
    return opened(pd.DataFrame({"t": T, **columns}), **words)


def doubts(recording):
    return [note for note in recording.notes if note.startswith("the unit")]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_spelling_gives_its_quantity_size_and_unit(spelling):
    ending, size, unit = SPELLINGS[spelling]
    recording = table({f"Ch1 ({spelling})": X})
    assert_holds(recording, **{f"Ch1{ending}": size * X})
    assert recording.units[f"Ch1{ending}"] == unit
    assert not doubts(recording)


@pytest.mark.parametrize(
    ("header", "channel", "size"),
    [
        ("Ch1, g", "Ch1_tt", G),
        ("Ch1,mm/s", "Ch1_t", 1),
        ("Ch1, g, raw", "Ch1_raw_tt", G),
        ("acc_x_g", "x_tt", G),
        ("acc_g_x", "x_tt", G),
        ("Z_G", "Z_tt", G),
        ("ch2_mg", "ch2_tt", G / 1000),
        ("ch2_m_s2", "ch2_tt", 1),
        ("ch2_m_s_2", "ch2_tt", 1),
        ("ch2_mps2", "ch2_tt", 1),
        ("vel_mm_s_2", "x2_t", 1),
        ("tip_deg_per_s", "tip_t", np.pi / 180),
        ("gyroZDps", "z_t", np.pi / 180),
        ("angleDeg", "angleDeg", np.pi / 180),
        ("Vib in/s", "Vib_t", 1),
        ("Vib mm / s", "Vib_t", 1),
        ("Time response mm/s", "Time_response_t", 1),
        ("tip / m s-2", "tip_tt", 1),
        ("tip [m/(s^2)]", "tip_tt", 1),
        ("tip(t) [g]", "tip_tt", G),
        ("tip (g) (filtered)", "tip_filtered_tt", G),
        ("tip (g) left", "tip_left_tt", G),
        ("m/s^2", "x_tt", 1),
        ("(g)", "x_tt", G),
        ("g", "g", 1),
        ("xG", "xG", 1),
        ("x_s", "x_s", 1),
        ("Signal input", "Signal_input", 1),
        ("probe_90_deg_left", "probe_90_deg_left", 1),
    ],
)
def test_a_unit_may_stand_anywhere_after_the_name(header, channel, size):
    assert_holds(table({header: X}), **{channel: size * X})


@pytest.mark.parametrize("header", ["timeMs", "tMs", "elapsed_time_ms", "Time, ms", "TIME (MS) Run 2", "Zeit t/ms"])
def test_the_unit_of_a_time(header):
    assert_holds(opened(pd.DataFrame({header: 1000 * T, "x": X})), x=X)


def test_a_lone_run_is_named_as_any_other_run():
    runs = [pd.DataFrame({f"Time (s) Run #{k}": T, f"Angle (deg) Run #{k}": np.degrees(X)}) for k in (16, 17)]
    assert [batch.signals["Angle"][0] for batch in opened(runs).batches()] == [pytest.approx(X)] * 2
    assert_holds(opened(runs[0], coordinates=["Angle_deg_Run_16"]), Angle=X)


def test_the_g_of_the_ground_is_no_unit():
    assert_holds(table({"x": X, "x_g": Y}), x=X, x_g=Y)
    assert_holds(table({"Sensor F": X, "Sensor G": Y}), Sensor_F=X, Sensor_G=Y)
    assert_holds(table({"x_g": X, "y_g": Y}), x_tt=G * X, y_tt=G * Y)


@pytest.mark.parametrize(
    "header", ["x (zorks)", "x, zorks", "x (zorks) left", "x (rads)", "x (mV/g)", "x (m/s3)", "x (dB/Hz)"]
)
def test_a_unit_that_is_not_understood_is_never_silently_a_position(header):
    (doubt,) = doubts(table({header: X}))
    assert "of column 2 is not understood, and the column is read as the position" in doubt
    assert "accelerations=[2]" in doubt
    assert "read as the acceleration" in doubts(table({header: X}, accelerations=[2]))[0]


@pytest.mark.parametrize("unit", ["V", "mV", "Volts", "counts", "px", "Pa", "-", "%", "dimensionless", "Nm", "MM"])
def test_what_sensors_read_raises_no_doubt(unit):
    assert not doubts(table({f"x ({unit})": X}))


def test_a_setting_that_contradicts_a_unit_is_pointed_out():
    (doubt,) = doubts(table({"ax (g)": X}, coordinates=["ax"]))
    assert "is that of accelerations, but the column is read as the position" in doubt


def test_an_unknown_unit_of_time_is_pointed_out():
    assert any("not understood" in note for note in opened(pd.DataFrame({"time (ticks)": T, "x": X})).notes)


def test_a_pixel_has_no_length():
    assert units.factor("px", "m") is None


def test_a_fault_within_pint_is_not_swallowed(monkeypatch):
    monkeypatch.setattr(units._registry(), "get_root_units", lambda unit: [][0])
    with pytest.raises(IndexError):
        units.factor("furlong fortnight-1", "m/s")


def test_a_stated_unit_wins_over_the_name():
    dataset = xr.Dataset({"Response (Trigger)": ("time", X, {"units": "g"})}, {"time": T})
    assert_holds(opened(dataset), Response_tt=G * X)
    assert Header.of("x (mm)", "[-]").unit == "mm"


@pytest.mark.parametrize("other", ["ax (m/s^2)", "Acceleration", "F (N)", "temperature", "unnamed"])
def test_naming_a_velocity_makes_no_other_column_its_position(other):
    values = A if other == "unnamed" else -A  # only its sign tells an unnamed acceleration from a position
    assert_holds(table({other: values, "w": V}, velocities=[3]), w_t=V)
    assert_holds(table({other: values, "w": V, "q": -A / 9}, velocities=[3]), q=-A / 9, q_t=V)


def test_naming_a_position_makes_no_acceleration_its_velocity():
    assert_holds(table({"w": V, "dw (m/s^2)": A}, coordinates=["w"]), w=V)


PIECES = "m s g G S in per deg ° µ nan inf degC kilo Q sq rms pk 1 2 4 9 - ^ ** / * . _ ( ) [ ] , ' ² ⁻ t time"


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from([*PIECES.split(), " "]), max_size=9).map("".join), st.sampled_from(["x ({})", "x_{}"]))
def test_any_header_is_read_or_clearly_refused(unit, form):
    with contextlib.suppress(StochlagError):
        (batch,) = table({form.format(unit): X}).batches()
        assert all(np.isfinite(values).all() for values in batch.signals.values())
