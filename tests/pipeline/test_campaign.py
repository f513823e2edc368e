"""Files that are fitted one by one, and the table and the figure across them."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from project import SPRING, new_project, planned, snakemake
from simulated import dataset, duffing

from stochlag import Model, StochlagError, discovery
from stochlag.mechanics import model as mechanics
from stochlag.mechanics.formula import parse
from stochlag.mechanics.model import Term
from stochlag.pipeline.campaigns import Campaigns
from stochlag.pipeline.jobs.file_fits import fit_file, load_fit
from stochlag.pipeline.plan import Plan
from stochlag.reporting.studies.campaign import FileFit, write_campaign
from stochlag.reporting.studies.matching import coefficients, modal_values
from stochlag.reporting.studies.term_shapes import shape_of
from stochlag.settings import Settings

CAMPAIGN = "format: 1\ndata: [lab/*.csv]\nfile_by_file: true\ndiscovery: {conditions: [load]}\n"
NAMES = ["x", "x_t", "y", "y_t", "f", "t"]


def model(*entries, coordinates=("x",), **units):
    """Each entry is a part, a term and its coefficient, which gets an error of 1 %."""
    terms = [Term("lagrangian", parse(f"{name}_t**2", NAMES), 0.5) for name in coordinates]
    for part, text, value in entries:
        owner = "x" if part in ("forcing", "variance") else None
        terms.append(Term(part, parse(text, NAMES), value, abs(value) / 100, owner))
    covariance = np.diag([term.std_error**2 for term in terms]).tolist()
    details = {"data": {"units": {"time": "s", **units}}}
    return mechanics.Model(coordinates, tuple(terms), ("f",), covariance=covariance, details=details)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("first", "second", "is_same"),
    [
        ("x**2", "(x - 0.2503)**2", True),
        ("(x + 250)**2*(y - 0.1)", "(x - 0.3)**2*y", True),
        ("(1 - exp(-1.3*x))**2", "(1 - exp(-1.4*x))**2", True),
        ("(x**2 + y**2)**-0.51", "((x - 0.1)**2 + y**2)**-0.49", True),
        ("(x - 0.25)**2", "(x - 0.25)**4", False),
        ("(1 - cos(x))**2", "cos(x)**2", False),
        ("(x + Abs(x - 0.1) - Abs(x + 0.1))**2", "x**2", False),
        ("(Abs(x - 0.1) + x - 0.1)**2", "(Abs(x + 0.1) - x - 0.1)**2", False),
    ],
)
def test_terms_are_matched_whatever_was_fitted_inside_them(first, second, is_same):
    assert (shape_of(parse(first, NAMES)) == shape_of(parse(second, NAMES))) == is_same


def test_coefficients_have_their_units():
    entries = [
        ("lagrangian", "(x - 0.2)**4", -1),
        ("lagrangian", "cos(y)", 1),
        ("dissipation", "Abs(x_t)", 1),
        ("forcing", "f", 1),
        ("variance", "1", 1),
    ]
    found = coefficients({0: model(*entries, coordinates=("x", "y"), x="mm", y="rad")})
    assert [quantity.unit for quantity in found] == ["1/(mm² s²)", "1/s²", "mm/s²", "", "mm²/s³"]


def test_two_terms_of_one_shape_stay_apart():
    drives = [("forcing", "sin(7.1*t)", 7), ("forcing", "sin(3.2*t)", 3)]
    slow, fast = coefficients({0: model(*drives), 1: model(*reversed(drives))})
    assert (slow.estimates, fast.estimates) == ({0: (3, 0.03), 1: (3, 0.03)}, {0: (7, 0.07), 1: (7, 0.07)})


def test_a_lone_mode_goes_with_the_nearest():
    both = model(("lagrangian", "x**2", -2), ("lagrangian", "y**2", -50), coordinates=("x", "y"))
    slow, fast = modal_values({0: both, 1: model(("lagrangian", "x**2", -45))})
    assert (list(slow.estimates), list(fast.estimates)) == ([0], [0, 1])


def test_the_table_has_a_row_for_each_file(tmp_path):
    soft = model(("lagrangian", "x**2", -2), ("dissipation", "x_t**2", 0.1), x="mm")
    stiff = model(("lagrangian", "(x - 0.25)**2", -8), ("lagrangian", "(x - 0.25)**4", -1), x="mm")
    fits = [
        FileFit("soft.csv", soft, {"load (kg)": (1, 0)}),
        FileFit("stiff.csv", stiff, {"load (kg)": (2, 0)}),
        FileFit("=1+1\udcff$.csv", None, {}, "it is empty"),
    ]
    write_campaign("Springs", fits, tmp_path / "campaign")
    columns = pd.DataFrame(rows_of(tmp_path / "campaign.csv")).to_dict("list")
    assert columns["file"] == ["soft.csv", "stiff.csv", "'=1+1?$.csv"]
    assert columns["load (kg)"] == ["1", "2", ""]
    assert columns["lagrangian: (x - a)**2 (1/s²)"] == ["-2", "-8", ""]
    assert columns["error of lagrangian: (x - a)**2 (1/s²)"] == ["0.02", "0.08", ""]
    assert columns["lagrangian: (x - a)**4 (1/(mm² s²))"] == ["absent", "-1", ""]
    assert columns["a in lagrangian: (x - a)**2"] == ["", "0.25", ""]
    assert list(map(float, columns["mode 1: frequency (Hz)"][:2])) == pytest.approx([1 / np.pi, 2 / np.pi])
    assert columns["mode 1: damping ratio (%)"] == ["5", "absent", ""]
    assert columns["message"] == ["", "", "Not fitted: it is empty"]
    assert (tmp_path / "campaign.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_that_cannot_be_fitted_leaves_its_reason(tmp_path, monkeypatch):
    def fitted(*loads):
        time = np.arange(50) / 10
        runs = [pd.DataFrame({"t": time, "x": np.cos(time), "load": load}) for load in loads]
        pd.concat(runs).to_csv(tmp_path / "a.csv", index=False)
        fit_file(tmp_path / "a.csv", Settings.of({"conditions": ["load"]}), tmp_path / "fit")
        return load_fit("a.csv", tmp_path / "fit")

    monkeypatch.setattr(discovery, "discover", lambda recording, settings: 1 / 0)
    assert "several values of 'load'" in fitted(1, 2).message
    fit = fitted(0.1, 0.1, 0.1)
    assert (fit.model, fit.conditions) == (None, {"load": [0.1, 0]})
    assert "unexpected ZeroDivisionError" in fit.message


def test_a_file_s_job_does_not_depend_on_the_others(tmp_path, monkeypatch):
    def tasks():
        campaigns = Campaigns(Plan(tmp_path / "config", {}))
        folders = [Path(path).name for path in campaigns.fits("rig")]
        return {json.loads(task := campaigns.fit_task("rig", name))["file"]: (name, task) for name in folders}

    monkeypatch.chdir(new_project(tmp_path, rig=CAMPAIGN))
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/b {1}.csv").write_text("1")
    before = tasks()
    (tmp_path / "lab/b [1].csv").write_text("2")
    assert len(tasks()) == 2
    assert before.items() < tasks().items()


def test_a_campaign_needs_files_and_its_rules(tmp_path):
    with pytest.raises(StochlagError, match="file_by_file: there are no files"):
        Plan(new_project(tmp_path / "new", spring=SPRING + "file_by_file: true\n") / "config", {})
    released = shutil.copytree(Path(__file__).parents[1] / "samples/1/workflow", tmp_path / "released")
    (released / "config/system/rig.yaml").write_text(CAMPAIGN)
    with pytest.raises(StochlagError, match=r"rig\.yaml: file_by_file needs rules.*stochlag init"):
        Plan(released / "config", {"systems": ["rig"]})


@pytest.mark.slow
def test_a_campaign_runs_past_a_bad_file_and_refits_only_what_changed(tmp_path):
    def record(load):
        table = dataset(duffing({"k": 30 - 4 * load, "alpha": 0}, duration=100), seed=load).to_dataframe()
        (tmp_path / f"lab/{load}.csv").write_text(f"# load = {load} kg\n{table.to_csv()}")

    (new_project(tmp_path, rig=CAMPAIGN) / "config/system/spring.yaml").unlink()
    (tmp_path / "lab").mkdir()
    record(1)
    (tmp_path / "lab/2.csv").write_text("")
    assert "1 of 2 files could not be fitted" in snakemake(tmp_path).stdout
    good, bad = rows_of(tmp_path / "results/rig/campaign.csv")
    assert (good["message"], "2.csv: it is empty" in bad["message"]) == ("", True)
    assert (good["grade"], bad["grade"]) == ("good", "")

    record(2)
    record(3)
    assert {job.partition("-")[0] for job in planned(tmp_path)} == {"rig/files/2", "rig/files/3", "rig/campaign"}
    snakemake(tmp_path)
    table = pd.read_csv(tmp_path / "results/rig/campaign.csv")
    assert table["load (kg)"].tolist() == [1, 2, 3]
    value, error = table.filter(like="lagrangian: x**2").to_numpy().T
    assert (np.abs(value + (30 - 4 * table["load (kg)"]) / 2) < 4.5 * error).all()
    assert [Model.load(folder).coordinates for folder in tmp_path.glob("results/rig/files/*")] == [("x",)] * 3
