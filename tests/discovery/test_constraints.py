"""A point that is tracked as two columns, and is held on a curve."""

import numpy as np
import pytest
from simulated import VISCOUS, codes, coefficients, dataset, filmed, system

import stochlag
from stochlag import Model
from stochlag.data.readers.reading import read
from stochlag.mechanics.circle import Circle
from stochlag.preparation.coordinates.constraints import constraint_of
from stochlag.preparation.coordinates.tracks import Track
from stochlag.settings import Settings


def swing(amplitude):
    values = {"c": 0.05, "s": 0.02 * amplitude}
    truth = system(
        "x_t**2/2 + 12.26*cos(x)", {"x": "s"}, values, 1, 60, 1 / 30, dissipation=VISCOUS, start={"x": amplitude}
    )
    return dataset(truth)["x"][0]


def video(angle, length=240.0, pivot=(311.0, 52.0), down=1, noise=0.2, squeeze=1.0, seed=0):
    errors = noise * np.random.default_rng(seed).standard_normal((2, len(angle)))
    x = pivot[0] + length * np.sin(angle.values) + errors[0]
    y = pivot[1] + down * squeeze * length * np.cos(angle.values) + errors[1]
    return {"t": angle["time"].values, "x": x, "y": y}


@pytest.mark.parametrize(
    ("amplitude", "tilt", "camera"),
    [
        (0.7, 0.0, {}),
        (0.7, 0.1, {"length": 0.8, "pivot": (0.0, 0.0), "down": -1, "noise": 1e-3}),
        (0.04, 0.0, {"length": 900.0, "pivot": (300.0, -700.0)}),
        (2.9, 0.0, {}),
    ],
    ids=["in pixels", "in metres, askew", "a small swing from a pivot outside the picture", "nearly over the top"],
)
def test_a_tracked_bob_is_a_pendulum_in_its_angle(amplitude, tilt, camera):
    model = stochlag.discover(video(swing(amplitude) + tilt, **camera))
    circle = model.circle
    assert model.coordinates == ("theta",)
    assert [str(term.expression) for term in model.terms] == ["theta_t**2", "cos(theta)", "theta_t**2", "1"]
    assert abs(model.terms[1].coefficient - 12.26) < 4 * model.terms[1].std_error
    assert abs(circle.length - camera.get("length", 240)) < 4 * circle.length_error
    assert np.all(np.abs(np.subtract(circle.pivot, camera.get("pivot", (311, 52)))) < 4 * np.array(circle.pivot_error))
    assert (circle.down, circle.tilt) == (camera.get("down", 1), pytest.approx(tilt, abs=0.01))
    assert not model.warnings


def test_the_circle_is_printed_stored_and_simulated(tmp_path):
    data = video(swing(0.7))
    data["x"][100::301] = data["y"][100::301] = 0  # the tracker loses the bob
    stochlag.discover(data).save(tmp_path)
    model = Model.load(tmp_path)
    assert coefficients(model).keys() >= {("lagrangian", None, "cos(theta)")}
    assert len(model.terms) == 4
    assert "pivot" in repr(model)
    again = model.simulate(duration=5)
    assert np.hypot(again["x"] - 311, again["y"] - 52).values == pytest.approx(240, abs=0.1)
    assert model.score(data)["rms"].item() == pytest.approx(1, abs=0.05)


def test_the_error_of_the_length_is_its_scatter_over_seeds():
    angle = swing(0.1)
    circles = [Track((data := video(angle, seed=seed))["x"] + 1j * data["y"]).circle() for seed in range(100)]
    scores = [(circle.radius - 240) / np.sqrt(circle.covariance[2, 2]) for circle in circles]
    assert abs(np.mean(scores)) < 0.4
    assert np.std(scores) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("turn", [0.3, 2.0, -2.5, np.pi])
def test_turning_the_zero_of_the_angle_keeps_the_hanging_point(turn):
    circle = Circle(("x", "y"), "theta", (1.0, 2.0), 3.0, 0.2, 1, (0.0, 0.0), 0.0, 0.0)
    x, y = (float(formula.subs(*formula.free_symbols, turn)) for formula in circle.positions.values())
    turned = circle.turned(turn)
    assert turned.from_pivot(np.array(x), np.array(y)) == pytest.approx(3.0)
    assert abs(turned.tilt) <= np.pi / 2


@pytest.mark.parametrize(
    ("potential", "start", "noise"),
    [
        ("-1/sqrt(x**2 + y**2)", {"x": 1, "y_t": 1.01}, 0.002),
        ("9.81*y + 400*(sqrt(x**2 + y**2) - 0.5)**2", {"x": 0.3, "y": -0.42}, 0.05),
    ],
    ids=["an orbit that is nearly round", "a stiff spring"],
)
def test_a_radius_that_moves_is_no_constraint(potential, start, noise):
    truth = system(f"(x_t**2 + y_t**2)/2 - ({potential})", {"x": "s", "y": "s"}, {"s": noise}, 1, 60, start=start)
    assert constraint_of(read(filmed(truth, 2e-4), Settings.of({"coordinates": ["x", "y"]}))) is None


def test_a_camera_that_is_not_square_on_and_a_very_short_arc_get_warnings():
    def cautions(data):
        return [caution.code for caution in constraint_of(read(data, Settings.of())).cautions]

    assert cautions(video(swing(1.2), squeeze=0.6)) == ["warped_circle"]
    assert cautions(video(swing(0.04))) == ["vague_length"]


def test_a_bead_on_another_curve_is_given_in_one_column():
    x = swing(0.7)
    noise = 1e-3 * np.random.default_rng(0).standard_normal((2, len(x)))
    model = stochlag.discover({"t": x["time"].values, "x": x.values + noise[0], "y": x.values**3 + noise[1]})
    assert (model.coordinates, codes(model) - {"unbounded_potential"}) == (("x",), {"on_a_curve"})
