"""Modes from the frequency response to a measured input."""

from dataclasses import replace

import numpy as np
import pytest
from simulated import codes, dataset, system

import stochlag
from benchmarks.modal_tests import blows, driven, error_of, frequency_response, multisine, sweep
from benchmarks.structures import Structure
from stochlag import Model, StochlagError

PLATE = Structure.of([6, 13, 22], [0.01, 0.02, 0.008], [[1, 0.6, -0.5], [0.4, -1, 1]], rate=100, samples=3000)
HERTZ = np.linspace(4, 25, 500)


def found(record, **settings):
    model = stochlag.discover(record, inputs=["f"], **settings)
    assert "frequency response" in model.details["estimator"]["reason"], model
    return model


def response_of(model, hertz=HERTZ):
    return model.frequency_response(hertz).values[0].T


def assert_has_modes(model, truth, chosen=slice(None)):
    assert len(model.modes) == len(truth.hertz[chosen]), model
    for mode, hertz, damping in zip(model.modes, truth.hertz[chosen], truth.damping[chosen], strict=True):
        assert abs(mode.frequency - hertz) < 4.5 * mode.frequency_error < 0.01 * hertz
        assert abs(mode.damping_ratio - damping) < 4.5 * mode.damping_ratio_error < 0.15 * damping


@pytest.mark.parametrize(
    ("truth", "force"),
    [
        pytest.param(PLATE, blows(PLATE, 5), id="a blow at once"),
        pytest.param(PLATE, blows(PLATE, 5, 30), id="a double blow"),
        pytest.param(PLATE, blows(PLATE, 600, 1500, 2900), id="three late blows"),
        pytest.param(replace(PLATE, damping=PLATE.damping / 20), blows(PLATE, 5), id="ringing beyond the end"),
        pytest.param(replace(PLATE, damping=np.array([0.2, 0.1, 0.2])), blows(PLATE, 5), id="heavy damping"),
        pytest.param(replace(PLATE, hertz=np.array([6, 6.1, 22])), blows(PLATE, 5), id="close modes"),
        pytest.param(replace(PLATE, orders=(0, 1)), multisine(PLATE, 2, 30), id="a shaker and mixed sensors"),
        pytest.param(PLATE, multisine(PLATE, 2, 30, periods=3), id="a multisine"),
        pytest.param(PLATE, sweep(PLATE, 2, 30), id="a sweep"),
    ],
)
def test_each_kind_of_test_gives_the_modes_and_the_frequency_response(truth, force):
    model = found(driven(truth, force))
    assert_has_modes(model, truth)
    assert error_of(response_of(model), truth, HERTZ) < 0.01
    assert (model.verdict.grade, codes(model), model.blocks, model.details["tolerance"]) == ("good", set(), (), 0)


def test_the_noise_of_a_hammers_force_does_not_lower_the_response():
    record = driven(PLATE, blows(PLATE, 5))
    record["f"] = record["f"] + np.random.default_rng(2).standard_normal(PLATE.samples)  # 14 % of the blow's energy
    model = found(record)
    assert error_of(response_of(model), PLATE, HERTZ) < 0.04
    assert model.verdict.grade == "good"


def test_a_random_force_beside_the_input_gets_its_volatility():
    truth = replace(PLATE, volatility=np.array([0.04, 0.05, 0.06]), clearance=1e4, samples=12_000)
    record, ambient = driven(truth, 4 * multisine(truth, 2, 30), noise=0), truth.record()
    model = found(record | {name: record[name] + ambient[name] for name in truth.channels})
    assert_has_modes(model, truth)
    assert [float(sigma) for sigma in model.volatility.values()] == pytest.approx(truth.volatility, rel=0.1)


def test_a_late_input_gets_a_delay_and_the_shapes_stay_real():
    record = driven(PLATE, blows(PLATE, 12))
    model = found(record | {"f": blows(PLATE, 11)})
    (delay,) = model.blocks
    assert (delay.kind, delay.values["time"]) == ("delay", pytest.approx(0.01, rel=0.01))
    assert not any(value for mode in model.modes for value in mode.quadrature.values())


def test_modes_beyond_the_inputs_band_become_residual_terms_which_a_simulation_keeps(tmp_path):
    truth = Structure.of([1, 9, 13, 45], 0.02, [[1, 0.6, -0.5, 3]], rate=200, samples=4000)
    record = driven(truth, multisine(truth, 6, 16) * np.hanning(truth.samples), noise=0.002)
    found(record).save(tmp_path / "model.json")
    model, inside = Model.load(tmp_path / "model.json"), np.linspace(6, 16, 200)
    assert model.details["band"] == pytest.approx([6, 16], abs=0.3)
    assert [mode.frequency for mode in model.modes] == pytest.approx([9, 13], rel=1e-3)
    assert set(model.mixtures[0].weights) >= {"f", "f_tt"}
    assert error_of(response_of(model, inside), truth, inside) < 0.01

    steady = model.forced_response(size=1, band=[15, 16], signal="s1_tt")
    assert steady["amplitude"][0] == pytest.approx(abs(frequency_response(truth, [15])[0, 0]), rel=0.02)
    simulated = model.simulate(inputs={"f": record["f"]}, realizations=1)["s1_tt_reading"].values[0]
    assert np.std(simulated - record["s1_tt"]) < 0.03 * np.std(record["s1_tt"])
    with pytest.raises(StochlagError, match="follows an input's rate"):
        model.state_space()


def test_sensors_that_move_with_a_base_read_its_acceleration():
    stiffness = 800 * np.array([[2, -1], [-1, 1]])
    squares, shapes = np.linalg.eigh(stiffness)
    truth = Structure.of(np.sqrt(squares) / (2 * np.pi), 0.03, -shapes * shapes.sum(axis=0), rate=100, samples=3000)
    record = driven(truth, multisine(truth, 0.5, 15), noise=0.003)
    model = found(record | {name: record[name] + record["f"] for name in truth.channels})
    assert_has_modes(model, truth)
    assert [mixture.weights["f"] for mixture in model.mixtures] == [1, 1]
    assert response_of(model, [0.01])[0] == pytest.approx([1, 1], abs=1e-3)
    assert pytest.approx(np.zeros((2, 1)), abs=0.01) == model.state_space().D  # a spring passes no jolt on at once


def test_a_system_file_may_put_an_input_into_a_sensors_equation():
    def declared(**more):
        sensors = {"sensors": {"y": 1e-9}, "sensor_equations": {"y": "x + 2*u"}, "inputs": {"u": "sin(3*t)"}}
        return system("x_t**2/2 - 20*x**2", {"x": "0"}, {}, duration=5, **sensors, **more)

    data = dataset(declared())
    assert data["y"].values[0] == pytest.approx(2 * np.sin(3 * data["time"].values), abs=1e-6)
    with pytest.raises(StochlagError, match="reads an input cannot have a lag"):
        dataset(declared(blocks={"y.lag": 0.1}))


def test_several_force_levels_say_how_each_mode_softens_or_stiffens():
    levels = {size: replace(PLATE, hertz=PLATE.hertz * [1 - 0.003 * size, 1, 1 + 0.002 * size]) for size in (2, 1, 4)}
    model = found([driven(truth, size * multisine(truth, 2, 30), seed=size) for size, truth in levels.items()])
    assert_has_modes(model, levels[1])
    for level, size in zip(model.details["levels"], (1, 2, 4), strict=True):
        assert (level["input"], *level["frequency"]) == pytest.approx((size, *levels[size].hertz), rel=2e-4)
    first, second = (warning.message for warning in model.warnings)
    assert "q1" in first and "softens" in first and "q3" in second and "stiffens" in second
    assert "as the spread of f goes" in str(model)


def test_blows_of_different_strengths_on_a_linear_structure_are_fitted_together():
    model = found([driven(PLATE, size * blows(PLATE, 5), seed=size) for size in range(1, 19)])
    assert_has_modes(model, PLATE)
    assert "levels" not in model.details
    assert "only the first 16 blows are fitted" in model.details["data"]["notes"]


@pytest.mark.parametrize("has_the_force", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_sum_tones_of_a_struck_structure_are_no_modes(has_the_force):
    truth = Structure.of([5, 13.7], [0.01, 0.006], [[1, 0.8]], rate=100, samples=3000)
    record = driven(truth, blows(truth, 200), noise=0.001)
    record["s1_tt"] += 0.2 * record["s1_tt"] ** 2 / np.abs(record["s1_tt"]).max()
    model = found(record) if has_the_force else stochlag.discover(record, accelerations=["s1_tt"])
    assert [mode.frequency for mode in model.modes] == pytest.approx(truth.hertz, rel=2e-3)
    assert np.isclose(model.details["harmonics"], 18.7, rtol=0.002).any()


def test_a_band_about_one_mode_of_a_hammer_test_keeps_its_modal_constant():
    model = found(driven(PLATE, blows(PLATE, 5)), band=[10, 16])
    assert [mode.frequency for mode in model.modes] == pytest.approx([13], rel=1e-3)
    assert error_of(response_of(model, [12, 13, 14]), PLATE, [12, 13, 14]) < 0.02


def test_hum_in_a_hammer_test_is_a_line():
    record = driven(PLATE, blows(PLATE, 5))
    model = found(record | {"s1_tt": record["s1_tt"] + np.sin(2 * np.pi * 16.71 * record["time"])})
    assert_has_modes(model, PLATE)
    (line,) = model.details["lines"]
    assert (line["frequency"], line["amplitude"]["s1_tt"]) == pytest.approx((16.71, 1), rel=0.1)


@pytest.mark.slow
def test_the_errors_of_the_modes_are_honest():
    scores = []
    for seed in range(15):
        modes = found(driven(PLATE, blows(PLATE, 5), noise=0.2, seed=seed)).modes
        for mode, hertz, damping in zip(modes, PLATE.hertz, PLATE.damping, strict=True):
            scores += [(mode.frequency - hertz) / mode.frequency_error]
            scores += [(mode.damping_ratio - damping) / mode.damping_ratio_error]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3
