"""Conditions, wherever a file may state them."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

from stochlag import StochlagError
from stochlag.data.readers import datasets
from stochlag.data.readers.reading import read
from stochlag.settings import Settings

T = np.arange(120) / 50
LOADS = [2.5, 0.1, 4.0]


def swing(load):
    return np.cos(np.sqrt(30 - 4 * load) * T)


def frame(load, /, **columns):
    return pd.DataFrame({"t": T, "x": swing(load), **columns})


def opened(source, **settings):
    return read(source, Settings.of({"conditions": ["load"]} | settings))


def assert_has_the_loads(recording, unit="kg"):
    assert (recording.conditions, recording.channels, recording.inputs) == (("load",), ("x",), ())
    assert recording.units.get("load", "") == unit
    batches = [pickle.loads(pickle.dumps(load))() for load in recording.loaders]  # as Dask's workers get them
    loads = np.concatenate([batch.signals["load"] for batch in batches])
    assert loads.dtype == np.float64
    assert np.array_equal(loads, np.outer(LOADS, np.ones(len(T))))
    assert np.concatenate([batch.signals["x"] for batch in batches]) == pytest.approx(np.array(list(map(swing, LOADS))))
    assert any(note.startswith("condition load") and "0.1, 2.5, 4" in note for note in recording.notes)


def ensemble(**variables):
    return xr.Dataset({"x": (("realization", "time"), list(map(swing, LOADS))), **variables}, {"time": T})


def test_a_column_of_one_table_or_of_several():
    frames = [frame(load, **{"load (kg)": load}) for load in LOADS]
    assert_has_the_loads(opened(frames))
    assert_has_the_loads(opened(pd.concat([table.assign(run=k) for k, table in enumerate(frames)])))
    assert_has_the_loads(opened(pd.concat(frames, ignore_index=True), realization="load"))
    assert_has_the_loads(opened(frames, conditions=["3"], coordinates=["x"]))


@pytest.mark.parametrize(
    ("line", "separator", "decimal"),
    [
        ("# load = {} kg", ",", "."),
        ("load (kg): {}", "\t", "."),
        ("date: 2025-03-01, load={}kg, gain=2", ",", "."),
        ("load,{},kg", ",", "."),
        ("load:;{};kg", ";", ","),
        ("% gain=2 load={} kg rig=7", " ", "."),
    ],
)
def test_a_line_above_a_table(tmp_path, line, separator, decimal):
    paths = [tmp_path / f"{k}.txt" for k in range(3)]
    for path, load in zip(paths, LOADS, strict=True):
        table = frame(load).to_csv(index=False, sep=separator, decimal=decimal)
        path.write_text(line.format(str(load).replace(".", decimal)) + "\n" + table)
    assert_has_the_loads(opened(paths))


def write_hdf5(path, load):
    with h5py.File(path, "w") as file:
        file["swing/t"], file["swing/x"] = T, swing(load)
        file.attrs["load"] = 99  # the group's own value is nearer
        file["swing"].attrs.update(load=load, load_units="kg")


def write_netcdf(path, load):
    xr.Dataset({"x": ("time", swing(load))}, {"time": T}, {"load": f"{load} kg"}).to_netcdf(path)


def write_parquet(path, load):
    table = frame(load)
    table.attrs["load (kg)"] = load
    table.to_parquet(path)


def write_workbook(path, load):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame([["load", load, "kg"]]).to_excel(book, header=False, index=False)
        frame(load).to_excel(book, startrow=1, index=False)


@pytest.mark.parametrize("write", [write_hdf5, write_netcdf, write_parquet, write_workbook])
def test_an_attribute_of_each_file(tmp_path, write):
    paths = [tmp_path / f"{k}.xlsx" for k in range(3)]  # the format is told from the bytes
    for path, load in zip(paths, LOADS, strict=True):
        write(path, load)
    assert_has_the_loads(opened(paths))


def test_a_number_beside_arrays(tmp_path):
    runs = [{"t": T, "x": swing(load), "load": load} for load in LOADS]
    assert_has_the_loads(opened(runs, units={"load": "kg"}))
    scipy.io.savemat(tmp_path / "runs.mat", {"runs": runs})
    assert_has_the_loads(opened(tmp_path / "runs.mat"), unit="")
    matrix = {"t": T, "x": list(map(swing, LOADS)), "load": 2 * np.array(LOADS)}
    assert_has_the_loads(opened(matrix, scale={"load": 0.5}), unit="")


def test_a_variable_of_a_dataset_or_a_store(tmp_path):
    dataset = ensemble(load=("realization", LOADS, {"units": "kg"}))
    assert_has_the_loads(opened(dataset))
    assert_has_the_loads(opened(dataset.set_coords("load").swap_dims(realization="load")))
    assert_has_the_loads(opened([dataset.isel(realization=k) for k in range(3)]))
    assert_has_the_loads(opened(dataset.assign(load=dataset["load"].broadcast_like(dataset["x"]))))
    dataset.assign_coords(realization=[7, 8, 9]).assign_attrs(stochlag_format=1).to_zarr(
        tmp_path / "shard.zarr", consolidated=False
    )
    assert_has_the_loads(opened(tmp_path / "shard.zarr"))


def test_each_piece_of_a_long_run_has_its_condition(monkeypatch):
    monkeypatch.setattr(datasets, "_LONGEST_WHOLE", 100)
    monkeypatch.setattr(datasets, "_LONGEST_PIECE", 60)
    recording = opened(ensemble(load=("realization", LOADS)))
    assert [batch.signals["load"][0, 0] for batch in recording.batches()] == np.repeat(LOADS, 2).tolist()


def test_a_logged_load_is_taken_at_its_mean():
    jitter = 0.01 * (-1) ** np.arange(len(T))
    recording = opened([frame(load, **{"load (N)": load + jitter}) for load in LOADS])
    for batch, load in zip(recording.batches(), LOADS, strict=True):
        assert np.unique(batch.signals["load"]) == pytest.approx([load])
    assert "jitters by up to ±0.01 within a run" in "\n".join(recording.notes)


def test_a_constant_that_differs_between_runs_is_pointed_out():
    tables = [frame(load, load=load, gain=2.0) for load in LOADS]
    logged = ensemble(load=(("realization", "time"), np.outer(LOADS, np.ones(len(T)))))
    for source in (tables, ensemble(load=("realization", LOADS), gain=2), logged):
        recording = opened(source, conditions=[])
        assert (recording.conditions, recording.channels) == ((), ("x",))
        (hint,) = (note for note in recording.notes if "conditions=" in note)
        assert hint.endswith("conditions=[load]")


def test_data_for_trying_a_model_may_have_one_value():
    recording = read(frame(1, load=1), Settings.of({"conditions": ["load"]}), must_differ=False)
    assert (next(recording.batches()).signals["load"] == 1).all()


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ([frame(1, lode=1), frame(2, lode=2)], {}, "no column or stated number 'load'; did you mean 'lode'"),
        ([frame(1, load=1), frame(2, load=T)], {}, r"changes within run 2 .* inputs=\[load\]"),
        (frame(1, load=T > 1).astype(float), {}, r"inputs=\[load\].* realization=load"),
        ([frame(1, load=1), frame(2)], {}, "item 2 lacks 'load'; add"),
        ([frame(1, load=1), frame(2, load=np.nan)], {}, "no plain number in run 1 of item 2"),
        (ensemble(load=("realization", [1, np.inf, 2])), {}, "no plain number in run 2"),
        ([frame(1, load=3), frame(2, load=3)], {}, "is 3 in every run.*; add runs"),
        ([frame(1, load="light"), frame(2, load="heavy")], {}, "holds no numbers"),
        ([frame(1, **{"load (g)": 1}), frame(2, **{"load (kg)": 2})], {}, "in g, and item 2 in kg"),
        ([frame(1, load=1), frame(2, load=2)], {"inputs": ["load"]}, "named twice"),
        ([frame(1, load=1), frame(2, load=2)], {"conditions": ["load", "3"]}, "named twice"),
        ({"t": T, "x": list(map(swing, LOADS)), "load": [1, 2]}, {}, "2 values for 3 runs"),
    ],
)
def test_what_is_no_condition_is_refused(source, settings, message):
    with pytest.raises(StochlagError, match=message):
        opened(source, **settings)


@pytest.mark.parametrize("value", ["1,200 N", "1 200 N", "1.200.000", "2025-03-01"])
def test_a_number_that_could_be_misread_is_refused(tmp_path, value):
    (tmp_path / "a.csv").write_text(f"load = {value}\n{frame(1).to_csv(index=False)}")
    with pytest.raises(StochlagError, match=r"no plain number|no column or stated number"):
        opened(tmp_path / "a.csv")
