"""Sensors that lag, drift, hum or read a rate. Each fault is made here, from the true motion, with NumPy alone."""

import numpy as np
import oscillators
import pandas as pd
import pytest
from scipy import signal
from simulated import VISCOUS, assert_recovers, block, codes, dataset, duffing, filmed, kinds, pendulum, system

import stochlag
from stochlag.data.readers.reading import read
from stochlag.settings import Settings

FINE, STEP = 8, 0.05


def motion(truth=None, seed=0):
    """At `FINE` steps to a sample."""
    truth = truth or duffing(duration=600, step=STEP / FINE)
    data = dataset(truth, seed)
    return truth, data["time"].values, data["x"].values[0], data["x_t"].values[0]


def noisy(values, size, seed=1):
    return values + size * np.random.default_rng(seed).standard_normal(len(values))


def lagging(values, time_constant):
    return signal.lfilter(*signal.bilinear([1], [time_constant, 1], FINE / STEP), values)


def walk(count, strength, seed=2):
    return strength * np.sqrt(STEP) * np.random.default_rng(seed).standard_normal(count).cumsum()


def assert_block(model, kind, name, value, signal="x"):
    found = block(model, kind, signal)
    assert abs(found.values[name] - value) < 4.5 * found.errors[name] < abs(value)


def test_a_vibrometer_with_an_offset():
    truth, time, _, v = motion()
    model = stochlag.discover({"time": time[::FINE], "x_t": noisy(v[::FINE], 0.03) + 0.2})
    assert_recovers(truth, model)
    assert model.channels == ("x_t",)
    assert_block(model, "offset", "value", 0.2, "x_t")


def test_an_accelerometer_in_g_behind_a_digitizers_filter():
    truth, time, _, v = motion()
    acceleration = signal.resample_poly(np.gradient(v, time), 1, FINE, window=signal.firwin(641, 0.9 / FINE))
    frame = pd.DataFrame({"t (s)": time[::FINE], "ax (g)": 1 + noisy(acceleration, 0.05) / 9.80665})
    model = stochlag.discover(frame[50:-50])
    assert_recovers(truth, model)
    assert kinds(model) == {"offset", "anti_alias"}
    assert_block(model, "offset", "value", 9.80665, "x_tt")


def test_a_lag_is_found_printed_stored_and_scored(tmp_path):
    truth, time, x, _ = motion()
    data = pd.DataFrame({"t (s)": time[::FINE], "x": noisy(lagging(x, 0.15)[::FINE], 0.003)})
    model = stochlag.discover(data)
    assert_recovers(truth, model)
    assert_block(model, "lag", "time", 0.15)
    assert "sensor x lags by 0.1" in str(model)
    model.save(tmp_path)
    loaded = stochlag.Model.load(tmp_path)
    assert loaded.blocks == model.blocks
    assert loaded.score(data).loc["x", "rms"] == pytest.approx(1, abs=0.02)


def test_a_cameras_exposure():
    truth, time, x, _ = motion(duffing(duration=2000, step=0.2 / FINE))
    blurred = np.convolve(x, np.r_[0.5, np.ones(FINE - 1), 0.5] / FINE, "valid")[::FINE]
    model = stochlag.discover({"time": time[::FINE][: len(blurred)], "x": noisy(blurred, 0.003)})
    assert_recovers(truth, model, codes(model) & {"ambiguous_block"})  # a short lag is much like it
    assert_block(model, "exposure", "time", 0.2)


@pytest.mark.slow
def test_a_drift_and_a_hum_together():
    truth, time, x, _ = motion()
    time = time[::FINE]
    readings = noisy(x[::FINE], 0.01) + walk(len(time), 0.015) + 0.1 * np.sin(2 * np.pi * 2.3 * time)
    model = stochlag.discover({"time": time, "x": readings})
    assert_recovers(truth, model)
    assert_block(model, "drift", "strength", 0.015)
    assert_block(model, "hum", "frequency", 2.3)
    assert_block(model, "hum", "sine", 0.1)


@pytest.mark.parametrize("gain", [0.955, -1])
def test_a_velocity_with_a_wrong_gain(gain):
    truth = pendulum(step=0.05)
    data = dataset(truth)
    model = stochlag.discover(data.assign(x_t=gain * data["x_t"]), angles=["x"], estimator="auto")
    assert_recovers(truth, model)
    assert block(model, "gain", "x_t").values["value"] == pytest.approx(gain, rel=1e-3)


def carts(**sampling):
    lagrangian = "(x_t**2 + m*y_t**2)/2 - (30*x**2 + k*(y - x)**2 + 20*y**2)/2"
    return system(
        lagrangian, {"x": "1", "y": "1.3"}, {"m": 1.6, "k": 12}, dissipation="x_t**2/5 + y_t**2/4", **sampling
    )


def test_two_files_on_their_own_clocks(tmp_path):
    truth = carts(duration=400)
    data = dataset(truth).isel(realization=0)
    time = data["time"].values
    pd.DataFrame({"t": time[::5], "x": noisy(data["x"].values[::5], 0.004)}).to_csv(tmp_path / "a.csv", index=False)
    pd.DataFrame({"t": time, "y_t": noisy(data["y_t"].values, 0.02)}).to_csv(tmp_path / "b.csv", index=False)
    assert_recovers(truth, stochlag.discover([tmp_path / "a.csv", tmp_path / "b.csv"]))


def test_an_input_that_alone_is_fast_enough_for_means():
    slow, faster = oscillators.forced(), 4
    time = oscillators.STEP / faster * np.arange(faster * len(slow["time"]))
    x = np.full(len(time), np.nan)
    x[::faster] = slow["x"]
    model = stochlag.discover({"time": time, "x": x, "u": oscillators.multisine(time)}, inputs=["u"])
    assert oscillators.motion_terms(model) == oscillators.PLAIN | {("forcing", "u")}, model
    oscillators.assert_has(model, "forcing", "u", 1.0)


def test_a_rail_is_named_and_its_samples_are_left_out():
    truth = duffing()
    model = stochlag.discover(filmed(truth, 0.003).clip(-0.9, 0.9))
    assert_recovers(truth, model, ["clipped"])


def test_a_rail_before_the_sensors_noise_is_no_stop():
    truth, time, x, _ = motion()
    model = stochlag.discover({"time": time[::FINE], "x": noisy(x[::FINE].clip(-0.9, 0.9), 0.001)})
    assert_recovers(truth, model, ["clipped"])


def test_a_zero_that_jumps():
    truth = duffing()
    data = filmed(truth, 0.003)
    model = stochlag.discover(data + 0.4 * (data["time"] > 117))
    assert_recovers(truth, model, ["offset_jump"])
    assert block(model, "jump").values["size"] == pytest.approx(0.4, abs=0.02)


@pytest.mark.exhaustive
def test_a_stop_that_is_struck():
    x, v, h = np.zeros(200_000), 0.0, 0.001
    for k, kick in enumerate(np.sqrt(h) * np.random.default_rng(0).standard_normal(len(x) - 1)):
        v += kick - h * (40 * x[k] + 0.4 * v)
        x[k + 1] = x[k] + h * v
        if x[k + 1] > 0.15:
            x[k + 1], v = 0.3 - x[k + 1], -0.8 * v
    model = stochlag.discover({"x": noisy(x[::20], 0.002)}, rate=50)
    assert "impacts" in codes(model)
    assert (2 * np.pi * model.modes[0].frequency) ** 2 == pytest.approx(40, rel=0.1)


def test_an_encoder_in_whole_degrees():
    truth = pendulum({"s": 1e-4}, step=0.01)
    data = filmed(truth).isel(realization=0)
    model = stochlag.discover(pd.DataFrame({"t (s)": data["time"], "x (deg)": np.degrees(data["x"]).round()}))
    assert block(model, "steps").values["size"] == pytest.approx(np.radians(1))
    assert (2 * np.pi * model.modes[0].frequency) ** 2 == pytest.approx(19.6, rel=0.003)
    assert not codes(model)


@pytest.mark.slow
def test_a_filter_that_only_looks_like_a_mass():
    creep = signal.lfilter([1], [1, -0.995], np.random.default_rng(0).standard_normal(200_000))
    seen = signal.sosfilt(signal.butter(2, 0.025, output="sos"), creep)[::20]
    try:
        said = " ".join(codes(stochlag.discover({"x": noisy(seen, 0.1)}, rate=1000)))
    except stochlag.StochlagError as refusal:
        said = str(refusal)
    assert "inertia" in said


def test_stamps_with_too_few_digits(tmp_path):
    truth = system("x_t**2/2 - k*x**2/2", {"x": "s"}, {"k": 40, "c": 0.4, "s": 1}, 1, 200, 1 / 145, dissipation=VISCOUS)
    filmed(truth, 0.001).isel(realization=0, drop=True).to_dataframe().to_csv(tmp_path / "a.csv", float_format="%.5g")
    assert_recovers(truth, stochlag.discover(tmp_path / "a.csv"))


@pytest.mark.exhaustive
def test_thirty_readings_by_eye_give_honest_frequencies():
    misses = []
    for seed in range(20):
        random = np.random.default_rng(seed)
        time = np.sort(np.linspace(0, 4, 30) + random.uniform(-0.05, 0.05, 30))
        x = np.exp(-0.05 * time) * np.cos(np.pi * time + seed) + 0.03 * random.standard_normal(30)
        (mode,) = stochlag.discover({"time": time, "x": x}).modes
        misses.append((mode.frequency - 0.5) / mode.frequency_error)
        assert mode.frequency_error < 0.02
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 1.6


@pytest.mark.slow
def test_a_lag_is_found_in_runs_that_differ_by_a_condition():
    """The spring hardens, because under a linear one a lag cannot be told from a coloured force."""
    runs = []
    for load in range(4):
        lagrangian, values = "x_t**2/2 - (10 - 2*load)*x**2/2 - 2*x**4", {"load": load, "c": 0.3}
        truth = system(lagrangian, {"x": "1"}, values, duration=300, step=STEP / FINE, dissipation=VISCOUS)
        _, time, x, _ = motion(truth, seed=load)
        runs.append(
            pd.DataFrame({"time": time[::FINE], "x": noisy(lagging(x, 0.15)[::FINE], 0.003, load), "load": load})
        )
    model = stochlag.discover(runs, conditions=["load"])
    assert kinds(model) == {"lag"}
    assert block(model, "lag").values["time"] == pytest.approx(0.15, abs=4 * block(model, "lag").errors["time"])
    springs = {str(term.expression): term for term in model.terms if term.part == "lagrangian" and term.std_error}
    assert set(springs) == {"x**2", "load*x**2", "x**4"}
    for name, expected in (("x**2", -5), ("load*x**2", 1), ("x**4", -2)):
        assert springs[name].coefficient == pytest.approx(expected, abs=4 * springs[name].std_error)


def test_settings_switch_a_block_off_on_or_give_its_value():
    truth, time, x, _ = motion()
    slow, plain = ({"time": time[::FINE], "x": noisy(path[::FINE], 0.003)} for path in (lagging(x, 0.15), x))
    known = stochlag.discover(slow, blocks={"lag": 0.15})
    assert_recovers(truth, known)
    assert (block(known, "lag").values, block(known, "lag").errors) == ({"time": 0.15}, {})

    without = stochlag.discover(slow, blocks={"all": "off"})
    assert not without.blocks
    assert without.details["tolerance"] > 0 == known.details["tolerance"]
    assert "drift" in kinds(stochlag.discover(plain, blocks={"x.drift": "on"}))


@pytest.mark.parametrize(
    ("wish", "message"),
    [
        ({"lagg": "on"}, "no block 'lagg'.*lag"),
        ({"y.lag": "on"}, "'y' can have no lag"),
        ({"lag": -1}, "must be positive"),
        ({"hold": "on"}, "only an input"),
        ({"steps": "on"}, "give its size"),
    ],
)
def test_a_wrong_wish_is_refused(wish, message):
    with pytest.raises(stochlag.StochlagError, match=message):
        stochlag.discover(filmed(duffing(duration=50)), blocks=wish)


def test_a_declared_instrument_has_its_transfer_function():
    """The simulator against the closed form: a lag passes 1 / (1 + i ω τ), and an exposure a sinc with a delay."""
    driven = {"forcing": {"x": "3*sin(2*t)"}, "dissipation": "x_t**2", "duration": 60, "step": 0.1, "sensors": {"x": 0}}

    def amplitude(**blocks):
        data = dataset(system("x_t**2/2 - 2*x**2", {"x": "1e-9"}, {}, blocks=blocks, **driven)).sel(time=slice(20, 60))
        time = data["time"].values
        return complex(*np.linalg.lstsq(np.c_[np.cos(2 * time), -np.sin(2 * time)], data["x"].values[0])[0])

    assert amplitude() == pytest.approx(-0.75, rel=1e-4)
    assert amplitude(lag=0.3) / amplitude() == pytest.approx(1 / (1 + 0.6j), rel=1e-3)
    assert amplitude(exposure=0.1) / amplitude() == pytest.approx(np.sinc(0.1 / np.pi) * np.exp(-0.1j), rel=1e-3)


@pytest.mark.parametrize(
    ("header", "settings", "channel", "factor"),
    [
        ("x_tt", {}, "x_tt", 1),
        ("Acceleration z (m/s^2)", {}, "z_tt", 1),
        ("ay [g]", {}, "y_tt", 9.80665),
        ("gyro x (deg/s)", {}, "x_t", np.pi / 180),
        ("phi (rad/s)", {}, "phi_t", 1),
        ("volts", {"accelerations": ["volts"]}, "volts_tt", 1),
        ("volts", {"velocities": ["volts"]}, "volts_t", 1),
    ],
)
def test_a_header_or_a_setting_says_what_a_column_reads(header, settings, channel, factor):
    values = noisy(np.zeros(200), 1)
    recording = read(pd.DataFrame({"t": STEP * np.arange(200), header: values}), Settings.of(settings))
    assert recording.channels == (channel,)
    assert recording.loaders[0]().signals[channel][0] == pytest.approx(factor * values)
