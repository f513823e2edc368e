"""The two promises to users of a release: their programs keep working, and what they stored still opens.

`samples/1` was written by commit 85d4aae. Its files, and the names listed here, never change.
"""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
import xarray as xr
import yaml
from project import SPRING, planned, snakemake
from released import key_paths
from simulated import assert_recovers, coefficients, filmed, pendulum

import stochlag
from stochlag import Model, StochlagError
from stochlag.cli import main
from stochlag.data.readers.reading import read
from stochlag.estimation.columns.statistics import Statistics
from stochlag.prediction import moments
from stochlag.settings import Settings
from stochlag.storage.system_file import System

SAMPLES = Path(__file__).parents[1] / "samples/1"
SIGNATURES = {
    "discover": "(data, **settings)",
    "Model": "(coordinates, terms, inputs=(), angles=(), is_field=False, noise_correlation=None, covariance=None, "
    "sensor_noise=<factory>, warnings=(), details=<factory>)",
    "Model.load": "(path)",
    "Model.save": "(self, path)",
    "Model.table": "(self)",
    "Model.score": "(self, data, **settings)",
    "Model.drift_and_noise": "(self, inputs=None)",
    "Model.simulate": "(self, duration=None, step=None, realizations=None, seed=0, *, start=None, inputs=None, "
    "uncertainty=False, ends=None)",
}


@pytest.fixture(scope="module")
def stored():
    return json.loads((SAMPLES / "model.json").read_text())


def test_the_public_names():
    assert stochlag.__all__ == ["Model", "StochlagError", "discover"]
    assert issubclass(StochlagError, ValueError)
    assert isinstance(stochlag.__version__, str)


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_call_still_binds(name):
    function = stochlag
    for part in name.split("."):
        function = getattr(function, part)
    parameters = [
        parameter.replace(annotation=parameter.empty) for parameter in inspect.signature(function).parameters.values()
    ]
    released = SIGNATURES[name].removesuffix(")")
    assert str(inspect.Signature(parameters)).startswith(released)
    added = parameters[released.replace("*,", "").count(",") + 1 :]
    assert all(parameter.default is not parameter.empty for parameter in added)


def test_the_attributes_of_a_model():
    model = stochlag.discover(SAMPLES / "ensemble.zarr")
    x, x_t, p_x = sp.symbols("x x_t p_x", real=True)
    assert isinstance(model, Model)
    assert (model.coordinates, model.inputs, model.angles, model.is_field) == (("x",), (), (), False)
    assert model.lagrangian.free_symbols == {x, x_t}
    assert model.hamiltonian.free_symbols == {x, p_x}
    assert model.dissipation == model.forcing["x"] == 0
    assert float(model.volatility["x"] ** 2) == pytest.approx(float(model.variance["x"]))
    assert model.mass_matrix[0, 0] * model.acceleration["x"] == model.force[0]
    assert (model.noise_correlation, dict(model.sensor_noise)) == (None, {})
    assert np.shape(model.covariance) == (3, 3)
    assert [(warning.code, bool(warning.message)) for warning in model.warnings] == [("short_record", True)]
    for field in ("part", "expression", "coefficient", "std_error", "coordinate", "evidence"):
        assert hasattr(model.terms[1], field)
    assert list(model.table()) == ["part", "coordinate", "term", "coefficient", "std_error", "evidence"]
    assert list(model.score(SAMPLES / "ensemble.zarr")) == ["samples", "rms", "autocorrelation", "kurtosis"]
    assert "L = " in repr(model)
    assert "<math>" in model._repr_html_()


def test_every_released_setting_is_taken_with_its_default():
    released = yaml.safe_load((SAMPLES / "workflow/config/discovery.yaml").read_text())
    assert Settings.of(released) == Settings.of()


@pytest.mark.parametrize(
    "setting",
    [
        *(f"estimator={name}" for name in ("auto", "pooled", "ensemble_mean", "likelihood")),
        "library.derivatives=three_point",
        "selection.method=threshold selection.threshold=1 library.degree=2 library.drop=[sin,cos]",
    ],
)
def test_the_command_writes_every_released_key(setting, stored, tmp_path):
    assert main(["discover", str(SAMPLES / "ensemble.zarr"), *setting.split(), "--out", str(tmp_path)]) == 0
    written = json.loads((tmp_path / "model.json").read_text())
    rivals = {path for path in key_paths(stored) if path.startswith("details.rivals.")}  # a list that may be empty
    assert key_paths(stored) - rivals <= key_paths(written)
    assert (tmp_path / "report.html").exists()


@pytest.mark.xdist_group("kalman")
def test_the_released_keys_of_a_fit_to_positions(stored, tmp_path):
    stochlag.discover(filmed(pendulum(), 0.002)).save(tmp_path)
    written = json.loads((tmp_path / "model.json").read_text())
    further = {"sensor_noise.x", *(f"details.left_out.{why}" for why in ("held", "glitches", "handled"))}
    absent_here = {"details.data.units.time", "details.data.units.x", "details.data.units.x_t"}
    absent_here |= {"warnings.code", "warnings.message"}
    assert (key_paths(stored) | further) - absent_here <= key_paths(written)


def test_the_other_commands(tmp_path, capsys):
    settings = ["duration=1", "step=0.1", "realizations=3", "seed=1", "start.x=0.5", "uncertainty=true"]
    assert main(["simulate", str(SAMPLES), *settings, "--out", str(tmp_path / "runs.nc")]) == 0
    assert xr.load_dataset(tmp_path / "runs.nc").sizes == {"realization": 3, "time": 11}
    assert main(["init", str(tmp_path / "mine")]) == 0
    assert (tmp_path / "mine/Snakefile").exists()
    with pytest.raises(SystemExit):
        main(["--version"])
    assert f"stochlag {stochlag.__version__}" in capsys.readouterr().out


def test_a_stored_model_opens_whole(stored, tmp_path):
    model = Model.load(SAMPLES)
    model.save(tmp_path)
    again = json.loads((tmp_path / "model.json").read_text())
    assert {key: again[key] for key in stored} == stored
    assert model.simulate(duration=1).sizes == {"realization": 2, "time": 51}


def test_a_stored_model_with_blocks_opens_whole(tmp_path):
    folder = SAMPLES.with_name("1-blocks")
    model, stored = Model.load(folder), json.loads((folder / "model.json").read_text())
    model.save(tmp_path)
    again = json.loads((tmp_path / "model.json").read_text())
    for mode, derived_again in zip(stored.pop("modes"), again["modes"], strict=True):  # alike but for rounding
        assert all(derived_again[key] == pytest.approx(value, rel=1e-12) for key, value in mode.items())
    assert {key: again[key] for key in stored} == stored
    assert float(model.simulate()["x_t_reading"].mean()) == pytest.approx(0.2, abs=0.02)
    assert System.load(folder / "system.yaml").model.blocks[0].values == {"value": 0.2}


def test_a_stored_model_in_normal_coordinates_opens_whole(tmp_path):
    folder = SAMPLES.with_name("1-modes")
    model, stored = Model.load(folder), json.loads((folder / "model.json").read_text())
    model.save(tmp_path)
    again = json.loads((tmp_path / "model.json").read_text())
    assert all(again[key] == stored[key] for key in stored.keys() - {"modes"})
    assert [mode.frequency for mode in model.modes] == pytest.approx([mode["frequency"] for mode in stored["modes"]])
    assert "y_reading" in model.simulate(duration=1)
    assert System.load(folder / "system.yaml").model.mixtures[0].weights == {"a": 1, "b": 0.7}


@pytest.mark.parametrize("name", ["stop", "circle"])
def test_a_stored_law_opens_whole(name, tmp_path):
    path = SAMPLES.with_name("1-laws") / f"{name}.json"
    Model.load(path).save(tmp_path)
    stored, again = (json.loads(file.read_text()) for file in (path, tmp_path / "model.json"))
    assert all(again[key] == stored[key] for key in stored.keys() - {"modes"})
    assert again["modes"][0]["frequency_error"] == pytest.approx(stored["modes"][0]["frequency_error"])


def test_stored_systems_and_stores_open():
    assert System.load(SAMPLES / "system.yaml").values == {"k": 4, "sigma": 0.05}
    assert len([System.load(path).model for path in (SAMPLES / "workflow/config/system").iterdir()]) == 6
    found = stochlag.discover(SAMPLES / "ensemble.zarr")
    assert coefficients(found) == pytest.approx(coefficients(Model.load(SAMPLES)), rel=0.02)
    assert read(SAMPLES / "ensemble.zarr", Settings.of()).units["x"] == "m"
    assert Statistics.load(SAMPLES / "library.zarr").survey.coordinates == ("x",)
    assert moments.load(SAMPLES / "prediction.zarr").mean["x"][0] == 1


def test_a_released_workflow_folder_plans_the_paper_and_the_studies(tmp_path):
    folder = shutil.copytree(SAMPLES / "workflow", tmp_path / "released")
    jobs = planned(folder, "all", "studies")
    assert {"beam/ensemble_mean/model", "report", "studies/seeds", "studies/noise/duffing-0"} <= jobs


@pytest.mark.slow
def test_a_released_workflow_folder_runs_every_rule(tmp_path):
    folder = shutil.copytree(SAMPLES / "workflow", tmp_path / "released")
    (folder / "config/system/spring.yaml").write_text(SPRING.replace("realizations: 110", "realizations: 10"))
    (folder / "config/study/small.yaml").write_text("title: Small\nsystems: [spring]\nseeds: 1\nmethods: {auto: {}}\n")
    snakemake(folder, "all", "results/studies/small.md", overrides="systems=[spring] shards=2 estimators=[pooled]")
    results = folder / "results"
    assert_recovers(System.load(folder / "config/system/spring.yaml"), Model.load(results / "spring/pooled"))
    assert "1 of 1" in (results / "studies/small.md").read_text()
    for name in ("spring/survey.json", "figures/basis.pdf", "tables/parameters.tex", "report.html"):
        assert (results / name).stat().st_size
