"""What a program written against release de210b1 may name: calls, attributes, flags, settings and warning codes.

Nothing is ever taken out of the lists here.
"""

import ast
import inspect
import re
from functools import reduce
from pathlib import Path

import pytest
import yaml
from released import SAMPLES, assert_holds

import stochlag
from stochlag import Model, commands
from stochlag.cli import main
from stochlag.settings import Settings, parse_overrides

# Each as a function with the released parameters. For a default, ... stands for one that is made anew at each call.
CALLS = {
    "discover": "data, **settings",
    "Model": "coordinates, terms, inputs=(), angles=(), is_field=False, noise_correlation=None, covariance=None, "
    "sensor_noise=<factory>, warnings=(), details=<factory>, channels=(), blocks=(), mixtures=(), "
    "parameters=<factory>, conditions=(), circle=None",
    "Model.load": "path",
    "Model.save": "self, path",
    "Model.table": "self",
    "Model.simulate": "self, duration=None, step=None, realizations=None, seed=0, *, start=None, inputs=None, "
    "uncertainty=False, ends=None, conditions=None",
    "Model.score": "self, data, **settings",
    "Model.log_likelihood": "self, data, **settings",
    "Model.smooth": "self, data, **settings",
    "Model.plot": "self, data, **settings",
    "Model.report": "self, path, data, **settings",
    "Model.drift_and_noise": "self, inputs=None",
}
ATTRIBUTES = """
    acceleration angles blocks channels circle conditions coordinates covariance details dissipation driving force
    forcing given hamiltonian has_instruments inputs is_field lagrangian mass_matrix mixtures modes noise_correlation
    parameters sensor_equations sensor_noise sensors terms variance volatility warnings
"""
WARNING_CODES = """
    clipped impacts offset_jump noisy_input unrecorded_drive channel_delay feedback doubtful_inertia ambiguous_block
    residuals_not_white residuals_not_gaussian residuals_depend_on_state realizations_differ parts_differ
    parameters_not_used parameters_not_converged on_a_curve warped_circle vague_length varies_along_length
    unbounded_potential not_lagrangian doubtful_velocities doubtful_threshold plain_oscillator coarse_sampling
    noisy_sensor many_glitches short_record assumed_mass doubtful_mode faint_peak narrow_peak broad_peak
    peak_above_band too_many_peaks residuals_spectrum nonlinear_mode unsteady_force
"""
BLOCKS = """
    offset gain lag exposure anti_alias drift jump coloured_noise hum steps clipping stop delay hold feedback
    input_noise drive coloured_force band_force common_force
"""
# Each setting with every form that its value could take, as words of a command.
SETTINGS = """
    time=t time=1 rate=50 coordinates=[a,b] coordinates=[1,2] coordinates=a velocities=[da,db] accelerations=[ax]
    inputs=[f] angles=[a] conditions=[load] window=[10,60] window=[10,null] realization=run sheet=Data
    decimal=point decimal=comma units={theta:deg,t:ms} units.t=s scale=0.02 scale={V1:0.02}
    estimator=pooled estimator=ensemble_mean estimator=likelihood estimator=spectral band=[0.5,20] constraints=false
    blocks.all=off blocks.lag=0.15 blocks.x.hum=on blocks.hum=true blocks={lag:0.15,x.drift:off} mass=0.25
    library.degree=2 library.degree=12 library.derivatives=three_point library.extra=['x**6'] library.parameters={a:1}
    library.drop=['x**3',sin,dissipation] library.keep=['x**3'] library.fixed={'x**2':-2} library.only=['x**2']
    library.laws=false selection.false_alarm=0.01 report=false
"""
ENSEMBLE = str(SAMPLES / "1/ensemble.zarr")


def test_the_public_names():
    assert {"Model", "StochlagError", "discover"} <= set(stochlag.__all__)
    assert issubclass(stochlag.StochlagError, ValueError)
    assert isinstance(stochlag.__version__, str)


@pytest.mark.parametrize("name", CALLS)
def test_a_released_call_still_binds(name):
    """Each parameter keeps its default, and its place if it had one. A new parameter has a default."""
    present = inspect.signature(reduce(getattr, name.split("."), stochlag)).parameters.values()
    written = {str(parameter.replace(annotation=parameter.empty)): parameter for parameter in present}
    released = CALLS[name].split(", ")
    by_place = CALLS[name].partition(", *")[0].split(", ")
    places = [word for word, parameter in written.items() if parameter.kind is parameter.POSITIONAL_OR_KEYWORD]
    assert places[: len(by_place)] == by_place
    assert set(released) - {"*"} <= written.keys()
    assert all("=" in word or word.startswith("*") for word in written.keys() - set(released))


def test_the_attributes_of_a_model():
    model = Model.load(SAMPLES / "de210b1/models/regression.json")
    assert [name for name in ATTRIBUTES.split() if not hasattr(model, name)] == []
    assert set(model.table()) >= {"part", "coordinate", "term", "coefficient", "std_error", "evidence"}


@pytest.mark.parametrize(
    "words",
    [
        "discover a.csv b.csv rate=50 --out folder",
        "discover --out=folder a.csv rate=50",
        "discover a.csv --out folder rate=50",
        "simulate folder duration=1 --out runs.csv",
        "compare first second --data a.csv b.csv",
        "compare first second rate=50 --data a.csv --data b.csv",
        "init folder",
    ],
)
def test_a_released_command_reaches_its_work_with_every_word(words, monkeypatch):
    name, *rest = words.split()
    calls = []
    monkeypatch.setattr(commands, name, lambda *given, **named: calls.append(repr((given, named))))
    assert main([name, *rest]) == 0
    (call,) = calls
    assert all(word.removeprefix("--out=") in call for word in rest if word not in ("--out", "--data"))


@pytest.mark.parametrize("words", ["--version", "--help", "-h", "discover -h", "simulate -h", "compare -h", "init -h"])
def test_the_flags_that_only_print(words, capsys):
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    assert stop.value.code == 0
    assert "stochlag" in capsys.readouterr().out


def test_the_exit_codes(tmp_path):
    assert main(["discover", str(tmp_path / "absent.csv"), "--out", str(tmp_path)]) == 1
    with pytest.raises(SystemExit) as stop:
        main(["discover", ENSEMBLE])
    assert stop.value.code == 2


def test_every_released_setting_keeps_its_default():
    released = yaml.safe_load((SAMPLES / "de210b1/workflow/config/discovery.yaml").read_text(encoding="utf-8"))
    assert_holds(Settings.of().model_dump(mode="json"), released)
    assert Settings.of(released) == Settings.of()


def test_every_released_setting_takes_its_values():
    for words in [*map(str.split, SETTINGS.split()), ["selection.method=threshold", "selection.threshold=1"]]:
        assert Settings.of(parse_overrides(words)) != Settings.of(), words


@pytest.mark.xdist_group("kalman")
def test_a_setting_may_name_every_released_block(tmp_path):
    words = ["estimator=likelihood", "library.only=[x**2]", "report=false"]
    words += [f"blocks.{kind}=off" for kind in BLOCKS.split()]
    assert main(["discover", ENSEMBLE, *words, "--out", str(tmp_path)]) == 0
    assert (tmp_path / "model.json").exists()
    assert not (tmp_path / "report.html").exists()


def test_every_released_warning_code_is_in_the_source():
    trees = (ast.parse(path.read_bytes()) for path in Path(stochlag.__file__).parent.rglob("*.py"))
    constants = {node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    assert set(WARNING_CODES.split()) - constants == set()


def test_every_released_warning_code_is_in_the_manuals_table():
    page = (Path(__file__).parents[3] / "docs/limitations.md").read_text(encoding="utf-8")
    section = page.partition("\n## Warnings\n")[2].partition("\n## ")[0]
    first_cells = "".join(re.findall(r"^\|[^|]+", section, re.MULTILINE))
    assert set(WARNING_CODES.split()) - set(re.findall(r"`(\w+)`", first_cells)) == set()
