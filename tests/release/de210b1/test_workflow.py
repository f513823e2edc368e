"""A workflow folder as `stochlag init` of release de210b1 wrote it, with today's package behind it."""

import re
import shutil

import pandas as pd
import pytest
from project import SPRING, snakemake
from released import SAMPLES
from simulated import assert_recovers, dataset, duffing

from stochlag import Model
from stochlag.scaffold import write_workflow
from stochlag.storage.system_file import System

RELEASE = SAMPLES / "de210b1"
RULES = """
    all studies simulate survey library lagrangian volatility derive predict figures tables report fit_file campaign
    trials study
"""
STUDIES = ("ensemble_size", "faults", "missing_term", "no_fault", "noise", "seeds")
SYSTEMS = ("beam", "duffing", "harmonic", "pendulum", "three_dof", "wave")
FIGURES = ("basis", "response_sde", "response_spde", "hamiltonian")
TABLES = ("lagrangians", "equations", "hamiltonians", "parameters")
# Every key of config.yaml, and one of each kind that reaches into another file.
OVERRIDES = """
    systems=[] seed=3 estimators=[pooled,ensemble_mean] allowed_variables=[LAB_DATA] shards=null dask.scheduler=threads
    dask.workers=2 selection.false_alarm=0.01 system.duffing.parameters.sigma=2 study.seeds.seeds=2
"""


def outputs(systems, estimators, studies):
    """The files that the manual promises, under results/. The system `rig` is a campaign."""
    of_a_fit = ("lagrangian.json", "volatility.json", "model.json")
    of_a_system = ["ensemble.zarr", "library.zarr", "truth/prediction.zarr", f"{estimators[0]}/prediction.zarr"]
    of_a_system += [f"{estimator}/{name}" for estimator in estimators for name in of_a_fit]
    everyway = ("csv", "md", "tex", "png", "pdf")
    return {
        *(f"{system}/{name}" for system in systems for name in of_a_system),
        *(f"figures/{name}.{ending}" for name in FIGURES for ending in ("png", "pdf")),
        *(f"tables/{name}.{ending}" for name in TABLES for ending in ("md", "csv", "tex")),
        *(f"rig/campaign.{ending}" for ending in everyway),
        *(f"studies/{name}.{ending}" for name in studies for ending in everyway),
        "report.html",
    }


def released_folder(folder):
    shutil.copytree(RELEASE / "workflow", folder)


def add_a_campaign(folder):
    shutil.copy(RELEASE / "systems/campaign.yaml", folder / "config/system/rig.yaml")
    (folder / "lab").mkdir()
    (folder / "lab/empty.csv").touch()


@pytest.mark.parametrize("write", [released_folder, pytest.param(write_workflow, marks=pytest.mark.slow)])
def test_every_released_target_is_planned(write, tmp_path):
    """In a folder of that release, and in one that `stochlag init` writes today."""
    write(folder := tmp_path / "workflow")
    add_a_campaign(folder)
    targets = ["all", "studies", "results/duffing/survey.json"]  # `all` needs a survey only where there are shards
    plan = snakemake(folder, *targets, "--dry-run", overrides=" ".join(OVERRIDES.split())).stdout
    assert set(RULES.split()) - set(re.findall(r"^(?:local)?rule (\w+):", plan, re.MULTILINE)) == set()
    made = re.findall(r"results/([^\s,]+)", "\n".join(re.findall(r"^ +output: .*", plan, re.MULTILINE)))
    assert outputs(SYSTEMS, ("pooled", "ensemble_mean"), STUDIES) - set(made) == set()


@pytest.mark.slow
def test_a_released_folder_runs_every_rule(tmp_path):
    released_folder(folder := tmp_path / "workflow")
    add_a_campaign(folder)
    for load in (1, 2):
        table = dataset(duffing({"k": 30 - 4 * load, "alpha": 0}, duration=100), seed=load).to_dataframe()
        (folder / f"lab/{load}.csv").write_text(f"# load = {load} kg\n{table.to_csv()}")
    (folder / "config/system/spring.yaml").write_text(SPRING.replace("realizations: 110", "realizations: 10"))
    (folder / "config/study/small.yaml").write_text("title: Small\nsystems: [spring]\nseeds: 1\nmethods: {auto: {}}\n")
    targets = ["all", "results/spring/survey.json", "results/studies/small.md"]
    snakemake(folder, *targets, overrides="systems=[spring,rig] estimators=[pooled]")

    results = folder / "results"
    assert {name for name in outputs(["spring"], ["pooled"], ["small"]) if not (results / name).exists()} == set()
    assert_recovers(System.load(folder / "config/system/spring.yaml"), Model.load(results / "spring/pooled"))
    assert "1 of 1" in (results / "studies/small.md").read_text()
    campaign = pd.read_csv(results / "rig/campaign.csv")
    fitted = campaign[campaign["message"].isna()]
    assert (len(campaign), fitted["load (kg)"].tolist()) == (3, [1, 2])
    assert fitted.filter(regex=r"^lagrangian: x\*\*2").squeeze().tolist() == pytest.approx([-13, -11], rel=0.1)
    assert [Model.load(path).coordinates for path in results.glob("rig/files/*/model.json")] == [("x",)] * 2
