"""A number that is not finite never ends in a traceback, or in a file that cannot be read."""

import json
from dataclasses import replace

import numpy as np
import pytest
from simulated import dataset, duffing
from worked import model_of

from stochlag import Model, StochlagError, discover, discovery
from stochlag.cli import main
from stochlag.mechanics.instruments import BlockRecord

NOT_FINITE = pytest.mark.parametrize("number", [np.nan, np.inf, -np.inf])


def oscillator(**fields):
    return model_of("x_t**2/2 - 2*x**2", {"x": "1"}, "0.1*x_t**2", error=0.01, **fields)


def with_spring(model, **changes):
    mass, spring, *others = model.terms
    return replace(model, terms=(mass, replace(spring, **changes), *others))


@NOT_FINITE
def test_in_the_details_it_becomes_null(number, tmp_path):
    details = {"a": number, "b": {"c": [1.5, (np.float32(number), "NaN")]}, "d": np.array([[2, number]])}
    with_spring(oscillator(details=details), evidence=number).save(tmp_path)
    loaded = Model.load(tmp_path)
    assert loaded.details == {"a": None, "b": {"c": [1.5, [None, "NaN"]]}, "d": [[2, None]]}
    assert loaded.terms[1].evidence is None


@NOT_FINITE
@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda number: with_spring(oscillator(), coefficient=number), r"coefficient of x\*\*2 in the lagrangian"),
        (lambda number: with_spring(oscillator(), std_error=number), r"standard error of x\*\*2"),
        (lambda number: oscillator(covariance=np.diag([0, number, 1, 1]).tolist()), "covariance"),
        (lambda number: oscillator(sensor_noise={"x": number}), "sensor noise of x"),
        (lambda number: oscillator(blocks=(BlockRecord("lag", "x", {"time": number}, {}),)), "block lag"),
    ],
)
def test_in_the_model_itself_it_is_refused_and_the_old_file_stays(spoil, named, number, tmp_path):
    oscillator().save(tmp_path)
    before = (tmp_path / "model.json").read_bytes()
    with pytest.raises(StochlagError, match=f"{named}.* is not finite"):
        spoil(number).save(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def run_the_command(spoil, folder, monkeypatch):
    sound = discovery.discover
    monkeypatch.setattr(discovery, "discover", lambda *given: spoil(sound(*given)))
    dataset(duffing(duration=100)).isel(realization=0).to_dataframe().to_csv(folder / "data.csv")
    return main(["discover", str(folder / "data.csv"), "--out", str(folder / "out")])


def test_the_command_refuses_such_a_coefficient_in_words(tmp_path, monkeypatch, capsys):
    assert run_the_command(lambda model: with_spring(model, coefficient=np.nan), tmp_path, monkeypatch) == 1
    assert "is not finite" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def spoiled(data):
    """Return nested data with NaN for every float."""
    if isinstance(data, dict):
        return {key: spoiled(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [spoiled(value) for value in data]
    return np.nan if isinstance(data, float) else data


def test_the_command_writes_a_model_and_a_report_whatever_the_fit_has_noted(tmp_path, monkeypatch):
    def spoil(model):
        return replace(model, details=spoiled(model.details) | {"data": model.details["data"]})

    assert run_the_command(spoil, tmp_path, monkeypatch) == 0
    assert json.loads((tmp_path / "out/model.json").read_text())["details"]["residuals"]["x"]["kurtosis"] is None
    loaded = Model.load(tmp_path / "out")
    assert "damping ratio" in str(loaded)
    loaded.report(tmp_path, tmp_path / "data.csv")
    assert "Why these terms" in (tmp_path / "report.html").read_text()


def test_a_model_with_no_account_of_its_data_still_prints_and_is_refused_a_report(tmp_path):
    data = dataset(duffing(duration=100))
    found = discover(data)
    model = replace(found, details=spoiled(found.details) | {"settings": found.details["settings"]})
    model.save(tmp_path)
    for each in (model, Model.load(tmp_path)):
        assert "damping ratio" in str(each)
        assert "<math>" in each._repr_html_()
        each.save(tmp_path)
        with pytest.raises(StochlagError, match=r"details\.data\.range of this model is not finite"):
            each.report(tmp_path, data)
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]
