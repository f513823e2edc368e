"""What a run makes, and what a change makes again."""

import os
import shutil
from pathlib import Path

import pytest
from project import MODEL, SPRING, assert_same_model, new_project, planned, snakemake
from simulated import EXAMPLES, assert_recovers, coefficients, dataset, duffing

import stochlag
from stochlag import Model, StochlagError
from stochlag.pipeline.plan import Plan
from stochlag.storage.system_file import System

pytestmark = [pytest.mark.xdist_group("workflow"), pytest.mark.slow]
SUMMARIES = {"figures", "tables", "report"}


def fit(system, *estimators):
    return {
        f"{system}/{estimator}/{stage}" for estimator in estimators for stage in ("lagrangian", "volatility", "model")
    } | {f"{system}/{estimators[0]}/prediction"}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = new_project(tmp_path_factory.mktemp("project"), lab="format: 1\ndata: lab.csv\n")
    dataset(duffing(duration=200)).to_dataframe().to_csv(folder / "lab.csv")
    snakemake(folder)
    return folder


@pytest.fixture
def copy(done, tmp_path):
    return shutil.copytree(done, tmp_path / "project")


def test_a_run_makes_everything_with_clean_logs(done):
    truth = System.load(done / "config/system/spring.yaml")
    assert_recovers(truth, Model.load(done / MODEL))
    assert coefficients(Model.load(done / "results/lab/auto")) == pytest.approx(
        coefficients(stochlag.discover(done / "lab.csv"))
    )
    assert len(list((done / "results/figures").iterdir())) == 8
    assert "| spring | k | 4 |" in (done / "results/tables/parameters.md").read_text()
    page = (done / "results/report.html").read_text()
    assert (page.count("<article"), page.count("<img")) == (2, 3)  # it has no field
    assert "Exactly the true terms were found for spring." in page
    assert not [
        log for log in (done / "logs").rglob("*.log") if "Warning" in log.read_text() or "\x1b" in log.read_text()
    ]


def test_snakemakes_own_report_has_the_captions(copy):
    snakemake(copy, "--report", "snakemake.html")
    assert "Each grey dot is a candidate" in (copy / "snakemake.html").read_text()


def test_a_second_run_does_nothing(done):
    assert planned(done) == set()


def test_a_deleted_output_redoes_its_stage_and_what_follows(copy):
    (copy / "results/spring/pooled/volatility.json").unlink()
    assert planned(copy) == fit("spring", "pooled") - {"spring/pooled/lagrangian"} | SUMMARIES


def test_a_selection_setting_redoes_no_simulation_or_library(done):
    assert (
        planned(done, overrides="selection.false_alarm=0.01")
        == fit("spring", "pooled", "ensemble_mean") | fit("lab", "auto") | SUMMARIES
    )


@pytest.mark.parametrize("change", ["seed=3", "system.spring.parameters.k=5"])
def test_a_seed_or_a_parameter_redoes_that_system(done, change):
    simulated = {"spring/ensemble", "spring/library", "spring/truth/prediction"} | fit(
        "spring", "pooled", "ensemble_mean"
    )
    assert planned(done, overrides=change) - {"lab/auto/prediction"} == simulated | SUMMARIES


def test_a_changed_data_file_redoes_that_system(copy):
    (copy / "lab.csv").write_text((copy / "lab.csv").read_text() + "\n")
    assert planned(copy) == {"lab/library"} | fit("lab", "auto") | SUMMARIES


@pytest.mark.parametrize(
    ("changed", "redone"),
    [
        ("estimation/selection/subsets.py", fit("spring", "pooled", "ensemble_mean") | fit("lab", "auto")),
        ("prediction/moments.py", {f"{folder}/prediction" for folder in ("spring/pooled", "spring/truth", "lab/auto")}),
    ],
    ids=["regression", "prediction"],
)
def test_a_changed_stage_redoes_what_depends_on_it(done, tmp_path, changed, redone):
    package = shutil.copytree(Path(stochlag.__file__).parent, tmp_path / "src/stochlag")
    shutil.copytree(done / "config", tmp_path / "config")
    with (package / changed).open("a") as source:
        source.write("# changed\n")
    jobs = planned(done, env=os.environ | {"PYTHONPATH": str(tmp_path / "src")})
    assert jobs - SUMMARIES == redone
    assert "figures" in jobs


def test_shards_on_a_distributed_cluster_give_the_same_model(done, tmp_path):
    snakemake(new_project(tmp_path), MODEL, overrides="shards=2 dask.scheduler=local dask.workers=1")
    assert len(list(tmp_path.glob("results/spring/library-*.zarr"))) == 2
    assert_same_model(tmp_path / MODEL, done / MODEL)


def test_a_study_of_faults_counts_what_was_found(tmp_path):
    study = """title: Rails
systems: [spring]
seeds: 1
methods: {auto: {}}
changes: {sensors: {x: 0.003}, sampling: {realizations: 1, duration: 400, step: 0.05}}
faults: {rail: {sizes: [0.8, 9], changes: {blocks: {clipping: size}}}}
"""
    (new_project(tmp_path) / "config/study/rails.yaml").write_text(study)
    snakemake(tmp_path, "results/studies/rails.png")
    _, clipped, whole, _ = (tmp_path / "results/studies/rails.csv").read_text(encoding="utf-8-sig").splitlines()
    assert (clipped, whole) == ("rail,0.8,0,1,0,0,0,clipped", "rail,9,1,0,0,0,0,")


def test_a_study_ends_in_a_figure_and_a_table_and_keeps_no_ensemble(tmp_path):
    study = "title: Sizes\nsystems: [spring]\nseeds: 2\nmethods: {pooled: {}}\nsweeps: {realizations: [4, 16]}\n"
    (new_project(tmp_path) / "config/study/sizes.yaml").write_text(study)
    snakemake(tmp_path, "results/studies/sizes.png")
    assert (tmp_path / "results/studies/sizes.md").read_text().count("2 of 2") == 2
    assert [path.name for path in (tmp_path / "results/studies/sizes").iterdir()] == ["spring-0.json"]


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (SPRING.replace("sampling", "samplin"), "", "config/system/spring.yaml: unknown key 'samplin'"),
        (SPRING.replace("k*x", "q*x"), "", "spring.yaml: lagrangian: .*unknown name 'q'"),
        (SPRING + "  : [", "", "spring.yaml, line"),
        (SPRING, "selection.alarm=1", "discovery.yaml.*unknown key 'selection.alarm'"),
        (SPRING, "library.extra=['y**2']", "library.extra: .*unknown name 'y'"),
        ("format: 1\ndata: absent.csv\n", "", "spring.yaml: data: there is no"),
    ],
    ids=["key", "formula", "syntax", "setting", "term", "file"],
)
def test_a_wrong_config_names_the_file_and_the_key(text, overrides, message, tmp_path):
    with pytest.raises(StochlagError, match=message):
        Plan(new_project(tmp_path, spring=text) / "config", {"overrides": overrides})


@pytest.mark.exhaustive
def test_a_system_with_fewer_sensors_than_modes_runs_through_the_rules(tmp_path):
    mixed = (Path(__file__).parents[1] / "samples/1-modes/system.yaml").read_text()
    folder = new_project(tmp_path, spring=mixed)
    snakemake(folder, overrides="shards=2")
    assert_recovers(System.load(folder / "config/system/spring.yaml"), Model.load(folder / "results/spring/auto"))
    assert "| spring | frequency 1 | 1.00658 |" in (folder / "results/tables/parameters.md").read_text()
    assert "Spectrum of y" in (folder / "results/report.html").read_text()


@pytest.mark.exhaustive
def test_hysteresis_sticking_and_a_pump_run_from_their_system_files(tmp_path):
    sampling = "sampling: {realizations: 1, duration: 200, step: 0.05}\nprediction: {realizations: 8}\n"
    common = f"format: 1\ncoordinates: [x]\nsensors: {{x: 0.001}}\n{sampling}"
    texts = {
        "spring": (EXAMPLES / "joint.yaml").read_text(),
        "slider": common + "lagrangian: x_t**2/2 - k*x**2/2\ndissipation: F*Abs(x_t)\nblocks: {sticking: 1}\n"
        "inputs: {u: sin(0.6*t) + sin(1.7*t) + sin(2.3*t)}\nforcing: {x: u}\nvolatility: {x: 0.02}\n"
        "parameters: {k: 9, F: 1}\n",
        "swing": common + "lagrangian: x_t**2/2 - k*(1 + 0.17*cos(20*t))*x**2/2\ndissipation: c*x_t**2/2\n"
        "volatility: {x: 5}\nparameters: {k: 100, c: 1}\n",
    }
    folder = new_project(tmp_path / "project", **texts)
    snakemake(folder)
    for name in texts:
        model = Model.load(folder / f"results/{name}/auto/model.json")
        assert_recovers(System.load(folder / f"config/system/{name}.yaml"), model)
    page = (folder / "results/report.html").read_text()
    assert all(words in page for words in ("Hysteresis loops of x", "breaks away at", "parametric resonance"))
