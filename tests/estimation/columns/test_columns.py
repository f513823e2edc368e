"""The rows of the regression, their sums, and the store that holds them."""

import dask
import numpy as np
import pytest
import xarray as xr
from simulated import dataset, duffing, string, system

from stochlag import StochlagError, discovery
from stochlag.data.readers.reading import read
from stochlag.estimation.columns.rows import BEFORE, CHANGE, INTEGRAL, LAG, Recipe, Rows, RowSums, mirror
from stochlag.estimation.columns.statistics import Statistics
from stochlag.estimation.columns.steps import Sampler
from stochlag.library.candidates import Candidate
from stochlag.mechanics.formula import parse
from stochlag.settings import Settings


def posed(data, **settings):
    recording = read(data, Settings.of(settings))
    return discovery.pose(recording, Settings.of(settings)), recording


@pytest.mark.parametrize(("three_point", "order"), [(False, 4), (True, 2)])
def test_a_true_equations_rows_vanish_at_the_rules_order_on_an_uneven_grid(three_point, order):
    errors = []
    for samples in (200, 400):
        even = np.linspace(0, 6, samples + 1)
        time = even + 0.3 * (even[1] * (np.arange(samples + 1) % 2))
        problem, recording = posed({"time": time, "x": np.cos(2 * time), "x_t": -2 * np.sin(2 * time)})
        truth = {
            Candidate("lagrangian", parse(text, ["x", "x_t"])): value for text, value in (("x_t**2", 0.5), ("x**2", -2))
        }
        rows = Sampler(problem.features, 1, three_point, with_instruments=False).rows(recording.loaders[0]())
        errors.append(np.abs(problem.features.residuals(truth) @ rows.formed()[0][:, 0, 0] / np.sqrt(rows.steps)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_compiled_sums_equal_the_rows_written_out(weighted):
    random = np.random.default_rng(0)
    count, sources = 700, [(), (0,), (1,)]
    ends, middles = (random.normal(size=(3, 2, 3, count + more)) for more in (1, 0))
    ends[1, 0, 1, 256] = middles[2, 1, 2, 400] = np.nan
    weights, usable = random.normal(size=(3, 3, count)), np.arange(count) != 511
    features = [((0, 1, 1), BEFORE), ((0, 0), LAG), ((0, 0), CHANGE), ((1,), INTEGRAL)]
    rows = Rows(Recipe.of(features, sources), ends, middles, weights, usable, {}, np.ones(count))

    def written_out(monomial, rule):
        outer, inner = (given[np.add(monomial, 1)].prod(axis=0) for given in (ends, middles))
        return weights[rule, 0] * outer[..., :-1] + weights[rule, 1] * inner + weights[rule, 2] * outer[..., 1:]

    values = np.array([written_out(monomial, CHANGE if rule == LAG else rule) for monomial, rule in features])
    valid = np.isfinite(values).all(axis=0) & usable
    values = np.where(valid, values, 0)
    values[1] = np.pad(values[2], [(0, 0), (0, 0), (1, 0)])[..., :-1] * valid
    assert rows.formed()[0] == pytest.approx(values)
    assert np.array_equal(rows.formed()[1], valid)

    scale = random.uniform(1, 2, valid.shape) if weighted else None
    values *= scale if weighted else 1
    sums = RowSums(
        products=np.zeros((2, 1, 2, 4, 4)),
        rows=np.zeros((2, 1, 2)),
        totals=np.zeros((4, 2, count + 5)),
        counts=np.zeros((2, count + 5)),
    )
    rows.add_to(sums, np.repeat([[0, 0, 0], [1, 1, 0]], 3, axis=0), np.array([0, 305, count + 5]), 5, scale)
    mirror(sums.products)
    for part, during in enumerate((slice(300), slice(300, None))):
        piece = values[..., during]
        assert sums.products[:, 0, part] == pytest.approx(np.einsum("iprt,jprt->pij", piece, piece))
        assert np.array_equal(sums.rows[:, 0, part], valid[..., during].sum(axis=(1, 2)))
    assert sums.totals[..., 5:] == pytest.approx(values.sum(axis=2))
    assert np.array_equal(sums.counts[:, 5:], valid.sum(axis=1))


def test_one_core_and_two_give_the_same_sums():
    problem, recording = posed(dataset(duffing(realizations=60)))
    sums = []
    for workers in (1, 2):
        with dask.config.set(num_workers=workers):
            sums.append(problem.statistics(recording).products)
    assert len(recording.loaders) > 2
    assert np.array_equal(*sums)


@pytest.mark.parametrize(
    "truth", [duffing(realizations=8, duration=20, start={"x": 1}), string(duration=1)], ids=["particle", "field"]
)
def test_the_stored_library_is_labelled_and_reads_back(truth, tmp_path):
    problem, recording = posed(dataset(truth))
    statistics = problem.statistics(recording, with_mean=True)
    statistics.save(tmp_path / "library.zarr", problem.features, problem.library.motion)
    stored = xr.open_zarr(tmp_path / "library.zarr", consolidated=False)
    assert stored["library"].dims == ("equation", "candidate", "place", "time")
    assert f"lagrangian: {truth.coordinates[0]}_t**2" in stored["candidate"]
    assert np.array_equal(Statistics.load(tmp_path / "library.zarr").of_mean().products, statistics.of_mean().products)


def test_a_library_beyond_memory_is_refused_with_the_remedy():
    one = dataset(system("x_t**2/2 - 2*x**2", {"x": "1"}, {}, 60, 4))
    many = {f"q{k}{tail}": one[f"x{tail}"].values[k] for k in range(60) for tail in ("", "_t")}
    with pytest.raises(StochlagError, match=r"too large for memory.*library.degree=2"):
        posed(many | {"time": one["time"].values})
