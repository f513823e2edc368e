"""The choice of Dask's scheduler for one job."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from stochlag.errors import StochlagError


def check_installed(scheduler: str) -> None:
    """Raise an error if the package that a scheduler needs is missing."""
    needed = {"threads": "dask", "slurm": "dask_jobqueue"}.get(scheduler, "distributed")
    if not find_spec(needed):
        raise StochlagError(f"dask.scheduler={scheduler} needs {needed}; install stochlag with its `cluster` extra")


@contextmanager
def scheduling(scheduler: str, workers: int, threads: int) -> Iterator[None]:
    """Make Dask's ambient scheduler the job's threads, a cluster of its own, or the one at an address."""
    import dask

    if scheduler == "threads":
        with dask.config.set(scheduler="threads", num_workers=threads):
            yield
        return
    from distributed import Client, KilledWorker

    with ExitStack() as stack:
        cluster = scheduler if "://" in scheduler else stack.enter_context(_start_cluster(scheduler, workers))
        try:
            client = stack.enter_context(Client(cluster))
        except OSError:
            raise StochlagError(f"no Dask scheduler answers at {scheduler}; start it, or set dask.scheduler") from None
        client.register_plugin(_blas_plugin())
        if scheduler == "slurm":
            from stochlag.pipeline.cluster.slurm_workers import on_slurm

            stack.enter_context(on_slurm(client, workers))
        try:
            yield
        except KilledWorker:
            raise StochlagError("Dask's workers keep dying on one task; give them more memory or time") from None


def _start_cluster(kind: str, workers: int) -> Any:
    """Return a new cluster of the kind "local" or "slurm"."""
    if kind == "local":
        from distributed import LocalCluster

        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.ERROR,
        )
    from stochlag.pipeline.cluster.slurm_workers import new_cluster

    return new_cluster(workers)


def _blas_plugin() -> Any:
    """Return the plugin that keeps each worker to one BLAS thread."""
    from distributed import WorkerPlugin

    class OneBlasThread(WorkerPlugin):
        """For workers that were started with no limit on BLAS."""

        name, idempotent = "stochlag-blas", True

        def setup(self, worker: Any) -> None:
            from stochlag.compute.threads import one_blas_thread

            one_blas_thread()

    return OneBlasThread()
