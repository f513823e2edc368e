"""The package as a user installs it, far from the checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

from stochlag import Model

pytestmark = pytest.mark.installed
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder


@pytest.mark.parametrize(("source", "systems"), [("wheel", ["duffing", "wave"]), ("git", ["duffing"])])
def test_discover_and_the_paper(source, systems, environment, tmp_path):
    def run(program, *words, folder=tmp_path):
        subprocess.run([environment / "bin" / program, *words], cwd=folder, check=True)

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("pip", "wheel", "--quiet", "--no-deps", ROOT)
        (package,) = tmp_path.glob("*.whl")
    run("pip", "uninstall", "--quiet", "--yes", "stochlag")
    run("pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", package)

    run("python", ROOT / "examples/filmed_pendulum.py")
    run("stochlag", "discover", "swing.csv", "--out", "swing")
    assert Model.load(tmp_path / "swing").terms[1].coefficient == pytest.approx(19.6, abs=0.07)
    run("stochlag", "init", "paper")
    run("snakemake", "--cores", "2", "--config", f"systems=[{','.join(systems)}]", folder=tmp_path / "paper")
    assert len(list(tmp_path.glob("paper/results/*/*/model.json"))) == 2 * len(systems)
