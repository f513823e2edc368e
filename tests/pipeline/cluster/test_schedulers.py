"""A Dask scheduler that is running already."""

import pytest
from project import snakemake
from simulated import coefficients

import stochlag
from stochlag import Model


@pytest.mark.exhaustive
def test_a_scheduler_given_by_address_does_the_sums(folder):
    from distributed import Client, LocalCluster, get_task_stream

    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    target = "results/spring/pooled/volatility.json"
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        with get_task_stream(client) as stream:
            snakemake(folder, target, overrides=f"dask.scheduler={cluster.scheduler_address}")
        assert len(stream.data) > 2
        assert client.submit(abs, -1).result() == 1  # the jobs have left it running
    with_threads = stochlag.discover("results/spring/ensemble.zarr")
    assert coefficients(Model.load(target)) == pytest.approx(coefficients(with_threads), rel=1e-7)
