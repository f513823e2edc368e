import subprocess

import pytest
from project import MODEL, assert_same_model, new_project, snakemake

from stochlag import Model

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
