"""Small oscillations, against their closed forms."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from simulated import dataset, duffing, filmed, system
from worked import model_of

import stochlag


def test_one_damped_oscillator_and_its_errors():
    """ω = √k and ζ = c / 2ω, with errors of 1 % in k and in c."""
    (mode,) = model_of("x_t**2/2 - 2*x**2 - x**4", {"x": "1"}, "0.15*x_t**2", error=0.01).modes
    assert (mode.frequency, mode.damping_ratio) == pytest.approx((2 / (2 * np.pi), 0.075))
    assert mode.frequency_error == pytest.approx(0.005 * mode.frequency)
    assert mode.damping_ratio_error == pytest.approx(np.hypot(0.01, 0.005) * 0.075)


def test_two_masses_swing_together_and_against_each_other():
    model = model_of("(x_t**2 + y_t**2)/2 - 2*x**2 - 2*y**2 - 2.5*(x - y)**2/2", {"x": "1", "y": "1"})
    together, against = model.modes
    assert [2 * np.pi * mode.frequency for mode in model.modes] == pytest.approx([2, 3])
    assert together.shape["x"] / together.shape["y"] == pytest.approx(1)
    assert against.shape["x"] / against.shape["y"] == pytest.approx(-1)


def test_a_magnetic_field_splits_a_frequency_into_two_circles():
    model = model_of("(x_t**2 + y_t**2)/2 + 1.5*(x*y_t - y*x_t) - 2*(x**2 + y**2)", {"x": "1", "y": "1"})
    assert [2 * np.pi * mode.frequency for mode in model.modes] == pytest.approx([1, 4])
    assert max(map(abs, model.modes[0].quadrature.values())) == pytest.approx(1)


@pytest.mark.parametrize(
    ("potential", "mean", "squared_frequency"), [("x**4/4 - x**2", 0.1, 4), ("-9*cos(x) - 4.5*x", 7, 9 * 0.75**0.5)]
)
def test_modes_are_taken_about_the_nearest_rest(potential, mean, squared_frequency):
    (mode,) = model_of(f"x_t**2/2 - ({potential})", {"x": "1"}, details={"data": {"mean": {"x": mean}}}).modes
    assert (2 * np.pi * mode.frequency) ** 2 == pytest.approx(squared_frequency)


@pytest.mark.parametrize("lagrangian", ["x_t**2/2", "x_t**2/2 - x**2/100"], ids=["free", "overdamped"])
def test_a_motion_that_does_not_oscillate_has_no_mode(lagrangian):
    assert model_of(lagrangian, {"x": "1"}, "x_t**2").modes == ()


def test_a_discovery_lists_prints_and_stores_its_modes(tmp_path):
    model = stochlag.discover(dataset(duffing()))
    (mode,) = model.modes
    assert abs(mode.frequency - 1 / np.pi) < 4 * mode.frequency_error < 0.03
    assert abs(mode.damping_ratio - 0.075) < 4 * mode.damping_ratio_error < 0.05
    assert "damping ratio 0.0" in str(model)

    model.save(tmp_path)
    (stored,) = json.loads((tmp_path / "model.json").read_text())["modes"]
    assert (stored["frequency"], stored["shape"]) == (mode.frequency, {"x": 1.0})
    assert stochlag.Model.load(tmp_path).modes[0].frequency_error == pytest.approx(mode.frequency_error)


def test_a_damping_ratio_of_zero_comes_with_a_setting_that_bounds_it():
    data = dataset(system("x_t**2/2 - 2*x**2", {"x": "0.1"}, {}, duration=100))
    (setting,) = re.findall(r"library.keep=\['(.*)'\]", str(stochlag.discover(data)))
    bounded = stochlag.discover(data, library={"keep": [setting]})
    (mode,) = bounded.modes
    assert abs(mode.damping_ratio) < 4 * mode.damping_ratio_error < 0.1
    assert "no friction" not in str(bounded)


def rotor(cross_stiffness):
    lagrangian = "(x_t**2 + y_t**2)/2 + (x*y_t - y*x_t)/2 - 25*(x**2 + y**2)/2"
    forces = {"dissipation": "0.33*(x_t**2 + y_t**2)/2", "forcing": {"x": "-n*y", "y": "n*x"}}
    return system(lagrangian, {"x": "1", "y": "1"}, {"n": cross_stiffness}, duration=800, step=0.04, **forces)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "record",
    [dataset, pytest.param(lambda truth, seed: filmed(truth, 0.003, seed), marks=pytest.mark.xdist_group("kalman"))],
    ids=["states", "filmed"],
)
def test_the_errors_allow_for_a_cross_coupling_that_nearly_paid(record, seed, tmp_path):
    """Each whirl z = x + iy solves λ² + (c + i g) λ + k − i n = 0. Without n, both have the same damping ratio."""
    rates = sorted(np.roots([1, 0.33 + 1j, 25 - 0.65j]), key=abs)
    stochlag.discover(record(rotor(0.65), seed)).save(tmp_path)
    for mode, rate in zip(stochlag.Model.load(tmp_path).modes, rates, strict=True):
        assert abs(mode.damping_ratio + rate.real / abs(rate)) < 3 * mode.damping_ratio_error < 0.08


def test_a_rivals_shifts_add_to_the_errors_in_quadrature():
    model = model_of("x_t**2/2 - 2*x**2", {"x": "1"}, "0.15*x_t**2", error=0.01)
    (plain,) = model.modes
    rival = {"frequency_shifts": [-0.75 * plain.frequency_error], "damping_ratio_shifts": [None]}
    (wide,) = replace(model, details={"near_rival": rival}).modes
    assert wide.frequency_error == pytest.approx(1.25 * plain.frequency_error)
    assert replace(wide, frequency_error=plain.frequency_error) == plain


def test_the_errors_of_clean_fits_are_hardly_widened():
    widenings = []
    for seed in range(10):
        model = stochlag.discover(dataset(duffing(duration=300), seed))
        (mode,), (plain,) = model.modes, replace(model, details=model.details | {"near_rival": None}).modes
        widenings += [
            mode.frequency_error / plain.frequency_error,
            mode.damping_ratio_error / plain.damping_ratio_error,
        ]
    assert np.mean(widenings) < 1.1
