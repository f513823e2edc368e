"""A workflow folder with small systems, and Snakemake run in it."""

import os
import re
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from simulated import coefficients

from stochlag import Model
from stochlag.pipeline.plan import Plan
from stochlag.pipeline.sweeps import Sweeps
from stochlag.scaffold import write_workflow

SPRING = """format: 1
coordinates: [x]
lagrangian: x_t**2/2 - k*x**2/2 - alpha*x**4/4
dissipation: c*x_t**2/2
volatility: {x: sigma}
parameters: {k: 4, alpha: 3, c: 0.3, sigma: 1}
start: {x: 1}
sampling: {realizations: 110, duration: 100, step: 0.01}
"""
MODEL = "results/spring/pooled/model.json"
SNAKEMAKE = [sys.executable, "-m", "snakemake"]
ON_LOOPBACK = {  # for Dask's config
    "jobqueue.slurm.scheduler-options": {"host": "127.0.0.1"},
    "jobqueue.slurm.worker-extra-args": ["--host", "127.0.0.1"],
}


def new_project(folder, **systems):
    write_workflow(folder)
    for path in (folder / "config/system").iterdir():
        path.unlink()
    for name, text in ({"spring": SPRING} | systems).items():
        (folder / f"config/system/{name}.yaml").write_text(text)
    return folder


def write(name, text):
    """Save a config file, such as `system/spring`, in the working directory's workflow."""
    Path(f"config/{name}.yaml").write_text(text)


def plan_of(**given):
    """Return the plan of the working directory's workflow, once its studies are checked too."""
    plan = Plan(Path("config").absolute(), given)
    Sweeps(plan)
    return plan


def snakemake(folder, *words, overrides="", check=True, **options):
    command = [*SNAKEMAKE, *words, "--cores", "2", "--config", f"overrides={overrides}"]
    done = subprocess.run(
        command,
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
        check=False,
        **options,
    )
    assert not (check and done.returncode), done.stdout
    return done


def planned(folder, *words, **options):
    """The jobs of a dry run, as their logs' paths."""
    return set(re.findall(r"log: logs/(\S+)\.log", snakemake(folder, *words, "--dry-run", **options).stdout))


def assert_same_model(first, second):
    assert coefficients(Model.load(first)) == pytest.approx(coefficients(Model.load(second)), rel=1e-7)


@dataclass(frozen=True)
class DyingOnce:
    """Kills the first worker that loads a batch."""

    marker: Path
    parent: int

    def __call__(self, batch):
        if os.getpid() != self.parent and not self.marker.exists():
            self.marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return batch
