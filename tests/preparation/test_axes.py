"""The axes of a device on one body are one coordinate, and those of two motions are not."""

import numpy as np
import oscillators
import pytest

import stochlag
from stochlag.data.readers.reading import read
from stochlag.preparation.coordinates.axes import leading_axis
from stochlag.settings import Settings

TIME = 0.05 * np.arange(2400)
ANGLE, RATE = 0.3 * np.exp(-TIME / 60) * np.cos(3 * TIME), -0.9 * np.exp(-TIME / 60) * np.sin(3 * TIME)


def phone(**changes):
    axes = {"ax (m/s^2)": 4 * ANGLE, "ay (m/s^2)": 9.81 + RATE**2 - 5 * ANGLE**2, "az (m/s^2)": 0 * TIME} | changes
    noisy = {name: values + oscillators.noise(len(TIME), 0.01, k) for k, (name, values) in enumerate(axes.items())}
    return {"time (s)": TIME} | noisy


def leader(data):
    return leading_axis(read(data, Settings.of({})))


def test_the_axis_along_the_swing_leads():
    assert leader(phone()) == "x_tt"
    assert leader(phone(**{"ax (m/s^2)": 0.2 * ANGLE})) == "x_tt"  # though the one at twice the frequency is louder


def test_a_gyroscope_goes_first():
    assert leader(phone(**{"gyro z (rad/s)": RATE})) == "z_t"


def test_a_second_motion_keeps_all_axes():
    assert leader(phone(**{"az (m/s^2)": 0.2 * np.sin(4.1 * TIME)})) is None


def test_sensors_that_are_no_axes_stay():
    assert leader({"time (s)": TIME, "a1 (m/s^2)": phone()["ax (m/s^2)"], "a2 (m/s^2)": phone()["ay (m/s^2)"]}) is None


def test_a_phone_gets_one_coordinate_and_its_file_can_be_read_again():
    data = phone(**{"gyro z (rad/s)": RATE})
    model = stochlag.discover(data)
    assert model.channels == ("z_t",) and sorted(model.details["other_axes"]) == ["x_tt", "y_tt", "z_tt"]
    assert model.modes[0].frequency == pytest.approx(3 / (2 * np.pi), rel=1e-3)
    assert model.validate(data).grade == "good"
