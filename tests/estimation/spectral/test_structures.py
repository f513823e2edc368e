"""Structures whose sensors are fewer than their modes, or more."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import signal
from simulated import codes, dataset, system

import stochlag
from benchmarks.structures import Structure, beam, random_structure
from stochlag import Model, StochlagError
from stochlag.data.readers import datasets
from stochlag.data.readers.reading import read
from stochlag.discovery import modal
from stochlag.estimation.spectral.fit import measured
from stochlag.estimation.spectral.model.from_spectra import model_from_spectra
from stochlag.prediction.reading import read_for
from stochlag.reporting.charts import beside
from stochlag.settings import Settings

THREE = Structure.of([1.5, 4, 7], [0.01, 0.02, 0.008], [[1, 0.6, -0.5], [0.4, -1, 1]], samples=30_000)
TWO_MODES = "(q1_t**2 + q2_t**2)/2 - 20*q1**2 - 140*q2**2"


def assert_has_modes(model, truth, warnings=()):
    assert len(model.modes) == len(truth.hertz), model
    for mode, hertz, damping, shape in zip(model.modes, truth.hertz, truth.damping, truth.shapes.T, strict=True):
        assert abs(mode.frequency - hertz) < 4.5 * mode.frequency_error < 0.03 * hertz
        assert abs(mode.damping_ratio - damping) < 4.5 * mode.damping_ratio_error < damping
        found = np.array([mode.shape[name] for name in truth.channels])
        assert (found @ shape) ** 2 > 0.98 * (found @ found) * (shape @ shape)
    assert codes(model) == set(warnings), model


def heard(lagrangian, equations, noise, volatility=("1", "2"), **more):
    """The readings of one or two modes, simulated in time."""
    names = ["q1", "q2"][: len(volatility)]
    options = {"duration": 1000, "dissipation": " + ".join(f"0.1*{name}_t**2" for name in names)} | more
    sensors = {"sensors": dict.fromkeys(equations, noise), "sensor_equations": equations}
    return dataset(system(lagrangian, dict(zip(names, volatility, strict=True)), {}, **sensors, **options))


def assert_has_terms(model, expected):
    found = {
        str(term.expression): term
        for term in model.terms
        if term.part == "lagrangian" and "_t" not in str(term.expression)
    }
    assert set(found) == set(expected), model
    for text, value in expected.items():
        assert abs(found[text].coefficient - value) < 4.5 * found[text].std_error < abs(value) / 2, model


def responses(truth, force, rate):
    """The channels' accelerations under one force on all modes, over (sample, channel)."""
    modes = []
    for omega, damping in zip(2 * np.pi * truth.hertz, truth.damping, strict=True):
        above, below, _ = signal.cont2discrete(([1, 0, 0], [1, 2 * damping * omega, omega**2]), 1 / rate, "foh")
        modes.append(signal.lfilter(above[0], below, force))
    return np.transpose(modes) @ truth.shapes.T


@pytest.fixture(scope="module")
def three():
    return stochlag.discover(THREE.record())


def test_two_sensors_hear_three_modes(three):
    assert_has_modes(three, THREE)
    assert three.coordinates == ("q1", "q2", "q3")
    assert "2 channels and 3 modes" in three.details["estimator"]["reason"]
    volatility = [float(three.volatility[name]) for name in three.coordinates]
    assert volatility == pytest.approx(THREE.volatility, rel=0.06)
    assert list(three.sensor_noise.values()) == pytest.approx(THREE.noise, rel=0.1)


@pytest.mark.slow
def test_the_report_follows_the_modes_and_forecasts_the_sensors(three, monkeypatch):
    recording = read_for([three], THREE.record(), {})
    found = beside.beside(three, recording)
    assert [chart.title for chart in found.states[:2]] == ["Position q1", "Velocity q1_t"]
    for chart in found.forecasts[1::2]:
        band, misses = chart.curves
        is_read = np.isfinite(misses.y)
        assert np.mean(np.abs(misses.y[is_read]) <= band.upper[is_read]) > 0.85
    assert len(found.forecasts) == 4

    monkeypatch.setattr("stochlag.mechanics.model._MOST_FILTERED_STATES", 4)
    found = beside.beside(three, recording)
    assert not found.forecasts
    assert "model.smooth(data)" in found.omission


def test_the_model_prints_saves_and_simulates_like_any_other(three, tmp_path):
    assert "Sensor equations\n  s1_tt = q1_tt" in str(three)
    assert str(three).index("Modes") < str(three).index("Lagrangian")
    assert {str(name) for name in three.hamiltonian.free_symbols} == {"q1", "q2", "q3", "p_q1", "p_q2", "p_q3"}
    three.save(tmp_path)
    again = Model.load(tmp_path)
    assert again.sensor_equations == three.sensor_equations
    assert again.modes[0].shape == pytest.approx(json.loads((tmp_path / "model.json").read_text())["modes"][0]["shape"])
    record, simulated = THREE.record(), again.simulate(duration=300, realizations=4)
    for name in THREE.channels:
        assert float(simulated[f"{name}_reading"].std()) == pytest.approx(record[name].std(), rel=0.12)


@pytest.mark.parametrize(
    "truth",
    [
        Structure.of([2, 5, 5.6], 0.005, [[1, 1, 1]], orders=0),
        Structure.of([2, 2.04], 0.01, [[1, 0.2], [0.9, -0.4], [0.1, 1]], correlation=0.5),
        Structure.of([1.5, 4], 0.01, [[1, 0.6], [0.4, -1], [0.7, 0.3]], orders=[0, 1, 2]),
        Structure.of([3], 0.02, [[1], [0.6]], orders=0),
        Structure.of([1.5, 4], 0.01, [[1, 0.6], [0.8, 1]]),
        beam(5, 2, corner=2.0),
    ],
    ids=["one channel", "close and correlated", "mixed kinds", "one mass", "not on masses", "coloured force"],
)
def test_exactly_the_true_modes_are_found(truth):
    assert_has_modes(stochlag.discover(truth.record()), truth)


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.slow
def test_random_structures_give_their_modes(seed):
    truth = replace(random_structure(seed), samples=40_000)
    assert truth.is_given_by([mode.frequency for mode in stochlag.discover(truth.record(seed)).modes])


def test_the_error_bars_are_the_scatter_over_seeds():
    truth, scores = replace(THREE, samples=16_000), []
    for seed in range(16):
        for mode, hertz, damping in zip(
            stochlag.discover(truth.record(seed)).modes, truth.hertz, truth.damping, strict=True
        ):
            scores.append(
                [
                    (mode.frequency - hertz) / mode.frequency_error,
                    (mode.damping_ratio - damping) / mode.damping_ratio_error,
                ]
            )
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1], abs=0.3)


@pytest.mark.parametrize(("units", "expected"), [(["m/s^2", "g"], "m"), (["m/s^2", "V"], None)])
def test_normal_coordinates_have_the_unit_of_length_that_all_sensors_share(units, expected):
    model = stochlag.discover(THREE.record(), units=dict(zip(THREE.channels, units, strict=True)), band=[1, 5])
    assert model.details["data"]["units"].get("q1") == expected


def test_sensors_on_masses_keep_their_own_coordinates():
    truth = Structure.of([0.6, 1.1], 0.03, [[1, 1], [1, -1]], orders=0, rate=20.0, samples=10_000, clearance=1e5)
    assert stochlag.discover(truth.record()).coordinates == ("s1", "s2")


def test_a_machine_and_the_mains_are_lines():
    truth = replace(THREE, lines=(2.7, 5.4, 12.5))
    model = stochlag.discover(truth.record())
    assert_has_modes(model, truth)
    assert [line["frequency"] for line in model.details["lines"]] == pytest.approx(truth.lines, abs=0.002)
    assert "steady lines" in str(model)


def test_two_modes_that_mirror_each_other_in_a_loud_line_are_no_sidebands():
    truth = Structure.of([3, 5], 0.01, [[1, 1]], samples=30_000)
    record = truth.record()
    record["s1_tt"] += 2 * record["s1_tt"].std() * np.sin(2 * np.pi * 4 * record["time (s)"])
    assert_has_modes(stochlag.discover(record), truth)


def test_a_band_limits_the_analysis():
    model = stochlag.discover(THREE.record(), band=[3, 9])
    assert [mode.frequency for mode in model.modes] == pytest.approx([4, 7], rel=0.005)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"band": [9, 3]}, "lower frequency first"),
        ({"band": [300, 400]}, "widen or move it"),
        ({"band": [9, 14]}, "no resonance"),
        ({"band": [3, 9], "estimator": "pooled"}, "modal analysis"),
        ({"estimator": "spectral", "blocks": {"lag": "on"}}, "in place of blocks"),
    ],
)
def test_a_modal_analysis_that_cannot_be_done_says_why(settings, words):
    with pytest.raises(StochlagError, match=words):
        stochlag.discover(THREE.record(), **settings)


def test_a_mode_that_the_record_is_too_short_for_is_doubtful():
    truth = Structure.of([1, 4, 7], [0.004, 0.02, 0.02], [[1, 1, 1]], samples=10_000, clearance=1e3)
    model = stochlag.discover(truth.record())
    assert [bool(mode.doubt) for mode in model.modes] == [True, False, False]
    assert "record for longer" in model.modes[0].doubt
    assert "doubtful_mode" in codes(model)


@pytest.mark.exhaustive
def test_a_peak_too_narrow_to_show_a_damping_is_mentioned():
    truth = Structure.of([1, 4, 7], [0.001, 0.02, 0.02], [[1, 1, 1]], samples=12_000, clearance=1e3)
    assert codes(stochlag.discover(truth.record())) & {"narrow_peak", "doubtful_mode"}


def test_a_mode_above_the_usual_band_is_mentioned():
    truth = Structure.of([2, 5, 18], 0.01, [[1, 1, 1]])
    assert "peak_above_band" in codes(stochlag.discover(truth.record()))


def test_a_force_in_bursts_is_mentioned():
    random = np.random.default_rng(0)
    force = random.standard_normal(60_000) * np.where(np.arange(60_000) % 12_000 > 10_800, 1, 0.1)
    readings = responses(THREE, force, 100) + 0.05 * random.standard_normal((60_000, 2))
    model = stochlag.discover(dict(zip(THREE.channels, readings.T, strict=True)), rate=100)
    assert "unsteady_force" in codes(model)
    assert [mode.frequency for mode in model.modes] == pytest.approx(THREE.hertz, rel=0.01)


@pytest.mark.parametrize("inputs", [[], ["f"]], ids=["unmeasured", "measured"])
@pytest.mark.slow
def test_hammer_blows_give_the_modes(inputs):
    random, force = np.random.default_rng(0), np.zeros(30_000)
    for place, size in ((500, 1.0), (7400, 0.6), (15_500, 1.3), (22_000, 0.9)):
        force[place : place + 7] = 100 * size * np.hanning(7)
    readings = responses(THREE, force, 200) + 0.05 * random.standard_normal((30_000, 2))
    record = dict(zip(THREE.channels, readings.T, strict=True)) | dict.fromkeys(inputs, force)
    model = stochlag.discover(record, rate=200, inputs=inputs)
    assert [mode.frequency for mode in model.modes] == pytest.approx(THREE.hertz, rel=2e-4)
    assert [mode.damping_ratio for mode in model.modes] == pytest.approx(THREE.damping, rel=0.02)


def test_a_measured_input_gets_its_force_on_each_mode():
    driven = {"inputs": {"f": "sin(0.07*t**2 + t)"}, "forcing": {"q1": "f", "q2": "2*f"}, "duration": 200}
    model = stochlag.discover(heard(TWO_MODES, {"y": "q1 + q2"}, 0.002, ("0.05", "0.05"), **driven), inputs=["f"])
    assert_has_terms(model, {"q1**2": -20, "q2**2": -140})
    assert [term.coefficient for term in model.terms if term.part == "forcing"] == pytest.approx([1, 2], rel=0.03)


@pytest.mark.slow
def test_a_nonlinear_mode_gets_its_term():
    model = stochlag.discover(heard(f"{TWO_MODES} - 10*q1**4", {"y": "q1 + q2"}, 0.01))
    assert_has_terms(model, {"q1**2": -20, "q1**4": -10, "q2**2": -140})


def test_a_nonlinear_peak_is_followed_down_to_rest_only_if_the_band_holds_all_of_it(monkeypatch):
    data = heard("q1_t**2/2 - 20*q1**2 - 3*q1**4", {"y": "q1"}, 0.001, ("1",))
    monkeypatch.setattr(
        f"{model_from_spectra.__module__}.nonlinear_families", lambda _: []
    )  # as if no terms were found

    def listed_and_peak(band):
        model = stochlag.discover(data, band=band)
        (warning,) = (warning for warning in model.warnings if warning.code == "nonlinear_mode")
        return model.modes[0].frequency, float(re.search(r"peak is at ([\d.]+)", warning.message)[1])

    listed, peak = listed_and_peak([0.2, 2])
    assert np.sqrt(40) / (2 * np.pi) < listed < 0.995 * peak
    listed, peak = listed_and_peak([0.2, 1.08])
    assert listed == pytest.approx(peak, abs=0.0005)  # the message has four digits


def test_a_harmonic_is_no_mode():
    data = heard("q1_t**2/2 - 20*q1**2 - 10*q1**4", {"a": "q1", "b": "0.6*q1"}, 0.001, ("1",))
    model = stochlag.discover(data)
    assert_has_terms(model, {"q1**2": -20, "q1**4": -10})
    assert model.details["harmonics"][0] == pytest.approx(3.4, rel=0.1)


def test_a_nonlinear_ring_down_is_one_mode():
    released = {"duration": 40, "step": 0.01, "start": {"q1": 0.6, "q2": 0.3}}
    model = stochlag.discover(heard(f"{TWO_MODES} - 5*q1**4", {"y": "q1 + q2"}, 0.002, ("0.001", "0.001"), **released))
    assert_has_terms(model, {"q1**2": -20, "q1**4": -5, "q2**2": -140})


@pytest.mark.slow
def test_two_modes_get_their_coupling():
    model = stochlag.discover(heard(f"{TWO_MODES} - 40*q1**2*q2**2", {"y": "q1 + q2"}, 0.005, duration=2000))
    assert_has_terms(model, {"q1**2": -20, "q1**2*q2**2": -40, "q2**2": -140})


def test_a_store_that_is_not_held_in_memory_is_used_whole(tmp_path, monkeypatch):
    for module, name in (
        (datasets, "_LONGEST_WHOLE"),
        (datasets, "_LONGEST_PIECE"),
        (modal, "_TRIAL_VALUES"),
        (measured, "LEADING_VALUES"),
    ):
        monkeypatch.setattr(module, name, 60_000)
    record = replace(THREE, samples=300_000).record()
    store = xr.Dataset({name: ("time", record[name]) for name in THREE.channels}, {"time": record["time (s)"]})
    store.to_zarr(tmp_path / "long.zarr", consolidated=False)
    model = stochlag.discover(tmp_path / "long.zarr")
    assert_has_modes(model, THREE)
    # The Cramér–Rao limit of a lone mode's frequency is √(ζ f / 2π T).
    assert model.modes[0].frequency_error == pytest.approx(np.sqrt(0.01 * 1.5 / (2 * np.pi * 7500)), rel=0.35)


def test_more_modes_than_columns_are_listed_only_where_a_search_has_missed_a_motion():
    settings = Settings.of()
    recording = read(THREE.record(), settings)
    spectra = modal.spectra_of(recording, settings)
    assert not modal.exact_modes(recording, settings, spectra)
    assert len(modal.exact_modes(recording, settings, spectra, may_be_more=True).analysis.modes) == 3
