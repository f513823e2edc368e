import numpy as np
import pytest
import xarray as xr
from simulated import dataset, duffing, string, system

from stochlag import StochlagError
from stochlag.data.readers.reading import read
from stochlag.files import template_root
from stochlag.prediction.moments import ENERGY, predict
from stochlag.settings import Settings
from stochlag.simulation.ensemble import write_ensemble
from stochlag.simulation.integrators.continuum import modes
from stochlag.simulation.integrators.particles import Particles
from stochlag.simulation.normals import Normals, generator
from stochlag.statespace.assembly import state_space_of
from stochlag.storage.system_file import System


def test_the_compiled_normals_continue_numpys_streams():
    ours, theirs = ([generator(5, 0, number) for number in range(3)] for _ in range(2))
    for stream in (*ours, *theirs):
        stream.uniform()
    normals = Normals(ours)
    drawn = np.hstack([normals.draw(slice(1, 3), count) for count in (1, 77, 300_000)])
    expected = np.array([stream.standard_normal(drawn.shape[1]) for stream in theirs[1:]])
    assert expected.min() < -4 < 4 < expected.max()  # both tails were visited
    np.testing.assert_allclose(drawn, expected, rtol=1e-12)
    assert normals.draw(slice(1), 1)[0, 0] == pytest.approx(theirs[0].standard_normal())


def coarsened(noise):
    """The normals that give the same Wiener path, and the same integral of it, at twice the step."""
    dw, dz = noise[..., 0], (noise[..., 0] + noise[..., 1] / 3**0.5) / 2
    whole, area = dw[:, ::2] + dw[:, 1::2], dz[:, ::2] + dz[:, 1::2] + dw[:, ::2]
    first = whole / 2**0.5
    return np.stack([first, 3**0.5 * (2 * area / 2**1.5 - first)], axis=-1)


@pytest.mark.parametrize(("volatility", "lowest", "highest"), [("sqrt(1 + x_t**2)/2", 1.35, 1.7), ("1", 1.4, 2.3)])
def test_strong_order(volatility, lowest, highest):
    scheme = Particles(
        state_space_of(system("x_t**2/2 - 2*x**2 - x**4", {"x": volatility}, {}, dissipation="0.2*x_t**2").model)
    )
    noise, start = np.random.default_rng(0).standard_normal((400, 4096, 2)), np.ones((2, 400))
    ends = []
    while noise.shape[1] >= 32:
        ends.append(scheme.advance(start, noise, np.zeros((1, 2 * noise.shape[1] + 1, 0)), 1 / noise.shape[1], 1))
        noise = coarsened(noise)
    errors = [np.abs(end - ends[0]).mean() for end in ends[3:]]
    assert lowest < np.polyfit(range(len(errors)), np.log2(errors), 1)[0] < highest


def test_the_mean_energy_grows_at_half_the_variances_over_the_masses():
    truth = system("x_t**2/2 + y_t**2 - 5*x**2 - 3*(x - y)**2", {"x": "1", "y": "2"}, {}, 4000, 4, 0.05)
    end = dataset(truth).isel(time=-1)
    energy = end.x_t**2 / 2 + end.y_t**2 + 5 * end.x**2 + 3 * (end.x - end.y) ** 2
    assert float(energy.mean()) == pytest.approx(4 * (1 / 1 + 4 / 2) / 2, abs=4 * float(energy.std()) / 4000**0.5)


def test_the_stationary_spread_is_boltzmanns():
    speeds = dataset(duffing(realizations=40))["x_t"].isel(time=slice(2000, None))
    assert float(speeds.var()) == pytest.approx(1 / (2 * 0.3), rel=0.06)


def test_noise_depends_on_the_seed_and_the_number_alone(tmp_path):
    truth = duffing(realizations=21, duration=20)
    write_ensemble(truth, 5, tmp_path / "shard.zarr", range(9, 20), threads=2)
    shard = xr.open_zarr(tmp_path / "shard.zarr", consolidated=False)
    assert np.array_equal(shard["x"], dataset(truth, 5)["x"][9:20])
    assert not np.allclose(shard["x"], dataset(truth, 6)["x"][9:20])
    assert shard.attrs["system"]["parameters"]["k"] == "4"


def test_a_system_that_names_no_stream_keeps_its_numbers():
    assert float(dataset(duffing(duration=1), 5)["x"][0, -1]) == pytest.approx(0.09417200179175211, rel=1e-9)


@pytest.mark.parametrize("more", [{}, {"sensors": {"x": 0.1}}], ids=["motion", "readings"])
def test_each_stream_has_its_own_numbers_for_each_seed(more, tmp_path):
    systems = {name: duffing(realizations=3, duration=1, stream=name, **more) for name in ("", "a", "b")}
    ends = {float(dataset(truth, seed)["x"][0, -1]) for truth in systems.values() for seed in (0, 1)}
    assert len(ends) == 6
    write_ensemble(systems["a"], 1, tmp_path / "shard.zarr", range(1, 3))
    shard = xr.open_zarr(tmp_path / "shard.zarr", consolidated=False)
    assert np.array_equal(shard["x"], dataset(systems["a"], 1)["x"][1:])
    assert (shard.attrs["seed"], shard.attrs["system"]["stream"]) == (1, "a")


def test_a_prediction_follows_the_stream():
    systems = [duffing(duration=1, stream=name, prediction={"realizations": 2}) for name in "aab"]
    first, same, other = (predict(truth.model, truth, 0).mean["x"][-1] for truth in systems)
    assert first == same != other


def test_each_of_the_papers_systems_names_its_stream_after_its_file():
    paths = sorted((template_root() / "config/system").glob("*.yaml"))
    assert [System.load(path).stream for path in paths] == [path.stem for path in paths] != []


def test_a_store_reads_back_and_a_damaged_chunk_is_refused(tmp_path):
    truth, path = duffing(realizations=50), tmp_path / "ensemble.zarr"
    write_ensemble(truth, 0, path)
    batches = list(read(path, Settings.of()).batches())
    assert np.array_equal(np.concatenate([batch.signals["x"] for batch in batches]), dataset(truth)["x"])
    with (path / "x/c/1/0").open("r+b") as chunk:
        chunk.write(b"damage")
    with pytest.raises(StochlagError, match="checksum"):
        list(read(path, Settings.of()).batches())


def test_divergence_says_when_and_why():
    with pytest.raises(StochlagError, match=r"diverged at t = .*potential falls without bound"):
        dataset(duffing({"alpha": -30}))


@pytest.mark.parametrize(
    ("ends", "stiffness", "expected"),
    [
        (("fixed", "fixed"), (0, 1, 0), np.pi * np.arange(1, 13)),
        (("fixed", "free"), (0, 1, 0), np.pi * np.arange(0.5, 12)),
        (("clamped", "free"), (0, 0, 1), np.array([1.87510407, 4.69409113, 7.85475744]) ** 2),
        (
            ("pinned", "pinned"),
            (9, 4, 1),
            np.sqrt(9 + 4 * (np.pi * np.arange(1, 9)) ** 2 + (np.pi * np.arange(1, 9)) ** 4),
        ),
    ],
)
def test_frequencies_are_the_continuums(ends, stiffness, expected):
    profiles = [lambda x, value=value: np.full(x.shape, float(value)) for value in (1, *stiffness)]
    squares = modes(np.linspace(0, 1, 51), ends, profiles[0], profiles[1:])[1]
    assert np.sqrt(squares[: len(expected)]) == pytest.approx(expected, rel=1e-5)


def test_a_quiet_string_follows_dalembert():
    field = dataset(string(parameters={"s": 0}, dissipation="0", realizations=1, duration=0.7))["u"][0, -1]
    x = field["x"].values
    assert field.values == pytest.approx(
        (np.sin(np.pi * (x - 0.7)) ** 3 + np.sin(np.pi * (x + 0.7)) ** 3) / 2, abs=1e-6
    )


def test_a_beam_is_stable_and_gains_the_noises_energy():
    beam = string(
        "t2*u_xx**2/2", ends="cantilever", dissipation="0", start={}, realizations=40, duration=0.5, step=1e-3
    )
    prediction = predict(beam.model, beam, 0)
    assert prediction.mean[ENERGY][-1] == pytest.approx(prediction.time[-1] / 2, rel=0.1)
