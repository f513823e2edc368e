"""Dask's workers on Slurm. One that ends is replaced, and if none can start the work fails with the cause."""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
from dask_jobqueue import SLURMCluster

from stochlag.errors import StochlagError
from stochlag.pipeline.cluster.slurm_jobs import SlurmError, SlurmJobs
from stochlag.termination import cleaning_up_first

_ATTEMPTS = 3  # for each job that is wanted, while no task gets done
_MOST_SILENCES = 10  # times that squeue may fail while no task gets done: some minutes, for Slurm to restart
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0  # seconds between two questions to Slurm, which all its users share
_TASKS_A_CORE = 2  # one runs, and the next is on its way
_ADVICE = "check jobqueue.slurm in Dask's config, or set dask.scheduler=local"


def new_cluster(wanted: int) -> SLURMCluster:
    """Return a scheduler with no workers yet. The account, the queue and the rest come from Dask's own config."""

    def given(key: str) -> Any:
        return dask.config.get(f"jobqueue.slurm.{key}", None)

    cores = given("cores") or 1
    # When all workers reach their time limit together, a task may pass through each of them as it dies.
    options = {"dashboard_address": None, "allowed_failures": _ATTEMPTS * wanted * cores}
    try:
        return SLURMCluster(
            cores=cores,
            memory=given("memory") or "2GB",
            python=given("python") or sys.executable,
            log_directory=given("log-directory") or "logs/dask",
            scheduler_options=options | (given("scheduler-options") or {}),
        )
    except (ValueError, TypeError, RuntimeError, OSError) as error:
        raise StochlagError(f"Dask cannot start on Slurm: {' '.join(str(error).split()):.300}; {_ADVICE}") from None


@contextmanager
def on_slurm(client: Any, wanted: int) -> Iterator[None]:
    """Run Dask's tasks in `wanted` jobs of the client's cluster, and cancel these at the end."""
    slots = _TASKS_A_CORE * wanted * client.cluster.new_spec["options"]["cores"]
    with cleaning_up_first(), _Workers(client, wanted) as workers:
        try:
            with dask.config.set(scheduler=workers, num_workers=slots):
                yield
        except Exception:
            # Not raised in the work itself, where a search would take it for the failure of one trial.
            if workers.failure:
                raise StochlagError(f"no Dask worker could work on Slurm: {workers.failure}; {_ADVICE}") from None
            raise


class _Workers(Executor):
    """Runs tasks on the workers, while a thread keeps up their number.

    Each result comes back at once. Workers that start together reach their time limit together, so a long sum
    whose parts stayed with them would begin again and again.
    """

    def __init__(self, client: Any, wanted: int) -> None:
        self.failure = ""
        self._executor = client.get_executor(pure=False)
        self._jobs, self._wanted = SlurmJobs(client.cluster), wanted
        self._unfinished: set[Future] = set()
        self._losses: list[str] = []  # why each job was lost, since a task last got done
        self._silences = 0  # how often squeue has failed since then
        self._pause = _FIRST_PAUSE
        self._is_closed = threading.Event()
        self._submitting = threading.Lock()  # so that no task slips in while the others are cancelled
        self._keeper = threading.Thread(target=self._maintain, daemon=True)
        self._keeper.start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        with self._submitting:
            # As one object, since the client would run any of Dask's tasks that it found among the arguments.
            future = self._executor.submit(partial(function, *arguments, **keywords))
        self._unfinished.add(future)
        future.add_done_callback(self._note_done)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._is_closed.set()
        self._keeper.join()
        self._jobs.cancel()

    def _note_done(self, future: Future) -> None:
        self._unfinished.discard(future)
        self._losses, self._silences = [], 0

    def _maintain(self) -> None:
        """Replace lost jobs while tasks wait for them. On giving up, cancel the tasks, which ends the work."""
        try:
            self._submit_missing()
            while not self._is_closed.wait(self._pause):
                if self._unfinished:
                    self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)
                    self._drop_lost()
                    self._submit_missing()
        except Exception as error:  # whatever stops this thread, the work must not wait for ever
            self.failure = str(error) or repr(error)
            with self._submitting:
                self._executor.shutdown(wait=False)

    def _drop_lost(self) -> None:
        """Ask Slurm which jobs are lost, and note why. A few questions may go unanswered."""
        try:
            fates = self._jobs.drop_lost()
        except SlurmError:
            self._silences += 1
            if self._silences >= _MOST_SILENCES:
                raise
        else:
            self._note_losses(fates)

    def _submit_missing(self) -> None:
        """Submit the jobs that are missing. Raise `SlurmError` if there is none, and the attempts are used up."""
        losses = self._losses
        affordable = min(self._wanted, _ATTEMPTS * self._wanted - len(losses))
        if affordable <= 0 and not self._jobs:
            raise SlurmError(losses[-1])
        try:
            while len(self._jobs) < affordable and not self._is_closed.is_set():
                self._jobs.submit()
                self._pause = _FIRST_PAUSE
        except SlurmError as refusal:
            self._note_losses([str(refusal)] * (affordable - len(self._jobs)))  # the others would fare no better

    def _note_losses(self, causes: list[str]) -> None:
        self._losses.extend(causes)
        for cause in dict.fromkeys(causes):
            print(f"a Dask worker is missing: {cause}", file=sys.stderr)
