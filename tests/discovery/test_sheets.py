"""Membranes and plates. The data are sums of known modes, each an exact damped oscillator under a white force."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm
from scipy.special import jn_zeros, jv

import stochlag
from stochlag.data.readers import datasets
from stochlag.data.readers.reading import read
from stochlag.mechanics.algebra.uncertain_sum import error_of
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.reporting.studies.comparison import compare
from stochlag.settings import Settings
from stochlag.simulation.ensemble import write_ensemble
from stochlag.storage.system_file import System

STEP, FRICTION = 1e-3, 3.0
ORTHOTROPIC = {"u_xxxx": -0.02, "u_xxyy": -0.012, "u_yyyy": -0.008, "u_t": -FRICTION}


def shaken(shapes, omega, x, y, frames=600):
    """Orthonormal `shapes` get σ = 1 at each sensor. Each step is drawn from its exact distribution."""
    random = np.random.default_rng(0)
    rates = np.zeros((len(omega), 2, 2))
    rates[:, 0, 1], rates[:, 1, 0], rates[:, 1, 1] = omega, -omega, -FRICTION  # of (ω a, a_t)
    turn = expm(rates * STEP)
    kick = np.linalg.cholesky(np.eye(2) - turn @ turn.transpose(0, 2, 1))
    states = [random.standard_normal((len(omega), 2, 1))]
    states[0][np.argsort(omega)[:6]] *= 30
    for _ in range(frames - 1):
        states.append(turn @ states[-1] + kick @ random.standard_normal(states[0].shape))
    a, b = np.array(states)[..., 0].transpose(2, 0, 1) / np.sqrt(2 * FRICTION)
    fields = {"u": np.tensordot(a / omega, shapes, 1), "u_t": np.tensordot(b, shapes, 1)}
    axes = {"time": STEP * np.arange(frames), "x": x, "y": y}
    return xr.Dataset({name: (list(axes), values) for name, values in fields.items()}, axes)


@cache
def drumhead():
    """Of radius 1 and wave speed 10, in Bessel's modes."""
    x = np.linspace(-1, 1, 37)
    r, angle = np.hypot(*np.ix_(x, x)), np.arctan2(*np.ix_(x, x))
    radii, inverse = np.unique(r, return_inverse=True)
    shapes, omega = [], []
    for n in range(42):
        for k in filter(lambda k: k < 46, jn_zeros(n, 15)):
            radial = jv(n, k * radii)[inverse].reshape(r.shape) / abs(jv(n + 1, k)) * (x[1] - x[0]) / np.sqrt(np.pi)
            around = [np.sqrt(2) * wave(n * angle) for wave in (np.cos, np.sin)] if n else [1]
            shapes += [np.where(r < 1, radial * part, np.nan) for part in around]
            omega += [10 * k] * len(around)
    return shaken(np.array(shapes), np.array(omega), x, x)


@cache
def plate(along_x=0.02, mixed=0.012, along_y=0.008):
    """Simply supported, in its sines."""
    x, y = np.linspace(0, 1, 33), np.linspace(0, 0.8, 27)
    kx, ky = np.pi * np.arange(1, 32), np.pi * np.arange(1, 26) / 0.8
    shapes = np.einsum("mi,nj->mnij", np.sin(np.outer(kx, x)), np.sin(np.outer(ky, y))) * 2 / np.sqrt(32 * 26)
    kx, ky = np.ix_(kx, ky)
    omega = np.sqrt(along_x * kx**4 + mixed * (kx * ky) ** 2 + along_y * ky**4)
    return shaken(shapes.reshape(-1, 33, 27), omega.ravel(), x, y)


def small_membrane(changes):
    example = System.load(Path(__file__).parents[2] / "examples" / "membrane.yaml").model_dump()
    small = {"field": example["field"] | {"intervals": [24, 20]}, "sampling": example["sampling"] | {"realizations": 1}}
    return System.of(example | small | changes)


@cache
def model_of(data):
    return stochlag.discover(data())


def assert_gives(model, truth, volatility=1.0):
    found = {str(shape): numbers for shape, numbers in uncertain(model).force[0].summands.items()}
    assert found.keys() == truth.keys()
    for shape, pull in truth.items():
        assert abs(found[shape][0] - pull) < 4 * error_of(found[shape])
        assert error_of(found[shape]) < (0.1 if shape == "u_t" else 0.02) * abs(pull)
    assert float(model.volatility["u"]) == pytest.approx(volatility, rel=0.05)
    assert (model.verdict.grade, model.warnings) == ("good", ())


def test_a_round_membrane_is_isotropic():
    model = model_of(drumhead)
    assert_gives(model, {"u_xx": 100, "u_yy": 100, "u_t": -FRICTION})
    assert all(words in repr(model) for words in ("(∇u)²", "∇²u", "Hamiltonian density"))
    assert "Poisson" not in repr(model)


def test_an_orthotropic_plate_keeps_its_three_stiffnesses():
    model = model_of(plate)
    assert_gives(model, ORTHOTROPIC)
    assert "Poisson's ratio cannot be told from the interior" in repr(model)
    assert "∇" not in repr(model)


def test_an_isotropic_plate_with_a_hole():
    data = plate(0.01, 0.02, 0.01)
    model = stochlag.discover(data.where(np.hypot(data.x - 0.2, data.y - 0.2) > 0.1))
    assert_gives(model, {"u_xxxx": -0.01, "u_xxyy": -0.02, "u_yyyy": -0.01, "u_t": -FRICTION})
    assert all(words in repr(model) for words in ("(∇²u)²", "∇⁴u"))


def test_a_film_with_lost_frames_and_a_glitch_tells_the_cameras_noise_from_the_force():
    film = drumhead()[["u"]] + 2e-5 * np.random.default_rng(1).standard_normal(drumhead().u.shape)
    film["u"][300, 18, 18] = np.nan
    film["u"][400, 15, 20] += 0.1
    model = stochlag.discover(film.drop_isel(time=[100, 101]))
    assert_gives(model, {"u_xx": 100, "u_yy": 100, "u_t": -FRICTION})
    assert model.sensor_noise["u"] == pytest.approx(2e-5, rel=0.05)


def test_velocities_in_another_unit_are_set_aside():
    model = stochlag.discover(plate().assign(u_t=1000 * plate().u_t))
    assert_gives(model, ORTHOTROPIC)
    assert "not the displacement's rate" in model.details["estimator"]["reason"]


def test_the_verdict_sees_a_wrong_dispersion():
    verdict = model_of(plate).validate(plate(0.01, 0.02, 0.01))
    assert (verdict.grade, verdict.checks[0].name) == ("poor", "dispersion")
    assert "along x are" in verdict.summary and "too fast" in verdict.summary


def test_a_wrong_models_residuals_have_a_true_correlation():
    verdict = model_of(drumhead).validate(plate()[["u"]])
    (finding,) = [check.finding for check in verdict.checks if check.name == "residuals"]
    assert 0.5 < float(finding.split()[-1]) <= 1


@pytest.mark.parametrize("omega", [40, 50, 60, 70])
def test_one_mode_does_not_tell_the_law(omega):
    """With no noise at all, the residuals are rounding errors, which differ from one frequency to the next."""
    x, y, time = plate().x, plate().y, plate().time
    mode = np.sin(np.pi * x) * np.sin(np.pi * y / 0.8) * np.cos(omega * time) * np.exp(-time)
    model = stochlag.discover(mode.to_dataset(name="u"))
    assert ([caution.code for caution in model.warnings], model.verdict.grade) == (["too_few_waves"], "fair")


@pytest.mark.parametrize(("data", "grade"), [(plate, "fair"), (drumhead, "poor")])
def test_a_shape_at_rest_is_not_passed_over(data, grade):
    model = stochlag.discover(data().assign(u=data().u + np.sin(9 * data().x) * data().y))
    assert model.verdict.grade == grade
    assert any("shape at rest" in caution.message for caution in model.warnings)


def test_a_long_film_is_read_in_pieces_and_stays_one_record(monkeypatch):
    monkeypatch.setattr(datasets, "_LONGEST_PIECE", 1)
    assert [len(batch.time) for batch in read(plate(), Settings.of()).batches()] == [200] * 3
    model = stochlag.discover(plate())
    assert_gives(model, ORTHOTROPIC)
    assert (model.details["data"]["realizations"], model.details["data"]["samples"]) == (1, 600)


def test_two_unlike_halves_are_warned_of():
    other = plate(0.01, 0.02, 0.01)
    both = xr.concat([plate().where(plate().x < 1), other.assign_coords(x=other.x + 33 / 32)], "x")
    assert "varies_along_length" in [caution.code for caution in stochlag.discover(both).warnings]


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        (lambda data: data.isel(x=slice(9)), {}, "too few sensors"),
        (lambda data: data.isel(time=slice(10)), {}, "frames are too few"),
        (lambda data: data.assign_coords(y=data.y**2), {}, "unevenly spaced along y"),
        (lambda data: data.assign_coords(time=data.time**1.5), {}, "steady rate"),
        (lambda data: data, {"estimator": "likelihood"}, "cannot be used for a field over a plane"),
        (lambda data: data, {"library.extra": ["x*u_x**2"]}, "constant coefficients"),
    ],
)
def test_what_a_sheet_cannot_have_is_refused(change, settings, words):
    with pytest.raises(stochlag.StochlagError, match=words):
        stochlag.discover(change(plate()), **settings)


def test_a_stored_drumhead_swings_at_bessels_frequency(tmp_path):
    model_of(drumhead).save(tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["dimensions"] == 2
    model = stochlag.Model.load(tmp_path)
    assert repr(model) == repr(model_of(drumhead))
    r = np.hypot(drumhead().x, drumhead().y).values
    with pytest.warns(UserWarning, match="leaves the data's range"):
        motion = model.simulate(0.1, start={"u": 10 * jv(0, 2.405 * r)}).u[0]
    np.testing.assert_array_equal(np.isnan(motion[-1]), r >= 1)
    first_zero = float(motion.time[np.argmax(motion.values[:, 18, 18] < 0)])
    assert first_zero == pytest.approx((np.pi / 2 + FRICTION / 2 / 24.05) / 24.05, rel=0.03)


def test_the_report_has_maps_and_the_dispersion(tmp_path):
    model_of(drumhead).report(tmp_path / "report.html", drumhead())
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("Waves along x", "Waves along y", "Spread of u", "∇"))
    width, height = re.search(r'<image [^>]*width="([\d.]+)" height="([\d.]+)"', page).groups()
    assert float(width) == float(height)  # so the drumhead looks round


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"lagrangian": "u_t**2/2 - c_x**2*u_x**2/2 - c_y**2*u_y**2/2 - 20*u_x*u_y"},
        {"lagrangian": "u_t**2/2 - c_x*((u_xx + u_yy)**2 - 1.4*(u_xx*u_yy - u_xy**2))/2000 - 1e4*c_y*u**4"},
        {"lagrangian": "u_t**2/2 - c_x*u_xx**2/1000 - c_y*u_yy**2/2000 - 0.007*u_xy**2"},
        {"lagrangian": "u_t**2/2 - c_x**2*u_x**2/2 - c_y**2*u_y**2/2 - 500*u**2"},
        {"dissipation": "gamma*u_t**2/2 + u_t**2*Abs(u_t)"},
    ],
    ids=["example", "shear", "plate", "orthotropic plate", "foundation", "drag"],
)
def test_a_system_file_is_simulated_and_found_again(tmp_path, changes):
    system = small_membrane(changes)
    write_ensemble(system, 0, tmp_path / "data.zarr")
    found = compare(system, stochlag.discover(tmp_path / "data.zarr"))
    assert found.is_exact
    for name, (value, error) in found.estimates.items():
        assert abs(value - found.truth[name]) < 4 * error


@pytest.mark.parametrize(
    ("dissipation", "is_viscous"),
    [
        ("gamma*u_t**2/2", True),
        ("gamma*u_t**2*Abs(u_t)/3", False),
        ("gamma*u_t**2/2 + u_t**2*Abs(u_t)", False),
        ("gamma*u_t**2/2 + 1000*u**2*u_t**2", False),
    ],
    ids=["viscous", "drag", "viscous and drag", "growing with the displacement"],
)
def test_a_film_is_warned_of_if_its_friction_is_not_viscous(tmp_path, dissipation, is_viscous):
    write_ensemble(small_membrane({"dissipation": dissipation}), 0, tmp_path / "data.zarr")
    film = xr.open_zarr(tmp_path / "data.zarr", consolidated=False)[["u"]].load()
    model = stochlag.discover(film + 2e-5 * np.random.default_rng(0).standard_normal(film.u.shape))
    if is_viscous:
        assert (model.verdict.grade, model.warnings) == ("good", ())
    else:
        (caution,) = [caution for caution in model.warnings if caution.code == "residuals_depend_on_state"]
        assert "differs from a viscous one" in caution.message
        assert model.verdict.grade != "good"
