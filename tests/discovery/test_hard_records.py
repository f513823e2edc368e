"""Records on which a search goes astray, unless it is careful."""

import dask
import numpy as np
import pytest
from scipy.signal import lfilter
from simulated import VISCOUS, assert_recovers, codes, coefficients, dataset, duffing, filmed, scores, system

import stochlag
from stochlag.compute import reduction

pytestmark = pytest.mark.xdist_group("kalman")

SPRING = "x_t**2/2 - k*x**2/2"


def frictions(model):
    return {str(term.expression) for term in model.terms if term.part == "dissipation"}


@pytest.mark.exhaustive
def test_a_sliding_drive_gets_two_frictions_and_no_spring():
    """Its friction has a peak at low speeds that no candidate has, and its encoder is coarse."""
    truth = system(
        "x_t**2/2",
        {"x": "0.002"},
        {"c": 2, "dry": 0.2, "gain": 0.4},
        duration=25,
        step=0.001,
        dissipation=f"{VISCOUS} + dry*Abs(x_t)",
        forcing={"x": "gain*f - 0.03*x_t/(0.02 + 50*x_t**2)"},
        inputs={"f": "1.3*sin(2*t) + 0.6*sin(5.3*t)"},
    )
    data = dataset(truth)[["x", "f"]]
    found = coefficients(stochlag.discover(data.assign(x=data["x"].round(7)), inputs=["f"]))
    assert [key for key in found if key[0] == "lagrangian"] == [("lagrangian", None, "x_t**2")]
    assert found["forcing", "x", "f"] == pytest.approx(0.4, rel=0.05)
    assert max(map(abs, found.values())) < 10


@pytest.mark.parametrize("seed", range(3))
def test_slow_sensor_noise_at_a_high_rate_leaves_the_stiffness(seed):
    time = np.arange(3000) * 0.002  # 700 samples a period
    noise = lfilter([0.006], [1, -0.6], np.random.default_rng(seed).standard_normal(len(time)))
    model = stochlag.discover(0.6 * np.exp(-0.02 * time) * np.cos(4.5 * time) + noise, rate=500)
    assert 2 * np.pi * model.modes[0].frequency == pytest.approx(4.5, rel=0.005)
    assert model.details["samples_to_a_mean"] > 10


@pytest.mark.exhaustive
def test_a_plain_oscillator_is_viscous_and_a_tie_is_named():
    truth = system(SPRING, {"x": "1"}, {"k": 40, "c": 0.4}, duration=200, dissipation=VISCOUS)
    models = [stochlag.discover(dataset(truth, seed)) for seed in range(40)]
    assert sum(frictions(model) == {"x_t**2"} for model in models) >= 39
    assert sum("instead of x_t² in the dissipation" in " ".join(str(model).split()) for model in models) > 20


@pytest.mark.parametrize("seed", range(8))
def test_a_tie_leaves_no_mode_undamped(seed):
    lagrangian = "(x_t**2 + y_t**2)/2 - 15*(x**2 + y**2) - 10*(x - y)**2"
    truth = system(lagrangian, {"x": "1", "y": "1"}, {}, duration=120, dissipation="0.15*(x_t**2 + y_t**2)")
    assert min(mode.damping_ratio for mode in stochlag.discover(dataset(truth, seed)).modes) > 0.003


def test_a_model_that_loses_the_motion_is_not_returned():
    """One step ahead, a zero that keeps jumping is explained best by a motion without a spring."""
    truth = system(SPRING, {"x": "1"}, {"k": 40, "c": 0.4}, duration=200, dissipation=VISCOUS)
    seen = filmed(truth, 0.002)
    model = stochlag.discover(seen + 0.4 * (seen["time"] > 90))
    assert 2 * np.pi * model.modes[0].frequency == pytest.approx(40**0.5, rel=0.05)


@pytest.mark.exhaustive
def test_error_bars_hold_through_a_sensor_as_noisy_as_the_motion():
    """Short records from one start: without the correction, α is low by more than its error."""
    truth = duffing({"k": 1000, "alpha": 5000, "c": 0}, realizations=10, duration=1, step=1e-3, start={"x": 0.4})
    library = {"only": ["x**2", "x**4"]}
    misses = np.array(
        [scores(truth, stochlag.discover(filmed(truth, 0.1, seed), library=library)) for seed in range(12)]
    )
    assert np.abs(misses.mean(axis=0)).max() < 3 / np.sqrt(12)
    assert np.mean(np.abs(misses) < 1.96) >= 0.85


@pytest.mark.parametrize(("threshold", "fault"), [(0.002, "keeps the needless"), (0.4, None), (1.8, "misses x**4")])
def test_a_threshold_that_fails_says_so(threshold, fault):
    data = dataset(duffing({"c": 0}, realizations=20, duration=20, start={"x": 1}))
    library = {"degree": 4, "drop": ["dissipation", "sin", "cos"]}
    model = stochlag.discover(data, selection={"method": "threshold", "threshold": threshold}, library=library)
    doubts = [caution.message for caution in model.warnings if caution.code == "doubtful_threshold"]
    assert fault in doubts[0] if fault else not codes(model)


@pytest.mark.slow
def test_dask_sums_the_likelihood_alike_on_any_scheduler(monkeypatch):
    truth, graphs = duffing(duration=30_000, step=0.1), []
    in_pairs = reduction._sum_in_pairs
    monkeypatch.setattr(reduction, "_sum_in_pairs", lambda tasks: graphs.append(tasks) or in_pairs(tasks))
    seen = filmed(truth, 0.01)
    with dask.config.set(scheduler="threads", num_workers=2):
        model = stochlag.discover(seen)
    with dask.config.set(scheduler="synchronous"):
        assert coefficients(stochlag.discover(seen)) == coefficients(model)
    assert_recovers(truth, model)
    assert len(graphs) > 10
