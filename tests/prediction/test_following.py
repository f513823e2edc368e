"""A given model on some data: its likelihood, smoothed states and forecasts, against linear systems in closed form."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from scipy import linalg, stats
from worked import model_of

from stochlag import StochlagError
from stochlag.cli import main
from stochlag.mechanics.instruments import BlockRecord, Mixture
from stochlag.prediction import forecasts, smoothing
from stochlag.prediction.likelihood import log_densities
from stochlag.prediction.observed import Observed, common_view
from stochlag.prediction.reading import read_for

pytestmark = pytest.mark.xdist_group("kalman")
NOISE = 0.05  # of each sensor


def oscillator(stiffness=4.0, channel="x", blocks=(), **more):
    """x_tt = −stiffness x − 0.6 x_t + Ẇ, for a mass of 2."""
    fields = {"sensor_noise": {channel: NOISE}, "channels": (channel,), "blocks": blocks} | more
    return model_of(f"x_t**2 - {stiffness}*x**2", {"x": "4"}, "0.6*x_t**2", **fields)


@dataclass
class Linear:
    """dz = drift z dt + noise dW, with the readings gradients · z. It begins with the model's own states."""

    model: object
    drift: list
    noise: list
    gradients: dict = field(default_factory=lambda: {"x": [1, 0]})

    def stationary(self):
        noise = np.reshape(self.noise, (len(self.drift), -1))
        return linalg.solve_continuous_lyapunov(self.drift, -noise @ noise.T)

    def path(self, samples, step, random):
        """Exact at any step."""
        stationary, transition = self.stationary(), linalg.expm(np.multiply(self.drift, step))
        zero = np.zeros(len(transition))
        path = random.multivariate_normal(zero, stationary - transition @ stationary @ transition.T, samples)
        path[0] = random.multivariate_normal(zero, stationary)
        for k in range(1, samples):
            path[k] += transition @ path[k - 1]
        return path

    def record(self, samples, step):
        random = np.random.default_rng(0)
        path = self.path(samples, step, random)
        readings = {name: path @ row + NOISE * random.standard_normal(samples) for name, row in self.gradients.items()}
        return {"time": step * np.arange(samples), **readings}, path

    def covariance(self, samples, step):
        """Of all readings, in the order of time."""
        gradients, stationary = np.array(list(self.gradients.values())), self.stationary()
        lags = [
            gradients @ linalg.expm(np.multiply(self.drift, k * step)) @ stationary @ gradients.T
            for k in range(samples)
        ]
        blocks = [[lags[i - j] if i >= j else lags[j - i].T for j in range(samples)] for i in range(samples)]
        return np.block(blocks) + NOISE**2 * np.eye(samples * len(gradients))


PLAIN = Linear(oscillator(), [[0, 1], [-4, -0.6]], [0, 1])
LINEAR = {
    "positions": PLAIN,
    "lag": Linear(
        oscillator(blocks=(BlockRecord("lag", "x", {"time": 0.25}),)),
        [[0, 1, 0], [-4, -0.6, 0], [4, 0, -4]],
        [0, 1, 0],
        {"x": [0, 0, 1]},
    ),
    "coloured force": Linear(
        oscillator(blocks=(BlockRecord("coloured_force", "", {"time": 0.5}),)),
        [[0, 1, 0], [-4, -0.6, 1], [0, 0, -2]],
        [0, 0, 2],
        {"x": [1, 0, 0]},
    ),
    "normal coordinates": Linear(
        model_of(
            "a_t**2/2 + b_t**2/2 - 2*a**2 - 8*b**2",
            {"a": "1", "b": "4"},
            "0.3*a_t**2 + 0.4*b_t**2",
            channels=("y", "z"),
            sensor_noise={"y": NOISE, "z": NOISE},
            mixtures=(Mixture.named("y", {"a": 1, "b": 0.7}), Mixture.named("z", {"a": 0.5, "b": -1})),
        ),
        [[0, 0, 1, 0], [0, 0, 0, 1], [-4, 0, -0.6, 0], [0, -16, 0, -0.8]],
        [[0, 0], [0, 0], [1, 0], [0, 2]],
        {"y": [1, 0.7, 0, 0], "z": [0.5, -1, 0, 0]},
    ),
}


def conditional_log_density(readings, covariance, given):
    """Of a Gaussian's later entries, given so many first ones."""
    whole, first = (
        stats.multivariate_normal(cov=covariance[:n, :n]).logpdf(readings[:n]) for n in (len(readings), given)
    )
    return whole - first


@pytest.mark.parametrize("kind", LINEAR)
def test_the_likelihood_is_the_gaussians_in_closed_form(kind):
    linear = LINEAR[kind]
    data, _ = linear.record(150, 0.2)
    readings = np.column_stack([data[name] for name in linear.gradients]).ravel()
    expected = conditional_log_density(readings, linear.covariance(150, 0.2), 50 * len(linear.gradients))
    # The filter starts from a wide guess, and the closed form from the steady state. That drops out of a difference.
    beginning = {name: values[:50] for name, values in data.items()}
    found = linear.model.log_likelihood(data) - linear.model.log_likelihood(beginning)
    assert found == pytest.approx(expected, abs=0.03)


def test_models_that_were_fitted_differently_are_judged_on_the_same_means():
    data, _ = PLAIN.record(2400, 0.01)
    recording = read_for([PLAIN.model], data, {})
    averaged = common_view(recording).averaged
    assert averaged > 3
    count = 2400 // averaged
    averaging = np.kron(np.eye(count), np.full(averaged, 1 / averaged))
    lags = [
        (linalg.expm(np.multiply(PLAIN.drift, 0.01 * k)) @ PLAIN.stationary())[0, 0] for k in range(count * averaged)
    ]
    covariance = averaging @ (linalg.toeplitz(lags) + NOISE**2 * np.eye(len(lags))) @ averaging.T
    expected = conditional_log_density(averaging @ data["x"][: len(lags)], covariance, 10)

    of_means = replace(PLAIN.model, details={"samples_to_a_mean": 3, "data": {"step": 0.01}})
    densities = log_densities([PLAIN.model, of_means], recording)
    assert densities.shape == (2, count - 10)
    assert densities.sum(axis=1) == pytest.approx([expected] * 2, abs=0.1)


def with_a_hum():
    data, path = PLAIN.record(3000, 0.1)
    data["x"] += 0.3 * np.sin(2 * np.pi * 1.7 * data["time"]) + 5
    blocks = (
        BlockRecord("hum", "x", {"frequency": 1.7, "sine": 0.3, "cosine": 0}),
        BlockRecord("offset", "x", {"value": 5}),
    )
    return oscillator(blocks=blocks), data, path


def with_an_input():
    data, path = PLAIN.record(3000, 0.1)
    turning = np.exp(1.3j * data["time"])
    response = turning / (4 - 1.3**2 + 0.6j * 1.3)
    data |= {"x": data["x"] + response.real, "f": turning.real}
    return oscillator(forcing={"x": "2*f"}, inputs=("f",)), data, path + np.c_[response.real, (1.3j * response).real]


def with_an_accelerometer():
    """It reads the mean acceleration over the step about each sample.

    The errors of the position then last long, so it takes a longer record to measure their spread.
    """
    random = np.random.default_rng(0)
    halves = PLAIN.path(60_001, 0.05, random)
    readings = np.diff(halves[::2, 1]) / 0.1 + NOISE * random.standard_normal(30_000)
    return oscillator(channel="x_tt"), {"time": 0.1 * np.arange(30_000), "x_tt": readings}, halves[1::2]


def case(kind):
    if kind in LINEAR:
        return LINEAR[kind].model, *LINEAR[kind].record(3000, 0.1)
    return {"hum": with_a_hum, "input": with_an_input, "accelerometer": with_an_accelerometer}[kind]()


@pytest.mark.parametrize("kind", [*LINEAR, "hum", "input", "accelerometer"])
def test_the_true_states_scatter_about_the_smoothed_ones_by_their_standard_deviations(kind):
    model, data, path = case(kind)
    found = model.smooth(data).isel(realization=0)
    assert np.array_equal(found["time"], data["time"])
    names = [*model.coordinates, *(f"{name}_t" for name in model.coordinates)]
    for name, truth in zip(names, path.T, strict=False):
        scores = ((found[name] - truth) / found[f"{name}_std"]).values
        assert np.isnan(scores).mean() < 0.01  # a quiet end may pass for one that was held still
        assert np.nanmean(scores**2) == pytest.approx(1, abs=0.2), name
        assert float(found[f"{name}_std"].median()) < truth.std() / 2
    assert model.score(data)["rms"].to_numpy() == pytest.approx(1, abs=0.05)


def test_the_smoother_is_the_gaussians_conditional_even_in_pieces(monkeypatch):
    data, _ = PLAIN.record(300, 0.2)
    data["x"][150:153] = np.nan
    is_read, readings = np.isfinite(data["x"]), PLAIN.covariance(300, 0.2)
    positions = readings - NOISE**2 * np.eye(300)
    weights = linalg.solve(readings[is_read][:, is_read], positions[is_read]).T
    std = np.sqrt(np.diag(positions - weights @ positions[is_read]))
    monkeypatch.setattr(smoothing, "_TRACE_BYTES", 0)
    monkeypatch.setattr(smoothing, "_FEWEST_STAMPS", 200)
    found = PLAIN.model.smooth(data).isel(realization=0, time=slice(10, None))
    assert found["x"].values == pytest.approx((weights @ data["x"][is_read])[10:], abs=1e-3)
    assert found["x_std"].values == pytest.approx(std[10:], rel=0.01)


def test_a_forecast_is_the_gaussians_conditional():
    data, _ = PLAIN.record(150, 0.2)
    observed = Observed.as_fitted(PLAIN.model, read_for([PLAIN.model], data, {}))
    forecast = forecasts.forecast_by_the_filter(observed, 0.0, 29.0, 3.1)["x"][4]
    first, covariance = round(forecast.time[0] / 0.2), PLAIN.covariance(150, 0.2)
    ahead = slice(first, first + len(forecast.time))
    weights = linalg.solve(covariance[:first, :first], covariance[:first, ahead]).T
    assert forecast.mean == pytest.approx(weights @ data["x"][:first], abs=2e-3)
    variances = np.diag(covariance[ahead, ahead] - weights @ covariance[:first, ahead])
    assert forecast.std == pytest.approx(np.sqrt(variances), rel=0.01)


def test_where_the_states_were_read_they_come_back():
    data, path = PLAIN.record(200, 0.02)
    found = oscillator(sensor_noise={}, channels=()).smooth({"time": data["time"], "x": path[:, 0], "x_t": path[:, 1]})
    assert np.array_equal(found["x_t"][0], path[:, 1])
    assert not found["x_std"].any()


def test_other_data_are_read_as_the_models_own_were():
    data, _ = PLAIN.record(150, 0.2)
    found_so = replace(PLAIN.model, details={"settings": {"rate": 5.0, "coordinates": ["x"], "scale": 0.001}})
    in_mm = {"x": 1000 * data["x"], "temperature": np.sin(data["time"])}
    assert found_so.log_likelihood(in_mm) == pytest.approx(PLAIN.model.log_likelihood(data))


def test_data_that_do_not_suit_the_model_are_refused():
    data, _ = PLAIN.record(150, 0.2)
    with pytest.raises(StochlagError, match="the data hold y, and the model x"):
        PLAIN.model.smooth({"time": data["time"], "y": data["x"]})
    in_metres = replace(PLAIN.model, details={"data": {"units": {"x": "m"}}})
    with pytest.raises(StochlagError, match=r"x is in mm in the data, and in m in the model.*scale=\{x:0.001\}"):
        in_metres.log_likelihood(data, units={"x": "mm"})


def test_a_likelihood_says_where_the_readings_lie_that_it_did_not_expect():
    data, _ = PLAIN.record(150, 0.2)
    pushed, since = data["x"].copy(), data["time"][:75]
    pushed[75:] += 40 * np.sin(2 * since) * np.exp(-0.3 * since)  # the ring-down after a knock
    with pytest.warns(UserWarning, match=r"The model did not expect \d+ of the readings, which lie from 5\d to"):
        PLAIN.model.log_likelihood({"time": data["time"], "x": pushed})


def test_the_command_ranks_models_and_says_when_they_tie(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data, _ = PLAIN.record(1000, 0.2)
    np.savez("data.npz", **data, f=np.sin(data["time"]))
    oscillator(stiffness=8).save("stiff/")
    oscillator().save("right/")
    oscillator(forcing={"x": "0.001*f"}, inputs=("f",)).save("driven/")
    assert main(["compare", "stiff", "right", "--data", "data.npz", "coordinates=[x]"]) == 0
    assert "right suits these data best" in capsys.readouterr().out
    assert main(["compare", "right", "driven", "--data", "data.npz"]) == 0
    assert "cannot tell" in capsys.readouterr().out
    assert main(["compare", "right", "absent", "--data", "data.npz"]) == 1
    assert "cannot read absent" in capsys.readouterr().err
