"""The Slurm jobs in which Dask's workers run: they are submitted, watched and cancelled here."""

import itertools
import re
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

_COMMAND_SECONDS = 120  # after which one of Slurm's commands counts as failed
_ENDED = re.compile("COMPLET|CANCELLED|FAIL|TIMEOUT|OUT_OF_MEMORY|PREEMPTED|DEADLINE")  # a job's states
# Slurm accepts a job that breaks one of its limits, and lets it wait for ever with such a reason.
_HOPELESS = re.compile(
    "Partition(TimeLimit|NodeLimit|Config)|PerJob|PerNode|BadConstraints|Invalid|NotAllowed|launch.failed"
)


class SlurmError(Exception):
    """One of Slurm's commands has failed. The message is its own."""


class SlurmJobs:
    """The jobs that wait or run for one cluster.

    dask-jobqueue only writes each job's script, since it would not notice a job that is refused, or that ends.
    """

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self._names = (f"worker-{count}" for count in itertools.count())
        self._logs: dict[str, Path] = {}  # of the jobs that wait or run, by their numbers

    def __len__(self) -> int:
        return len(self._logs)

    def submit(self) -> None:
        """Submit the job of one more worker."""
        scheduler, spec = self._cluster.scheduler, self._cluster.new_spec
        job = spec["cls"](scheduler.contact_address or scheduler.address, name=next(self._names), **spec["options"])
        with job.job_file() as script:
            answer = _run("sbatch", script)
        if not (number := re.search(r"\d+", answer)):
            raise SlurmError(f"sbatch gave no job's number, but {answer!r:.200}")
        self._logs[number[0]] = Path(job.log_directory, f"{job.job_name}-{number[0]}.err")

    def drop_lost(self) -> list[str]:
        """Forget the jobs that have ended or can never start, and return what became of each."""
        lines = _run("squeue", "--me", "--all", "--noheader", "--states=all", "--format=%i|%T|%r").splitlines()
        listed = {fields[0]: fields[1:] for line in lines if len(fields := line.strip().split("|", 2)) == 3}
        fates = []
        for number, log in list(self._logs.items()):
            state, reason = listed.get(number, ("COMPLETED", ""))
            if state == "PENDING" and _HOPELESS.search(reason):
                _run("scancel", number)
                fates.append(f"Slurm would never start job {number}, for the reason {reason}")
            elif _ENDED.search(state):
                fates.append(f"job {number} ended as {state}{_quote_last_line(log)}")
            else:
                continue
            del self._logs[number]
        return fates

    def cancel(self) -> None:
        """Cancel all jobs that are left."""
        if self._logs:
            with suppress(SlurmError):  # a worker that finds no scheduler ends by itself
                _run("scancel", *self._logs)


def _run(*command: str) -> str:
    """Run one of Slurm's commands and return its output, or raise `SlurmError`."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_COMMAND_SECONDS)
    except OSError as error:
        raise SlurmError(f"cannot run {command[0]}: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s") from None
    if done.returncode:
        raise SlurmError(" ".join(done.stderr.split())[:400] or f"{command[0]} failed, and gave no reason")
    return done.stdout


def _quote_last_line(log: Path) -> str:
    """Return the end of a message that quotes a log's last line, if it has one."""
    try:
        lines = log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
    except OSError:
        lines = []
    return f", and {log} ends with {lines[-1][-300:]!r}" if lines else ""
