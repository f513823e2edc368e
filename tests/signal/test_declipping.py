"""What is put in the place of clipped readings, beside the values that were cut off."""

import numpy as np
import pytest
from oscillators import linear, noise

from stochlag.signal.declipping import declipped


def clipped(values, low, high):
    return values.clip(low, high), (values > high).astype(int) - (values < low)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_tops_of_two_sines_come_back():
    time = np.arange(2000)
    truth = 7 + np.sin(0.21 * time) + 0.5 * np.sin(0.47 * time) + noise(len(time), 0.003)
    record, sides = clipped(truth, 5.8, 8.2)
    assert rms(declipped(record, sides) - truth) < 0.1 * rms(record - truth)


@pytest.mark.parametrize(("low", "high"), [(-0.6, 0.6), (-np.inf, 0.6), (-0.6, np.inf)])
def test_the_swings_of_a_shaken_oscillator_come_back_beyond_the_rail(low, high):
    truth = linear()["x"]
    record, sides = clipped(truth, low, high)
    mended = declipped(record, sides)
    assert rms(mended - truth) < 0.3 * rms(record - truth)
    assert (sides * (mended - record))[sides != 0].min() > 0
    assert np.array_equal(mended[sides == 0], truth[sides == 0])


def test_white_noise_gets_the_tails_of_its_gaussian():
    truth = noise(8000)
    record, sides = clipped(truth, -2, 2)
    beyond, true_beyond = (abs(values[sides != 0]) - 2 for values in (declipped(record, sides), truth))
    assert (beyond.mean(), beyond.std()) == pytest.approx((true_beyond.mean(), true_beyond.std()), rel=0.2)


def test_a_gap_stays_a_gap_and_spoils_nothing():
    truth = linear()["x"]
    record, sides = clipped(truth, -0.6, 0.6)
    record[500:520], sides[500:520] = np.nan, 0
    mended, is_read = declipped(record, sides), np.isfinite(record)
    assert np.array_equal(np.isfinite(mended), is_read)
    assert rms((mended - truth)[is_read]) < 0.3 * rms((record - truth)[is_read])


def test_the_same_record_is_mended_alike_and_is_not_changed():
    record, sides = clipped(linear(1000)["x"], -0.4, 0.4)
    before = record.copy()
    assert np.array_equal(declipped(record, sides), declipped(record, sides))
    assert np.array_equal(record, before)


def test_a_record_too_short_to_foretell_loses_its_clipped_readings():
    record, sides = clipped(np.sin(0.3 * np.arange(100)), -0.9, 0.9)
    assert np.array_equal(declipped(record, sides), np.where(sides, np.nan, record), equal_nan=True)


def test_a_record_within_its_rails_stays_as_it_is():
    record = noise(1000)
    assert np.array_equal(declipped(record, np.zeros(1000, int)), record)
