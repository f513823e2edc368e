"""The zarr stores that release de210b1 wrote, and system files with every key that it took. They never change."""

import json

import numpy as np
import pytest
import xarray as xr
import yaml
from released import SAMPLES, assert_holds

from stochlag.data.readers.reading import read
from stochlag.estimation.columns.statistics import Statistics
from stochlag.prediction import moments
from stochlag.settings import Settings
from stochlag.storage.system_file import System

RELEASE = SAMPLES / "de210b1"


def store(name):
    path = RELEASE / f"stores/{name}.zarr"
    return path, xr.open_zarr(path, consolidated=False)


@pytest.mark.parametrize(
    ("name", "roles", "units"),
    [
        ("readings", (("a", "b"), ("a", "b_tt"), ("f",)), {"time": "s", "a": "rad"}),
        ("field", (("u",), ("u", "u_t"), ()), {"time": "s", "x": "m", "u": "m", "u_t": "m/s"}),
    ],
)
def test_a_stored_ensemble_opens_whole(name, roles, units):
    path, stored = store(name)
    recording = read(path, Settings.of())
    assert (recording.coordinates, recording.channels, recording.inputs) == roles
    assert units.items() <= recording.units.items()
    for signal, values in stored.items():
        assert np.array_equal(np.concatenate([batch.signals[signal] for batch in recording.batches()]), values)
    assert System.of(stored.attrs["system"]).coordinates == recording.coordinates


def test_a_stored_library_opens_whole():
    path, stored = store("library")
    statistics = Statistics.load(path)
    assert np.array_equal(statistics.products, stored["products"])
    assert np.array_equal(statistics.rows, stored["rows"])
    assert_holds(json.loads(json.dumps(statistics.survey.record())), stored.attrs["survey"])


def test_a_stored_prediction_of_a_field_opens_whole():
    path, stored = store("prediction")
    prediction = moments.load(path)
    assert np.array_equal(prediction.space, stored["x"])
    for name in ("u", "u_t", "total energy"):
        assert np.array_equal(prediction.mean[name], stored[f"{name} mean"])
        assert np.array_equal(prediction.std[name], stored[f"{name} std"])


@pytest.mark.parametrize(
    "path",
    sorted([*RELEASE.glob("systems/*.yaml"), *RELEASE.glob("workflow/config/system/*.yaml")]),
    ids=lambda path: path.stem,
)
def test_a_system_file_opens_with_all_its_keys(path):
    system, written = System.load(path), yaml.safe_load(path.read_text(encoding="utf-8"))
    assert written.keys() <= system.model_fields_set
    assert system.data or system.model.coordinates == tuple(written["coordinates"])


def test_declared_blocks_keep_their_meaning():
    stored = json.loads((RELEASE / "models/every_block.json").read_text(encoding="utf-8"))["blocks"]
    systems = [System.load(RELEASE / f"systems/{name}.yaml") for name in ("instruments", "band")]
    declared = {(block.kind, block.signal): block.values for system in systems for block in system.model.blocks}
    for block in stored:
        if block["kind"] not in ("stop", "feedback", "drive", "common_force"):  # a system file writes these otherwise
            assert_holds(declared[block["kind"], block["signal"]], block["values"])
