"""What a program did to a column is found, named, and undone as far as it can be."""

import numpy as np
import oscillators
import pytest
from scipy import signal
from simulated import codes, coefficients, dataset, duffing, kinds

import stochlag
from benchmarks.experiments.drawing import draw
from stochlag.data.readers.reading import read
from stochlag.preparation.restoring import restored
from stochlag.settings import Settings

STAMPS = np.arange(6000)


def raw(seed=0):
    data = oscillators.linear(len(STAMPS), seed=seed)
    return data | {"x": data["x"] + oscillators.noise(len(STAMPS), 0.01, seed + 7)}


def after(change, seed=0):
    data = raw(seed)
    return data | {"x": change(data["x"])}


def found(data, **settings):
    recording, blocks = restored(read(data, Settings.of({})), settings)
    return recording.loaders[0](), {each.kind: each.values for each in blocks}


def with_repeats(x):
    is_new = np.random.default_rng(3).random(len(x)) > 0.1
    return x[np.maximum.accumulate(np.where(is_new, STAMPS, 0))]


def integrated_twice(x):
    for _ in range(2):
        x = signal.sosfiltfilt(signal.butter(3, 0.1, "high", fs=1 / oscillators.STEP, output="sos"), x)
    return x


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: np.round(x / 0.05) * 0.05,
        lambda x: np.round(x / 0.05) * 0.05 + (STAMPS % 300 == 0) * np.sin(STAMPS),
        lambda x: x.clip(-0.5, 0.5),
        lambda x: np.where(STAMPS < 500, x[500], x),
        lambda x: x + 0.05 * np.sin(2.1 * STAMPS),
    ],
    ids=["raw", "rounded", "rounded with glitches", "clipped", "held", "humming"],
)
def test_a_sensors_own_faults_are_no_programs(change, seed):
    assert found(after(change, seed))[1] == {}


@pytest.mark.parametrize(("samples", "degree"), [(3, 0), (5, 0), (11, 0), (9, 2), (21, 2), (15, 4)])
def test_a_smoothing_is_named_and_undone(samples, degree):
    data = after(lambda x: signal.savgol_filter(x, samples, degree))
    batch, blocks = found(data)
    assert blocks == {"smoothing": {"samples": samples, "degree": degree}}
    assert np.nanstd(batch.signals["x"][0] - raw()["x"]) < 0.2 * np.std(data["x"] - raw()["x"])


@pytest.mark.parametrize("samples", [1, 7])
def test_under_a_sweep_only_a_true_smoothing_is_found(samples):
    force = signal.chirp(oscillators.fine_times(len(STAMPS)), 0.1, 300, 2.0)
    data = oscillators.linear(len(STAMPS), push=force, shaking=0.0)
    data |= {"x": np.convolve(data["x"], np.ones(samples) / samples, "same"), "f": force[:: oscillators.FINE]}
    blocks = restored(read(data, Settings.of({"inputs": ["f"]})), {}).blocks
    assert [block.values["samples"] for block in blocks] == [7] * (samples > 1)


def test_repeated_frames_are_left_out():
    data = after(with_repeats)
    batch, blocks = found(data)
    assert blocks["repeated_frames"]["share"] == pytest.approx(0.1, abs=0.015)
    assert np.array_equal(np.isnan(batch.signals["x"][0]), data["x"] != raw()["x"])


def test_of_an_interpolated_column_only_the_readings_stay():
    batch, blocks = found(after(lambda x: np.interp(STAMPS, STAMPS[::3], x[::3])))
    assert blocks["interpolation"]["rate"] == pytest.approx(20 / 3, rel=0.02)
    assert set(np.round(batch.time[:-3] / oscillators.STEP) % 3) == {0}


def test_what_an_integrals_low_cut_took_is_put_back():
    data = oscillators.linear(24_000)
    batch, blocks = found(data | {"x": integrated_twice(data["x"])})
    assert 0.1 < blocks["integration"]["frequency"] < oscillators.FREQUENCY / 1.5
    slow, true = (np.abs(np.fft.rfft(x)[1:100]) ** 2 for x in (batch.signals["x"][0], data["x"]))
    assert slow.mean() == pytest.approx(true.mean(), rel=0.5)


def test_a_block_that_is_off_is_not_sought():
    assert found(after(with_repeats), repeated_frames="off")[1] == {}
    assert found(after(with_repeats), all="off")[1] == {}


def test_a_smoothed_record_gives_the_true_model_and_asks_for_the_raw_data():
    model = stochlag.discover(after(lambda x: np.convolve(x, np.ones(9) / 9, "same")))
    assert coefficients(model)["variance", "x", "1"] == pytest.approx(1, rel=0.1)
    assert coefficients(model)["lagrangian", None, "x**2"] == pytest.approx(-4.5, rel=0.05)
    assert kinds(model) == {"smoothing"} and not codes(model)
    assert "x was smoothed over 9 samples" in str(model) and "raw data" in " ".join(str(model).split())


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("smoothing", {"samples": 7, "degree": 2}),
        ("repeated_frames", {"share": 0.1}),
        ("interpolation", {"rate": 8}),
        ("integration", {"frequency": 0.12}),
    ],
)
def test_what_a_system_file_declares_is_simulated_and_found_again(kind, values):
    truth = duffing(duration=600, step=0.05, sensors={"x": 0.01}, blocks={kind: values})
    _, blocks = found(dataset(truth))
    assert blocks == {kind: pytest.approx(values, rel=0.3)}


def test_the_valleys_between_harmonics_are_no_smoothing():
    """This accelerometer on a mass with a stop has a valley where a moving average of four samples has its notch."""
    experiment = draw(76)
    assert restored(read(experiment.table, Settings.of(experiment.settings)), {})[1] == ()


def test_the_holes_that_repeated_frames_leave_give_no_modes():
    data = oscillators.linear(120_000, left_side=(1, 0.1, oscillators.STIFFNESS))
    time, x = data["time"][::3], data["x"][::3]
    is_new = np.random.default_rng(0).random(len(x)) > 0.18
    model = stochlag.discover({"time": time, "x": x[np.maximum.accumulate(np.where(is_new, np.arange(len(x)), 0))]})
    oscillators.assert_is_the_linear_oscillator(model)
