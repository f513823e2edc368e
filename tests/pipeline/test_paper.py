"""What `make run` has left in results/."""

from pathlib import Path

import pytest

from stochlag import Model
from stochlag.reporting.studies.comparison import compare
from stochlag.storage.system_file import System

pytestmark = pytest.mark.paper
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("estimator", ["pooled", "ensemble_mean"])
@pytest.mark.parametrize("path", sorted(ROOT.glob("config/system/*.yaml")), ids=lambda path: path.stem)
def test_exactly_the_true_terms_within_one_percent(path, estimator):
    truth, model = System.load(path), Model.load(ROOT / "results" / path.stem / estimator)
    found = compare(truth, model)
    assert found.is_exact
    assert not model.warnings
    for name, (value, _) in found.estimates.items():
        assert value == pytest.approx(truth.values[name], rel=0.01)
