import os
import subprocess
import time
from functools import partial

import dask
import pytest
from project import MODEL, ON_LOOPBACK, assert_same_model, new_project, snakemake

from stochlag import Model, StochlagError
from stochlag.compute.reduction import sum_tasks
from stochlag.pipeline.cluster.schedulers import scheduling

pytestmark = pytest.mark.slurm
# The test's Slurm has no accounting, and is quick to answer.
ON_SLURM = [
    "--profile",
    "workflow/profiles/slurm",
    "--slurm-status-command",
    "squeue",
    "--slurm-init-seconds-before-status-checks",
    "2",
    "--seconds-between-status-checks",
    "1",
    "--retries",
    "0",
    "--latency-wait",
    "3",
]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = new_project(tmp_path_factory.mktemp("local"))
    snakemake(folder, MODEL)
    return folder


def submitted():
    return len(
        subprocess.run(
            ["squeue", "--noheader", "--states", "all"], capture_output=True, text=True, check=True
        ).stdout.splitlines()
    )


def test_names_arrive_as_typed_and_a_rerun_submits_only_what_is_missing(local, tmp_path):
    rules = new_project(tmp_path) / "workflow/rules/library.smk"
    head, _, command = rules.read_text().rpartition('"{params.job}')
    rules.write_text(head + '"test ! -e broken{wildcards.shard} && {params.job}' + command)
    (tmp_path / "broken-1").touch()
    profile = tmp_path / "workflow/profiles/slurm/config.yaml"
    profile.write_text(profile.read_text().replace('account: ""', 'account: "2024-117"'))
    overrides = """shards=2 library.keep=['dissipation: x_t**2',"x**2"]"""

    failed = snakemake(tmp_path, MODEL, *ON_SLURM, "--keep-going", overrides=overrides, check=False)
    assert failed.returncode
    assert [path.name for path in tmp_path.glob("results/spring/library*")] == ["library-0.zarr"], failed.stdout

    (tmp_path / "broken-1").unlink()
    before = submitted()
    rerun = snakemake(tmp_path, MODEL, *ON_SLURM, overrides=overrides)
    assert submitted() - before == 2  # that shard's library, and the group that fits
    assert "rule simulate" not in rerun.stdout
    assert "2024-117" in subprocess.check_output(["squeue", "--states", "all", "--format", "%a"], text=True).split()
    assert Model.load(tmp_path / MODEL).details["settings"]["library"]["keep"] == ["dissipation: x_t**2", "x**2"]
    assert_same_model(tmp_path / MODEL, local / MODEL)


def test_dask_jobqueue_starts_the_workers(local, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS", "{'host': '127.0.0.1'}")
    before = submitted()
    snakemake(new_project(tmp_path), MODEL, overrides="dask.scheduler=slurm")
    assert submitted() > before
    assert_same_model(tmp_path / MODEL, local / MODEL)


def test_a_cancelled_worker_is_replaced(tmp_path, monkeypatch):
    def number_of_its_job():
        if not (tmp_path / "cancelled").exists():
            (tmp_path / "cancelled").write_text(os.environ["SLURM_JOB_ID"])
            subprocess.run(["scancel", os.environ["SLURM_JOB_ID"]], check=True)
            time.sleep(60)
        return [os.environ["SLURM_JOB_ID"]]

    monkeypatch.chdir(tmp_path)
    with dask.config.set(ON_LOOPBACK), scheduling("slurm", 1, 1):
        first, second = sum_tasks([number_of_its_job] * 2, together=1)
    assert (tmp_path / "cancelled").read_text() in {str(int(first) - 1), str(int(second) - 1)}


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("queue", "absent", "[Ii]nvalid partition"),
        ("python", "/absent/python", "ended as FAILED.*/absent/python: No such file"),
        ("job-extra-directives", ["--nodes=2", "--ntasks=2"], "would never start.*Partition"),
    ],
    ids=["refused", "dying", "waiting for ever"],
)
def test_the_work_fails_with_the_cause_if_no_worker_can_start(key, value, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = dask.config.set(ON_LOOPBACK | {f"jobqueue.slurm.{key}": value})
    with settings, pytest.raises(StochlagError, match=cause), scheduling("slurm", 1, 1):
        sum_tasks([partial(abs, -1)] * 2, together=1)
