"""The workflow with users' data: very many files, odd names, and changes that Snakemake does not see."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from project import plan_of, planned, snakemake, write
from simulated import dataset, duffing

from stochlag import Model
from stochlag.pipeline.tasks import read_task


def test_thousands_of_files_fit_in_a_command(folder):
    for number in range(4000):
        (folder / f"a_record_of_the_pendulum_on_the_bench_{number}.csv").touch()
    write("system/lab", "format: 1\ndata: a_*.csv\n")
    plan = plan_of(systems="lab")
    tasks = [plan.library_task("lab"), plan.predict_task("lab"), plan.report_task()]
    subprocess.run(["true", *tasks, *plan.data("lab")], check=True)
    assert len(read_task(plan.report_task())["entries"][0]["files"]) == 4000
    (folder / "a_last.csv").touch()
    assert plan_of(systems="lab").report_task() != tasks[-1]


@pytest.mark.exhaustive
def test_many_files_with_braces_run_to_the_report(folder):
    deep = folder / ("{lab} <a> " + "long " * 40 + "name")  # so that the tasks go into files
    deep.mkdir()
    record = dataset(duffing(duration=1, realizations=160))
    for number in range(160):
        record.isel(realization=number, drop=True).to_dataframe().to_csv(deep / f"run{{{number}}}.csv")
    write("system/lab", f"format: 1\ndata: '{deep.name}/run*.csv'\n")
    snakemake(folder, overrides="systems=lab")
    assert Model.load("results/lab/auto").details["data"]["realizations"] == 160
    assert list(folder.glob(".snakemake/stochlag/tasks/*.json"))

    os.utime(deep / "run{7}.csv", (0, 0))
    assert {"lab/library", "report"} <= planned(folder, overrides="systems=lab")


@pytest.mark.parametrize(("version", "metadata"), [(2, ".zattrs"), (3, "zarr.json")])
def test_a_mended_unit_changes_the_tasks(folder, version, metadata):
    record = xr.Dataset({"x": ("time", np.arange(9.0), {"units": "mm"})})
    record.to_zarr("lab.zarr", zarr_format=version, consolidated=False)
    write("system/lab", "format: 1\ndata: lab.zarr\n")
    before = plan_of(systems="lab").library_task("lab")
    Path("lab.zarr/.DS_Store").touch()
    assert plan_of(systems="lab").library_task("lab") == before

    path = Path("lab.zarr/x") / metadata
    state = path.stat()
    path.write_text(path.read_text().replace('"mm"', '"cm"'))
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))  # as on a file system with a coarse clock
    assert plan_of(systems="lab").library_task("lab") != before
