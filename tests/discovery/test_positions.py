"""Discovery from data as a laboratory records them."""

import numpy as np
import pytest
from simulated import (
    DUFFING,
    VISCOUS,
    assert_recovers,
    codes,
    dataset,
    duffing,
    filmed,
    pendulum,
    scores,
    string,
    system,
)

import stochlag

pytestmark = pytest.mark.xdist_group("kalman")  # one worker compiles the filter


@pytest.mark.parametrize(("step", "noise"), [(0.1, 0), (0.35, 0), (0.05, 0.1)], ids=["clean", "coarse", "noisy"])
def test_positions_alone(step, noise):
    truth = duffing(duration=15_000 * step, step=step)
    model = stochlag.discover(filmed(truth, noise))
    assert_recovers(truth, model)
    assert model.details["estimator"]["name"] == "likelihood"
    assert model.sensor_noise.get("x", 0) == pytest.approx(noise, rel=0.03, abs=2e-3)


@pytest.mark.slow
def test_error_bars_match_the_scatter_over_seeds():
    truth = pendulum()
    misses = [score for seed in range(20) for score in scores(truth, stochlag.discover(filmed(truth, 0.002, seed)))]
    assert 0.75 < np.sqrt(np.mean(np.square(misses))) < 1.25


def test_uneven_stamps_empty_cells_and_a_long_gap():
    truth, random = duffing(duration=1000, step=0.01), np.random.default_rng(0)
    seen = filmed(truth, 0.01).isel(time=np.sort(random.choice(100_000, 20_000, replace=False)))
    seen["x"].values[0, random.random(20_000) < 0.1] = np.nan
    assert_recovers(truth, stochlag.discover(seen.drop_isel(time=range(5000, 7000))))


def test_every_other_cell_empty():
    truth = duffing(duration=1000, step=0.05)
    seen = filmed(truth, 0.003)
    seen["x"].values[0, ::2] = np.nan
    assert_recovers(truth, stochlag.discover(seen))


@pytest.mark.slow
def test_a_decay_that_is_free_of_noise():
    time = np.arange(3000) / 50
    model = stochlag.discover(np.exp(-0.1 * time) * np.sin(2 * time), rate=50)
    assert [term.coefficient for term in model.terms[:-1]] == pytest.approx([0.5, -2.005, 0.1], rel=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_the_filters_own_error_is_not_taken_for_friction(noise):
    truth = system(DUFFING, {"x": "s"}, {"k": 4, "alpha": 3, "s": 1e-5}, duration=1500, step=0.3, start={"x": 1})
    model = stochlag.discover(filmed(truth, noise))
    assert_recovers(truth, model)
    assert model.score(filmed(truth, noise, seed=1)).rms["x"] == pytest.approx(1, abs=0.1)
    assert model.score(filmed(duffing(step=0.3), noise)).rms["x"] > 10


@pytest.mark.exhaustive
@pytest.mark.parametrize(("step", "friction"), [(0.001, 0.05), (0.01, 0), (0.1, 0), (0.1, 0.05)])
def test_a_pendulum_from_a_solver_keeps_its_cosine(step, friction):
    from scipy.integrate import solve_ivp

    def swing(_, y):
        return y[1], -9.81 * np.sin(y[0]) - friction * y[1]

    time = np.arange(0, 30, step)
    x, x_t = solve_ivp(swing, (0, 30), [1, 0], "DOP853", time, rtol=1e-12, atol=1e-13).y
    motion = {
        str(term.expression): term.coefficient
        for term in stochlag.discover({"t": time, "x": x, "x_t": x_t}).terms[1:]
        if term.part != "variance"
    }
    assert motion == pytest.approx({"cos(x)": 9.81} | ({"x_t**2": friction / 2} if friction else {}), rel=1e-5)


@pytest.mark.exhaustive
def test_a_thousand_scraps_of_different_lengths():
    truth = duffing(realizations=1000, duration=2, step=0.05, spread={"x": 1, "x_t": 2})
    rows = filmed(truth, 0.003)["x"].values
    assert_recovers(truth, stochlag.discover([row[: 15 + k % 26] for k, row in enumerate(rows)], rate=20))


def test_glitches_are_left_out_and_counted():
    truth = pendulum()
    seen = filmed(truth, 0.002)
    seen["x"].values[0, [0, 300, 700, 701, 702, 1500, 2999]] += 0.5
    model = stochlag.discover(seen)
    assert_recovers(truth, model)
    assert 7 <= model.details["left_out"]["glitches"] <= 20


@pytest.mark.slow
def test_many_glitches_get_a_warning():
    seen = filmed(pendulum(), 0.002)
    seen["x"].values[0, 5::25] += 0.5
    assert "many_glitches" in codes(stochlag.discover(seen))


@pytest.mark.slow
def test_a_mass_that_is_lifted_held_and_caught():
    truth = pendulum()
    swing = dataset(truth)["x"].values[0]
    lift = 0.7 * (1 - np.cos(np.linspace(0, np.pi, 150)))
    angle = np.r_[np.zeros(100), lift, np.full(100, 1.4), swing, np.full(200, swing[-1])]
    model = stochlag.discover(angle + 0.002 * np.random.default_rng(0).standard_normal(len(angle)), rate=50)
    assert_recovers(truth, model)
    # The swing is free from 7 to 67 s. Its last periods go too, since a hand may act before it shows.
    (decay,) = (episode for episode in model.details["episodes"] if episode["activity"] == "decaying freely")
    assert 7 <= decay["start"] < 8
    assert 61 < decay["end"] <= 67
    fitted = 50 * (decay["end"] - decay["start"])
    assert sum(model.details["left_out"].values()) == pytest.approx(len(angle) - fitted, abs=2)


def test_an_angle_that_wraps():
    truth = pendulum({"g": 4, "c": 0.25, "s": 1.5}, duration=600, step=0.04)
    model = stochlag.discover(filmed(truth, 0.002).map(lambda each: each % (2 * np.pi)))
    assert_recovers(truth, model)
    assert model.angles == ("x",)


def test_noise_that_depends_on_the_state():
    truth = system(
        "x_t**2/2 - k*x**2/2",
        {"x": "sqrt(a + b*x**2)"},
        {"k": 9, "c": 0.8, "a": 0.5, "b": 2},
        1,
        1000,
        0.05,
        dissipation=VISCOUS,
    )
    assert_recovers(truth, stochlag.discover(filmed(truth)))


@pytest.mark.slow
def test_a_weak_coupling_gives_the_masses():
    lagrangian = "(x_t**2 + m*y_t**2)/2 - 5*x**2 - 7*y**2 - k*(x - y)**2/2"
    truth = system(
        lagrangian,
        {"x": "0.05", "y": "0.05"},
        {"m": 1.2, "k": 0.2},
        4,
        100,
        0.04,
        dissipation="0.03*(x_t**2 + y_t**2)",
        spread={"x": 1.5, "y": 1.5},
    )
    assert_recovers(truth, stochlag.discover(filmed(truth, 1e-3)))


@pytest.mark.parametrize(
    "spoil",
    [lambda v, noise: v + 0.05 * noise, lambda v, _: np.convolve(v, np.ones(5) / 5, "same"), lambda v, _: 57.3 * v],
    ids=["noisy", "filtered", "other units"],
)
@pytest.mark.exhaustive
def test_bad_velocities_are_set_aside(spoil):
    truth = duffing()
    data = dataset(truth)
    data["x_t"].values[0] = spoil(data["x_t"].values[0], np.random.default_rng(0).standard_normal(data.sizes["time"]))
    model = stochlag.discover(data)
    assert_recovers(truth, model)
    assert "x_t" in model.details["estimator"]["reason"]


@pytest.mark.parametrize("fault", [0, 0.3, np.nan], ids=["clean", "glitches", "empty cells"])
@pytest.mark.slow
def test_a_filmed_string(fault):
    truth = string(duration=16)
    seen = filmed(truth, 0.002)
    seen["u"].values[np.random.default_rng(0).random(seen["u"].shape) < 0.003] += fault
    model = stochlag.discover(seen)
    assert_recovers(truth, model)
    assert model.sensor_noise["u"] == pytest.approx(0.002, rel=0.02)


@pytest.mark.parametrize("memory", [0, 0.95, 1], ids=["white noise", "overdamped", "random walk"])
def test_no_sign_of_inertia(memory):
    from scipy.signal import lfilter

    with pytest.raises(stochlag.StochlagError, match="no sign of inertia"):
        stochlag.discover(lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(5000)), rate=100)


def test_a_sensor_that_drowns_the_motion_says_so():
    assert "noisy_sensor" in codes(stochlag.discover(filmed(duffing(), 0.2)))


def test_short_coarse_records_from_one_start_get_no_false_friction():
    truth = duffing({"k": 1000, "alpha": 5000, "c": 0}, realizations=10, duration=1, step=0.02, start={"x": 0.4})
    assert_recovers(truth, stochlag.discover(filmed(truth)))


def test_coarse_data_say_so():
    assert "coarse_sampling" in codes(stochlag.discover(filmed(duffing({"alpha": 0}, duration=3000, step=0.8))))
    with pytest.raises(stochlag.StochlagError, match="too coarse"):
        stochlag.discover(filmed(duffing({"alpha": 0}, duration=3000, step=1.35)))
