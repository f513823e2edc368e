"""A membrane goes from its system file through the same rules as any other system."""

import numpy as np
import pytest
import yaml
from project import new_project, snakemake
from simulated import EXAMPLES, coefficients

import stochlag
from stochlag.prediction.moments import ENERGY, load
from stochlag.reporting.studies.comparison import compare
from stochlag.simulation.ensemble import write_ensemble
from stochlag.storage.system_file import System

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    system = yaml.safe_load((EXAMPLES / "membrane.yaml").read_text())
    system["field"]["intervals"] = [24, 20]
    system["sampling"] |= {"realizations": 2, "duration": 0.5}
    folder = new_project(tmp_path_factory.mktemp("project"), membrane=yaml.safe_dump(system))
    (folder / "config/system/spring.yaml").unlink()
    snakemake(folder, overrides="shards=2 seed=0")
    return folder


def test_its_shards_give_the_model_of_the_whole(done, tmp_path):
    assert len(list(done.glob("results/membrane/ensemble-*.zarr"))) == 2
    system, model = (
        System.load(done / "config/system/membrane.yaml"),
        stochlag.Model.load(done / "results/membrane/auto"),
    )
    found = compare(system, model)
    assert found.is_exact
    for name, (value, error) in found.estimates.items():
        assert abs(value - found.truth[name]) < 4 * error

    write_ensemble(system, 0, tmp_path / "whole.zarr")
    assert coefficients(model) == pytest.approx(coefficients(stochlag.discover(tmp_path / "whole.zarr")), rel=1e-7)


def test_its_prediction_follows_the_truth_along_the_middle_line(done):
    found, truth = (
        load(next(done.glob(f"results/membrane/{origin}/prediction*.zarr"))) for origin in ("auto", "truth")
    )
    assert found.mean["u"].shape == (len(found.time), 25)
    assert np.std(found.mean["u"] - truth.mean["u"]) < 0.1 * np.std(truth.mean["u"])
    assert found.mean[ENERGY][0] == pytest.approx(truth.mean[ENERGY][0], rel=0.01)


def test_its_report_has_the_dispersion_and_its_logs_no_warning(done):
    page = (done / "results/report.html").read_text()
    assert all(words in page for words in ("Exactly the true terms were found", "Waves along x", "Spread of u"))
    assert not [log for log in (done / "logs").rglob("*.log") if "Warning" in log.read_text()]
