"""Each kind of `model.json` that release de210b1 wrote: it opens whole, and a discovery still writes its keys.

Release de210b1 wrote `samples/de210b1/models` from the experiments below. Those files never change. It also saved
`every_block.json`, a made-up model with one block of each kind.
"""

import json

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from released import SAMPLES, assert_holds, key_paths
from simulated import dataset, string

import stochlag
from stochlag import Model
from stochlag.cli import main

MODELS = SAMPLES / "de210b1/models"
KINDS = ["regression", "blocks", "law", "circle", "normal_coordinates", "conditions", "field"]
VISCOUS = "dissipation: x_t**2"
# The keys are at stake here, and not the search, so these settings keep it short.
FEW_TERMS = {"degree": 2, "laws": False}
NO_BLOCKS = {"all": "off"}
# Lists of findings, which a discovery may leave empty. Their items' keys are asked for only if it does not.
FINDINGS = ("warnings", "details.rivals", "details.lines", "details.harmonics")


def shaken(acceleration, volatility=1.0, duration=100, start=0.0, seed=0):
    """Solves x_tt = acceleration(t, x, x_t) + volatility · Ẇ by the leapfrog rule, which needs no compiling."""
    step, substeps = 0.04, 20
    h, x, v, rows = step / substeps, start, 0.0, []
    kicks = np.random.default_rng(seed).normal(0, volatility * h**0.5, (round(duration / step), substeps))
    for sample, row in enumerate(kicks.tolist()):
        rows.append((sample * step, x, v))
        for k, kick in enumerate(row):
            x += v * h / 2
            v += acceleration(sample * step + (k + 0.5) * h, x, v) * h + kick
            x += v * h / 2
    return pd.DataFrame(rows, columns=["time", "x", "x_t"])


def spring(stiffness, **more):
    return shaken(lambda t, x, v: -stiffness * x - 0.4 * v, **more)


def noisy(signal, spread, seed=100):
    return signal + np.random.default_rng(seed).normal(0, spread, len(signal))


def regression():
    def force(t):
        return np.sin(3 * t) + np.sin(1.3 * t)

    run = shaken(lambda t, x, v: -4 * x - 0.4 * v + 2 * force(t))
    return run.assign(f=force(run["time"])), {"inputs": ["f"], "library": FEW_TERMS}


def blocks():
    run = spring(4)
    data = {"time": run["time"], "x_t": noisy(run["x_t"], 0.03) + 0.2}
    return pd.DataFrame(data), {"blocks": NO_BLOCKS | {"offset": "on"}, "library": {"only": ["x**2", VISCOUS]}}


def law():
    run = shaken(lambda t, x, v: -22.4 * (1 - np.exp(-1.4 * x)) * np.exp(-1.4 * x) - 0.4 * v, 0.7)
    library = {"only": ["(1 - exp(-a*x))**2", VISCOUS], "parameters": {"a": 1.3}}
    return pd.DataFrame({"time": run["time"], "x": noisy(run["x"], 0.002)}), {"blocks": NO_BLOCKS, "library": library}


def circle():
    run = shaken(lambda t, x, v: -12 * np.sin(x) - 0.05 * v, 0.02, duration=30, start=1.0)
    x, y = noisy(311 + 240 * np.sin(run["x"]), 0.2), noisy(52 + 240 * np.cos(run["x"]), 0.2, seed=101)
    return pd.DataFrame({"time": run["time"], "x": x, "y": y}), {"blocks": NO_BLOCKS, "library": FEW_TERMS}


def normal_coordinates():
    slow, fast = spring(40, duration=300), spring(280, duration=300, volatility=2, seed=1)
    hum = 0.05 * np.sin(2 * np.pi * 4.5 * slow["time"])
    return pd.DataFrame({"time": slow["time"], "y": noisy(slow["x"] + fast["x"] + hum, 0.01)}), {
        "estimator": "spectral"
    }


def conditions():
    runs = [spring(30 - 8 * load, seed=load).assign(load=load) for load in range(3)]
    return runs, {"conditions": ["load"], "library": FEW_TERMS}


def field():
    return dataset(string(realizations=2, duration=3)), {"library": {"degree": 2}}


def kalman(kind):
    return pytest.param(kind, marks=pytest.mark.xdist_group("kalman"))


def stored(name):
    return json.loads((MODELS / f"{name}.json").read_text(encoding="utf-8"))


def saved(model, folder):
    model.save(folder)
    return json.loads((folder / "model.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "kind", [regression, kalman(blocks), kalman(law), kalman(circle), normal_coordinates, conditions, field]
)
def test_a_discovery_writes_every_released_key(kind, tmp_path):
    data, settings = kind()
    written = key_paths(saved(stochlag.discover(data, **settings), tmp_path))
    empty = tuple(f"{name}." for name in FINDINGS if not any(path.startswith(f"{name}.") for path in written))
    assert {path for path in key_paths(stored(kind.__name__)) - written if not path.startswith(empty)} == set()


@pytest.mark.parametrize("name", [*KINDS, "every_block"])
def test_a_stored_model_opens_whole(name, tmp_path):
    model, record = Model.load(MODELS / f"{name}.json"), stored(name)
    again = saved(model, tmp_path)
    assert_holds(again, record, derived=("modes",))
    assert "L = " in repr(model)
    assert "<math>" in model._repr_html_()


@pytest.mark.parametrize("name", KINDS)
def test_the_attributes_of_a_stored_model_hold_what_its_file_does(name):
    model, record = Model.load(MODELS / f"{name}.json"), stored(name)

    def assert_attributes(thing, entry):
        assert_holds(json.loads(json.dumps({key: getattr(thing, key) for key in entry})), entry, derived=entry)

    plain = ("coordinates", "inputs", "conditions", "angles", "is_field", "channels", "sensor_noise", "covariance")
    assert_attributes(model, {key: record[key] for key in (*plain, "details")})
    for key in ("modes", "blocks", "mixtures", "warnings"):
        for thing, entry in zip(getattr(model, key), record[key], strict=True):
            assert_attributes(thing, entry)
    for parameter, entry in record["parameters"].items():
        assert_attributes(model.parameters[parameter], entry)
    for term, entry in zip(model.terms, record["terms"], strict=True):
        assert_attributes(term, {key: entry[key] for key in entry.keys() - {"term", "formula"}})
        assert isinstance(term.expression, sp.Expr)
        assert (term.formula is not None) == ("formula" in entry)
    if entry := record["circle"]:
        assert_attributes(model.circle, {key: entry[key] for key in entry.keys() - {"positions"}})
        assert model.circle.positions.keys() == entry["positions"].keys()
    assert model.sensor_equations.keys() == record["sensor_equations"].keys()


@pytest.mark.xdist_group("kalman")
def test_a_stored_model_is_set_beside_data(tmp_path, capsys):
    """Each of these reads the data by the settings that the file holds."""
    path, (data, _) = MODELS / "law.json", law()
    model = Model.load(path)
    assert model.score(data=data).loc["x", "rms"] == pytest.approx(1, abs=0.1)
    assert np.isfinite(model.log_likelihood(data=data, window=[0, 30]))
    assert set(model.smooth(data=data)) >= {"x", "x_std", "x_t", "x_t_std"}

    data.to_csv(tmp_path / "bond.csv", index=False)
    model.save(path=f"{tmp_path}/copy/")
    assert main(["compare", str(path), str(tmp_path / "copy"), "--data", str(tmp_path / "bond.csv"), "scale=1"]) == 0
    assert "law.json" in capsys.readouterr().out


@pytest.mark.slow
def test_a_stored_model_simulates_from_the_command(tmp_path):
    def simulate(name, out, *settings):
        return main(["simulate", str(MODELS / f"{name}.json"), *settings, "--out", str(tmp_path / out)])

    assert simulate("regression", "runs.csv", "duration=1", "inputs.f=sin(3*t)", "start.x=0.1", "start.x_t=0") == 0
    assert simulate("conditions", "runs.zarr", "duration=1", "conditions.load=1.5") == 0
    assert simulate("field", "runs.nc", "duration=0.02", "ends=fixed") == 0
    assert {path.name for path in tmp_path.iterdir()} >= {"runs.csv", "runs.zarr", "runs.nc"}


@pytest.mark.slow
def test_a_stored_model_is_plotted_and_reported(tmp_path):
    model, (data, _) = Model.load(MODELS / "law.json"), law()
    assert model.plot(data=data).axes
    model.report(path=f"{tmp_path}/page/", data=data)
    assert "<html" in (tmp_path / "page/report.html").read_text(encoding="utf-8")
