"""The command, the examples and the README's commands, as a user runs them."""

import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from simulated import dataset, duffing

from stochlag import Model, progress
from stochlag.cli import main

ROOT = Path(__file__).parents[1]


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dataset(duffing(duration=200)).isel(realization=0).to_dataframe().to_csv("data.csv")
    return "data.csv"


def test_discover_prints_how_it_read_and_then_the_model(table, capsys):
    assert main(["discover", table, "--out", "out", "library.extra=['x**6']"]) == 0
    printed = capsys.readouterr().out
    assert printed.index("velocity x_t: column 3") < printed.index("pooled") < printed.index("L = ½ x_t²")
    assert sorted(os.listdir("out")) == ["model.json", "report.html"]


def test_discover_points_out_its_guesses_before_it_fits(table, capsys):
    pd.read_csv(table)[["time", "x"]].assign(y=lambda frame: frame["x"] ** 2)[:9].to_csv("short.csv", index=False)
    assert main(["discover", "short.csv", "--out", "out"]) == 1  # too few samples for any fit
    printed = capsys.readouterr().out
    assert "units={time:s}" in printed and "Taken for positions: x, y." in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv"], "no such file"),
        (["data.csv", "coordinates=[y]"], "no column 'y'"),
        (["data.csv", "libary.extra=[x]"], "unknown key"),
        (["data.csv", "rate=-1"], "greater than 0"),
        (["still.csv"], "never moves"),
        (["short.csv"], "too few samples"),
    ],
)
def test_a_fault_is_one_line_and_the_earlier_result_survives(table, words, message, capsys):
    Path("out").mkdir()
    Path("out/model.json").write_text("earlier")
    pd.read_csv(table).assign(x=1.0, x_t=0.0).to_csv("still.csv", index=False)
    pd.read_csv(table)[:9].to_csv("short.csv", index=False)
    assert main(["discover", *words, "--out", "out"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.read_text() for path in Path("out").iterdir()] == ["earlier"]


@pytest.mark.parametrize("name", ["runs.csv", "runs.nc", "runs.zarr"])
def test_simulate_writes_what_discover_reads(table, name):
    assert main(["discover", table, "report=false", "--out", "first"]) == 0
    assert main(["simulate", "first", "realizations=3", "start.x=1", "seed=2", "--out", name]) == 0
    assert main(["discover", name, "report=false", "--out", "second"]) == 0
    assert Model.load("second").details["data"]["start"]["x"] == [1, 1, 1]


def test_help_imports_no_heavy_library():
    code = "import sys, stochlag.cli; print({'numpy', 'sympy', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_alone(is_terminal, monkeypatch):
    stream = io.StringIO()
    monkeypatch.setattr(stream, "isatty", lambda: is_terminal)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    with progress.progress("working", stream):
        time.sleep(0.3)
    assert ("working" in stream.getvalue()) is is_terminal


def test_init_leaves_a_users_changes_alone(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == 0
    (tmp_path / "Snakefile").write_text("mine")
    assert main(["init", str(tmp_path)]) == 1
    assert (tmp_path / "Snakefile").read_text() == "mine"


@pytest.mark.xdist_group("kalman")
def test_the_tutorials_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_the_commands_of("docs/tutorial.md")
    coefficient = Model.load("swing").table().set_index("term").loc["cos(theta)", "coefficient"]
    assert coefficient == pytest.approx(19.6, abs=0.07)


@pytest.mark.slow
def test_the_readmes_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_the_commands_of("README.md")
    model = run_the_python_of("README.md")["model"]
    assert [term.coefficient for term in model.terms] == pytest.approx([0.5, -20, -5000, 0.2, 0.04], rel=0.2)
    assert {block.kind for block in model.blocks} == {"anti_alias", "offset"}
    assert not model.warnings
    assert Path("shaker.png").stat().st_size and Path("shaker/report.html").stat().st_size


@pytest.mark.xdist_group("kalman")
def test_the_examples_of_the_api(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples/filmed_pendulum.py")
    names = run_the_python_of("docs/api.md")
    assert float(names["model"].mass_matrix[0, 0]) == 0.05
    assert float(names["states"]["theta_std"].median()) < names["model"].sensor_noise["theta"] / 2
    assert -0.5 < names["gain"] < 4  # a needless term gains half of a χ² with one degree of freedom
    assert "Velocity theta_t" in Path("swing/report.html").read_text()
    titles = [axes.get_title("left") for axes in names["figure"].axes]
    assert {"Forecasts of theta", "Spectrum of theta", "Position theta", "Potential along theta"} <= set(titles)
    assert Path("swing.png").stat().st_size and Model.load("swing").terms == names["model"].terms


@pytest.mark.xdist_group("kalman")
def test_the_page_on_curves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_the_commands_of("docs/curves.md")
    names = run_the_python_of("docs/curves.md")
    assert names["model"].verdict.grade == "good"
    assert [term.coefficient for term in names["model"].terms[1:5]] == pytest.approx([-2000, -125, 1, 400], rel=0.02)
    unstable = names["sweep"].query("not stable")["frequency"]
    assert [unstable.min(), unstable.max()] == pytest.approx([10.6, 11.0], abs=0.05)
    assert Path("bracket.html").stat().st_size and Path("bracket.png").stat().st_size


def test_the_commands_of_the_page_on_modes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_the_commands_of("docs/modes.md")
    assert "only a structure's modes, use estimator=spectral" in capsys.readouterr().out
    model = Model.load("tower")
    assert [mode.frequency for mode in model.modes] == pytest.approx([1.748, 5.033, 7.711, 9.459], rel=0.003)
    assert not model.warnings
    page = Path("tower/report.html").read_text()
    assert "Spectrum of roof_tt" in page
    assert "Mode 4, at 9.4" in page
    response = Model.load("plate").frequency_response([96, 241, 530]).sel(input="force", channel="tip_tt")
    assert abs(response).values == pytest.approx([20.9, 64.3, 10.0], rel=0.01)


def run_the_python_of(page):
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        exec(example, names)
    return names


def run_the_commands_of(page):
    shutil.copytree(ROOT / "examples", "examples")
    commands = re.findall(
        r"^(?:\$ )?((?:stochlag (?:discover|simulate|compare|inspect|validate)|python examples/)[^#\n]*)",
        (ROOT / page).read_text(),
        re.MULTILINE,
    )
    for program, *words in map(shlex.split, commands):
        assert (main(words) if program == "stochlag" else subprocess.call([sys.executable, *words])) == 0


def test_the_double_well_example():
    names = runpy.run_path(ROOT / "examples/double_well.py")
    assert [term.coefficient for term in names["model"].terms] == pytest.approx([0.5, 1, -0.25, 0.25, 0.64], rel=0.15)
    assert 0 < names["crossed"] < 1


def test_the_driven_example():
    terms = runpy.run_path(ROOT / "examples/driven_oscillator.py")["model"].table().set_index("term")["coefficient"]
    assert np.array(terms[["x**6", "f"]]) == pytest.approx([-0.1, 2.5], rel=0.02)
