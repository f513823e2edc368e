"""Dask's workers under stand-ins for Slurm's commands. test_slurm.py has the real ones."""

import os
import signal
import time
from functools import partial
from pathlib import Path

import dask
import pytest
from project import ON_LOOPBACK

from stochlag import StochlagError
from stochlag.compute.reduction import sum_tasks
from stochlag.pipeline.cluster import slurm_workers
from stochlag.pipeline.cluster.schedulers import scheduling

ACCEPT = "echo >> submitted; echo Submitted batch job $(wc -l < submitted)"
# A job's number is that of its process group.
RUN = 'cp "$1" job$$; setsid bash job$$ >/dev/null 2>&1 & echo $! >> submitted; echo Submitted batch job $!'
LIST_RUNNING = 'for n in $(cat submitted); do [ -e ended$n ] && echo "$n|TIMEOUT|" || echo "$n|RUNNING|None"; done'


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A function that writes the commands."""

    def write(sbatch=ACCEPT, squeue="", scancel='echo "$@" >> cancelled'):
        for name, script in {"sbatch": sbatch, "squeue": squeue, "scancel": scancel}.items():
            Path(name).write_text(f"#!/bin/bash\n{script}\n")
            Path(name).chmod(0o755)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(slurm_workers, "_FIRST_PAUSE", 0.01)
    monkeypatch.setattr(slurm_workers, "_LONGEST_PAUSE", 0.05)
    with dask.config.set(ON_LOOPBACK):
        yield write


def each_job_is(state):
    return f'for n in $(seq $(wc -l < submitted)); do echo "$n|{state}"; done'


def a_sum():
    return sum_tasks([partial(abs, -1)] * 4, together=1)


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ({"sbatch": "echo 'sbatch: error: Invalid account' >&2; exit 1"}, "sbatch: error: Invalid account"),
        (
            {"sbatch": f"{ACCEPT}; echo 'no dask' > logs/dask/dask-worker-6.err", "squeue": each_job_is("FAILED|")},
            "job 6 ended as FAILED, and logs/dask/dask-worker-6.err ends with 'no dask'",
        ),
        ({"squeue": each_job_is("PENDING|PartitionTimeLimit")}, "never start job 6, for the reason PartitionTimeLimit"),
        ({"squeue": "echo 'Unable to contact slurm controller' >&2; exit 1"}, "Unable to contact"),
    ],
    ids=["refused", "dying", "waiting for ever", "no answer"],
)
def test_the_work_fails_with_the_cause_if_no_worker_can_start(slurm, commands, cause):
    slurm(**commands)
    with pytest.raises(StochlagError, match=f"{cause}.*jobqueue.slurm"), scheduling("slurm", 2, 1):
        try:
            a_sum()
        except StochlagError:
            pytest.fail("a search would take this for the failure of one trial, and go on")


def test_a_job_may_wait_its_turn_while_another_is_refused_and_is_cancelled_at_the_end(slurm):
    slurm(
        sbatch=f"[ -e submitted ] && exit 1; {ACCEPT}",
        squeue="echo >> asked; [ $(wc -l < asked) -gt 15 ] && echo '1|CANCELLED|' || echo '1|PENDING|Priority'",
    )
    with pytest.raises(StochlagError, match="job 1 ended as CANCELLED"), scheduling("slurm", 2, 1):
        a_sum()
    Path("submitted").unlink()
    with scheduling("slurm", 1, 1):
        while not Path("submitted").exists():
            time.sleep(0.01)
    assert Path("cancelled").read_text() == "1\n"


def test_a_mistake_in_dasks_config_gets_a_message(slurm):
    with dask.config.set({"jobqueue.slurm.memory": "plenty"}), pytest.raises(StochlagError, match="plenty"):
        scheduling("slurm", 1, 1).__enter__()


@pytest.mark.slow
def test_a_sum_outlasts_more_workers_than_there_are_attempts(slurm):
    def one_of_two_before_the_time_limit():
        job = os.getpgid(0)
        if Path(f"worked{job}").exists():
            time.sleep(0.5)  # the first result is on its way
            Path(f"ended{job}").touch()
            os.killpg(job, signal.SIGKILL)
        Path(f"worked{job}").touch()
        return 1

    slurm(sbatch=RUN, squeue=LIST_RUNNING, scancel='for n in "$@"; do kill -KILL -- -$n; done')
    with scheduling("slurm", 1, 1):
        assert sum_tasks([one_of_two_before_the_time_limit] * 4, together=1) == 4
    assert len(Path("submitted").read_text().split()) >= 4
