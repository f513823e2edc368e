"""After a fault, the next run ends with the model of an unbroken one."""

import os
import resource
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import dask
import pytest
from distributed import LocalCluster
from project import MODEL, SNAKEMAKE, SPRING, DyingOnce, assert_same_model, new_project, snakemake

import stochlag
from stochlag import Model, StochlagError, discovery
from stochlag.data.readers.reading import read
from stochlag.pipeline.cluster.schedulers import scheduling
from stochlag.settings import Settings
from stochlag.simulation.ensemble import write_ensemble
from stochlag.storage.system_file import System


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = new_project(tmp_path_factory.mktemp("unbroken"))
    write_ensemble(System.load(folder / "config/system/spring.yaml"), 0, folder / "ensemble.zarr")
    stochlag.discover(folder / "ensemble.zarr").save(folder)
    return folder


@pytest.mark.slow
def test_kill_9_in_each_stage(unbroken, tmp_path):
    new_project(tmp_path)
    stores = [f"results/spring/.partial-*-{name}.zarr" for name in ("ensemble", "library")]
    for sign in [*stores, *(f"logs/spring/pooled/{name}.log" for name in ("lagrangian", "volatility", "model"))]:
        run = subprocess.Popen(
            [*SNAKEMAKE, MODEL, "--cores", "1"],
            cwd=tmp_path,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        while not any(tmp_path.glob(sign)):
            assert run.poll() is None, f"the run ended before {sign}"
            time.sleep(0.002)
        os.killpg(run.pid, signal.SIGKILL)
        run.wait()
        assert not (tmp_path / MODEL).exists()
    snakemake(tmp_path, MODEL)
    assert_same_model(tmp_path / MODEL, unbroken)
    assert not list(tmp_path.rglob(".partial-*"))


@pytest.mark.slow
def test_a_full_disk(unbroken, tmp_path):
    def refuse_large_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000,) * 2)

    failed = snakemake(new_project(tmp_path), MODEL, check=False, preexec_fn=refuse_large_files)
    assert failed.returncode
    assert "the free space" in failed.stdout
    assert not list(tmp_path.glob("results/spring/*"))
    snakemake(tmp_path, MODEL)
    assert_same_model(tmp_path / MODEL, unbroken)


@pytest.mark.slow
def test_a_lost_dask_worker(unbroken, tmp_path):
    recording = read(unbroken / "ensemble.zarr", Settings.of())
    with scheduling("local", 2, 1):
        model = discovery.discover(recording.through(DyingOnce(tmp_path / "died", os.getpid())), Settings.of())
    assert (tmp_path / "died").exists()
    assert model.lagrangian == discovery.discover(recording, Settings.of()).lagrangian


@pytest.mark.slow
def test_a_scheduler_at_an_address(unbroken):
    recording = read(unbroken / "ensemble.zarr", Settings.of())
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, scheduling(cluster.scheduler_address, 1, 1):
        model = discovery.discover(recording, Settings.of())
        assert cluster.scheduler.n_tasks > 0
    assert model.lagrangian == Model.load(unbroken).lagrangian


def test_an_address_where_no_scheduler_answers():
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(StochlagError, match="no Dask scheduler answers"), scheduling(address, 1, 1):
            pass


def test_a_system_that_diverges_leaves_the_others_to_finish(tmp_path):
    new_project(tmp_path, wild=SPRING.replace("alpha: 3", "alpha: -30"))
    failed = snakemake(
        tmp_path, "results/spring/ensemble.zarr", "results/wild/ensemble.zarr", "--keep-going", check=False
    )
    assert failed.returncode
    assert "diverged at t =" in failed.stdout
    assert "potential falls without bound" in failed.stdout
    assert (tmp_path / "results/spring/ensemble.zarr").exists()


SIMULATE = "import stochlag, sys; print(float(stochlag.Model.load(sys.argv[1]).simulate(1, 0.1, 1)['x'][0, -1]))"


def simulating(folder, cache):
    environment = os.environ | {"STOCHLAG_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.Popen(
        [sys.executable, "-c", SIMULATE, folder], env=environment, stdout=subprocess.PIPE, text=True
    )


@pytest.mark.slow
def test_jobs_share_a_cache_of_kernels(unbroken, tmp_path):
    racing = [process.communicate()[0] for process in [simulating(unbroken, tmp_path) for _ in range(2)]]
    assert float(simulating(unbroken, tmp_path).communicate()[0]) == float(racing[0]) == float(racing[1])
    assert list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_nothing_needs_to_be_writable(unbroken, tmp_path):
    def installed():
        return {path for path in Path(stochlag.__file__).parent.rglob("*") if path.suffix not in ("", ".pyc")}

    before = installed()
    (tmp_path / "file").touch()
    assert abs(float(simulating(unbroken, tmp_path / "file/cache").communicate()[0])) < 3
    assert installed() == before
