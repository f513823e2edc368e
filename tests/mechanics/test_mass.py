"""The setting `mass`, and the units of the coefficients."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from simulated import codes, dataset, duffing, scores
from worked import model_of

import stochlag
from stochlag import StochlagError
from stochlag.discovery import derive
from stochlag.mechanics.instruments import BlockRecord
from stochlag.reporting.formulas.units import coefficient_unit


def found_with(model, mass=None, **units):
    ranges = {
        "mean": dict.fromkeys("xy", 0.0),
        "spread": dict.fromkeys("xy", 1.0),
        "range": dict.fromkeys("xy", (-1, 1)),
    }
    return replace(model, details={"settings": {"mass": mass}, "data": {"units": units} | ranges})


def test_a_mass_scales_the_forces_and_leaves_the_motion():
    data, units = dataset(duffing(duration=200)), {"x": "m", "time": "s"}
    for name, unit in units.items():
        data[name].attrs["units"] = unit
    plain, heavy = stochlag.discover(data), stochlag.discover(data, mass=0.25)
    factors = np.array([0.25**2 if term.part == "variance" else 0.25 for term in plain.terms])
    for column in ("coefficient", "std_error"):
        assert heavy.table()[column].to_numpy() == pytest.approx(factors * plain.table()[column].to_numpy())
    assert np.array(heavy.covariance) == pytest.approx(np.outer(factors, factors) * plain.covariance)
    assert heavy.modes[0].frequency_error == pytest.approx(plain.modes[0].frequency_error)
    assert heavy.simulate(duration=2)["x"].values == pytest.approx(plain.simulate(duration=2)["x"].values)
    assert heavy.score(data).to_numpy() == pytest.approx(plain.score(data).to_numpy())
    assert scores(duffing(), heavy) == pytest.approx(scores(duffing(), plain), abs=1e-3)
    # The noise feeds in the power σ² / 2m.
    power = float(heavy.details["conserved"][0]["noise"])
    assert power == pytest.approx(float(heavy.variance["x"]) / (2 * 0.25))
    assert "x_t² in the Lagrangian: 0.125 kg\n" in str(heavy)
    assert " N/m³\n" in str(heavy)


def test_a_drive_scales_and_a_hum_does_not():
    values = {"frequency": 2.0, "sine": 1.0, "cosine": -3.0}
    blocks = BlockRecord("drive", "x", values, {"frequency": 0.1, "sine": 0.1}), BlockRecord("hum", "x", values)
    drive, hum = derive(found_with(model_of("x_t**2/2 - x**2", {"x": "1"}, blocks=blocks), 4)).blocks
    assert (drive.values, drive.errors) == ({"frequency": 2, "sine": 4, "cosine": -12}, {"frequency": 0.1, "sine": 0.4})
    assert hum == blocks[1]


def test_a_mass_that_the_data_cannot_tell_is_said_to_be_assumed():
    coupled = model_of("x_t**2/2 + y_t**2 - x**2 - (x - y)**2", {"x": "1", "y": "1"}, error=0.01)
    assert derive(found_with(coupled, 3)).mass_matrix == sp.diag(3.0, 6.0)
    assert not derive(found_with(coupled, 3)).warnings
    apart = model_of("x_t**2/2 + y_t**2/2 - x**2 - y**2", {"x": "1", "y": "1"})
    assert codes(derive(found_with(apart, 3))) == {"assumed_mass"}
    assert not derive(found_with(apart)).warnings


def test_a_mass_with_a_unit_gets_an_example():
    with pytest.raises(StochlagError, match=r"mass='2kg': write a plain number such as 0\.25"):
        stochlag.discover("unread.csv", mass="2kg")


@pytest.mark.parametrize("mass", [0, -1, "heavy", np.nan, 1e200])
def test_a_bad_mass_is_refused(mass):
    with pytest.raises(StochlagError, match="mass"):
        stochlag.discover("unread.csv", mass=mass)


@pytest.mark.parametrize(
    ("mass", "units", "expected"),
    [
        (2, {"x": "m", "f": "N"}, ["kg", "N/m", "J", "N s/m", "", "N² s"]),
        (2, {"x": "rad", "f": "V"}, ["kg m²", "J", "J", "N m s", "N m/V", "N² m² s"]),
        (None, {"x": "mm", "f": "m/s^2"}, ["", "1/s²", "mm²/s²", "1/s", "mm/m", "mm²/s³"]),
        (2, {}, [""] * 6),
    ],
)
def test_the_units_of_the_coefficients(mass, units, expected):
    model = model_of("x_t**2/2 - (x - 1)**2 - exp(2*x)", {"x": "1"}, "x_t**2", {"x": "f"}, inputs=("f",))
    model = found_with(model, mass, time="s", **units)
    assert sorted(coefficient_unit(model, term) for term in model.terms) == sorted(expected)
