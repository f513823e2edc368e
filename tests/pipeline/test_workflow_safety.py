"""The workflow with other people's files, with odd names, and with damaged or distant parts."""

import json
import os
import re
import resource
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import hydra
import numpy as np
import pytest
import xarray as xr
from project import SNAKEMAKE, SPRING, new_project, planned, snakemake
from simulated import coefficients, dataset, duffing

import stochlag
from stochlag import Model, StochlagError
from stochlag.pipeline import config
from stochlag.pipeline.as_typed import typed_config
from stochlag.pipeline.load import Load
from stochlag.pipeline.plan import Plan
from stochlag.pipeline.sweeps import Sweeps
from stochlag.pipeline.tasks import read_task

STUDY = "title: Small\nsystems: [spring]\nseeds: 1\nmethods: {auto: {}}\n"
SECRET = "not-for-the-report"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A workflow with one system and no study, as the working directory."""
    monkeypatch.chdir(new_project(tmp_path))
    monkeypatch.setenv("LAB_SECRET", SECRET)
    for path in Path("config/study").iterdir():
        path.unlink()
    return tmp_path


def write(name, text):
    Path(f"config/{name}.yaml").write_text(text)


def plan_of(**given):
    plan = Plan(Path("config").absolute(), given)
    Sweeps(plan)
    return plan


# Other people's files


@pytest.mark.parametrize(("name", "text"), [("system/spring", SPRING), ("study/small", STUDY)], ids=["system", "study"])
@pytest.mark.parametrize(
    "addition",
    [
        "hydra: {searchpath: ['pkg://planted']}\n",
        "<<: {hydra: {searchpath: ['pkg://planted']}}\n",
        "# @package _global_\nhydra: {searchpath: ['pkg://planted']}\n",
    ],
    ids=["plain", "merged", "global"],
)
def test_a_file_imports_nothing(folder, monkeypatch, name, text, addition):
    (folder / "planted.py").write_text("open('imported', 'w').close()\n")
    monkeypatch.syspath_prepend(folder)
    write(name, addition + text)
    with pytest.raises(StochlagError, match=f"config/{name}.yaml: .*remove"):
        plan_of()
    assert not (folder / "imported").exists()


@pytest.mark.parametrize(
    "addition",
    [
        "title: ${oc.env:LAB_SECRET}",
        "title: ${ oc.env:LAB_SECRET,none}",
        r"title: \\${oc.env:LAB_SECRET}",
        r'title: "\x24{oc.env:LAB_SECRET}"',
        "title: ${oc.env:LAB_DATA,${oc.env:LAB_SECRET}}",
        "title: ${oc.env:${system.units.x}}\nunits: {x: LAB_SECRET}",
        "title: ${${system.units.x}:LAB_SECRET}\nunits: {x: oc.env}",
        "title: ${oc.decode:${system.units.x}}\nunits: {x: '\\${oc.env:LAB_SECRET}'}",
        "title: ${now:%H}",
        "defaults: ['${oc.env:LAB_SECRET}']",
        "defaults: [leaking, _self_]",
        "defaults: [../config, _self_]",
        "defaults: [leaking@_global_.hydra]",
    ],
)
def test_a_file_cannot_read_the_environment(folder, addition):
    write("system/leaking", "title: ${oc.env:LAB_SECRET}")
    write("system/spring", SPRING + addition)
    with pytest.raises(StochlagError, match=r"allowed_variables|list only files") as refusal:
        plan_of(systems="spring", overrides="allowed_variables=[LAB_DATA]")
    assert SECRET not in str(refusal.value)


def test_a_variable_is_allowed_by_name_as_the_refusal_says(folder, monkeypatch):
    monkeypatch.setenv("LAB_DATA", str(folder))
    (folder / "lab.csv").touch()
    write("system/lab", "format: 1\ndata: ${oc.env:LAB_DATA}/lab.csv\n")
    with pytest.raises(StochlagError, match=r"write `allowed_variables: \[LAB_DATA\]` in your config.yaml"):
        plan_of()
    own = Path("config/config.yaml").read_text()
    write("config", own.replace("allowed_variables: []", "allowed_variables: [LAB_DATA]"))
    assert plan_of().files("lab") == [str(folder / "lab.csv")]


def test_a_file_may_build_on_another_and_name_its_own_keys(folder):
    write("system/stiff", "defaults: [spring, _self_]\nparameters: {k: 9}\ntitle: k ${system.parameters.k} \\${a:b}")
    system = plan_of(systems="stiff").folder.system("stiff")
    assert (system.title, system.values["alpha"]) == ("k 9 ${a:b}", 3)


@pytest.mark.parametrize(
    "comment", ["# @author Ada Lovelace", "# @author", "#@date: 1 May\n\n# @todo check the mass", "\ufeff# @author A B"]
)
def test_a_first_comment_is_no_order_to_hydra(folder, comment):
    write("system/spring", f"{comment}\n{SPRING}")
    write("system/stiff", f"{comment}\ndefaults: [spring, _self_]\nparameters: {{k: 9}}")
    write("study/small", f"{comment}\n{STUDY}")
    plan = plan_of(overrides="system.stiff.parameters.c=2")
    assert plan.folder.system("stiff").values == {"k": 9, "alpha": 3, "c": 2, "sigma": 1}
    assert plan.folder.system("spring").values["k"] == 4
    assert Sweeps(plan).studies["small"].title == "Small"


@pytest.mark.parametrize(("version", "wanted"), [("1.3.2", True), ("1.4.0rc3", False), ("1.5.0", False)])
def test_only_the_hydra_that_needs_a_version_base_gets_one(folder, monkeypatch, version, wanted):
    installed, given = config._version_base(), []

    def noting(start):
        def started(*arguments, **keywords):
            given.append(keywords.pop("version_base", None) is not None)
            return start(*arguments, **keywords, **installed)

        return started

    monkeypatch.setattr(hydra, "__version__", version)
    for name in ("initialize", "initialize_config_dir"):
        monkeypatch.setattr(hydra, name, noting(getattr(hydra, name)))
    assert plan_of().systems == ["spring"]
    assert given == [wanted, wanted]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no keys"),
        (b"- a list", "holds no keys"),
        (b"title: \xe9", "not UTF-8"),
        (b"title: \0", "unacceptable character"),
        (b"title: " + b"[" * 400 + b"]" * 400, "nests too deeply"),
        (b"title: &a [*a]", "unfolds to over"),
        (b"title: ${system.title}", "[Rr]ecursive"),
        (b"title: !!python/name:os.getcwd", "mend the YAML"),
        (b"title: !!python/object/apply:pathlib.Path [1]", "mend the YAML"),
        (b"title: !!bool perhaps", "mend the YAML"),
        (b"defaults: [spring]", "include itself"),
        (b"defaults: [absent]", "no absent.yaml"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_file_gets_a_message(folder, content, message):
    Path("config/system/spring.yaml").write_bytes(content)
    with pytest.raises(StochlagError, match=f"spring.yaml.*{message}"):
        plan_of()


@pytest.mark.parametrize("name", ["system/spring", "study/small", "discovery", "config"])
def test_a_mistake_in_a_linked_file_names_its_line(folder, tmp_path_factory, name):
    target = tmp_path_factory.mktemp("elsewhere") / Path(f"{name}.yaml").name
    target.write_text("title: fine\nseeds: [1\n")
    link = Path(f"config/{name}.yaml")
    link.unlink(missing_ok=True)
    link.symlink_to(target)
    with pytest.raises(StochlagError, match=f"{link.name}, line 3: .*mend the YAML"):
        plan_of()
    target.unlink()
    with pytest.raises(StochlagError, match=link.stem):
        plan_of()


# Names that look like something else


def typed(*arguments):
    """The config, as the Snakefile gets it here and then in a cluster's job."""
    workflow = SimpleNamespace(config_settings=SimpleNamespace(config_args=arguments))
    here = typed_config(workflow, {})
    assert all(shlex.quote(argument) == argument for argument in workflow.config_settings.config_args)
    assert typed_config(workflow, {}) == here
    return here


@pytest.mark.parametrize("name", ["2024_01", "010", "1e3"])
def test_a_system_may_be_named_like_a_number(folder, name):
    write(f"system/{name}", SPRING)
    write("study/small", STUDY.replace("spring", name))
    for argument in (f"systems={name}", f"systems=[{name}]", f"overrides=systems=[{name}]"):
        plan = plan_of(**typed(argument))
        assert plan.systems == [name]
    assert Sweeps(plan).trials("small") == [f"results/studies/small/{name}-0.json"]


def test_an_override_may_hold_colons_and_quotes(folder):
    overrides = (
        "library.keep=['dissipation: x_t**2'] library.fixed={'dissipation: Abs(x_t)': 0.5} "
        "system.spring.title='Run #2: a spring'"
    )
    plan = plan_of(**typed(f"overrides={overrides}"))
    assert plan.config.library.keep == ("dissipation: x_t**2",)
    assert plan.config.library.fixed == {"dissipation: Abs(x_t)": 0.5}
    assert plan.folder.system("spring").title == "Run #2: a spring"


def test_an_override_that_hydra_cannot_spell_says_where_to_set_it(folder):
    write("system/spring", SPRING.replace("alpha", "µ"))
    assert plan_of().folder.system("spring").values["µ"] == 3
    with pytest.raises(StochlagError, match="set such a key in its file"):
        plan_of(overrides="system.spring.parameters.µ=2")


def test_a_released_snakefile_hands_over_what_snakemake_has_parsed(folder):
    write("system/2024_01", SPRING)
    plan = plan_of(systems=202401, overrides={"library.keep=['dissipation": "x_t**2']"})
    assert (plan.systems, plan.config.library.keep) == (["2024_01"], ("dissipation: x_t**2",))


@pytest.mark.parametrize(("account", "partition"), [('"2024-117"', "all"), ("0123", "\"'2024_01'\"")])
@pytest.mark.slow
def test_names_reach_snakemake_as_typed(folder, account, partition):
    write("system/2024_01", SPRING)
    profile = Path("workflow/profiles/slurm/config.yaml")
    text = profile.read_text().replace('account: ""', f"account: {account}")
    profile.write_text(text.replace('partition: ""', f"partition: {partition}"))
    given = ["systems=2024_01", "overrides=library.keep=['dissipation: x_t**2'] system.2024_01.title='A b'"]
    command = [*SNAKEMAKE, "--dry-run", "--profile", profile.parent, "--executor", "local", "--config", *given]
    output = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True, timeout=120)
    assert set(re.findall(r"slurm_account=(\S+?),?\s", output)) == {account.strip("\"'")}
    assert set(re.findall(r"slurm_partition=(\S+?),?\s", output)) == {partition.strip("\"'")}
    assert "results/2024_01/pooled/model.json" in output


# Users' data


def test_thousands_of_files_fit_in_a_command(folder):
    for number in range(4000):
        (folder / f"a_record_of_the_pendulum_on_the_bench_{number}.csv").touch()
    write("system/lab", "format: 1\ndata: a_*.csv\n")
    plan = plan_of(systems="lab")
    tasks = [plan.library_task("lab"), plan.predict_task("lab"), plan.report_task()]
    subprocess.run(["true", *tasks, *plan.data("lab")], check=True)
    assert len(read_task(plan.report_task())["entries"][0]["files"]) == 4000
    (folder / "a_last.csv").touch()
    assert plan_of(systems="lab").report_task() != tasks[-1]


@pytest.mark.exhaustive
def test_many_files_with_braces_run_to_the_report(folder):
    deep = folder / ("{lab} <a> " + "long " * 40 + "name")  # so that the tasks go into files
    deep.mkdir()
    record = dataset(duffing(duration=1, realizations=160))
    for number in range(160):
        record.isel(realization=number, drop=True).to_dataframe().to_csv(deep / f"run{{{number}}}.csv")
    write("system/lab", f"format: 1\ndata: '{deep.name}/run*.csv'\n")
    snakemake(folder, overrides="systems=lab")
    assert Model.load("results/lab/auto").details["data"]["realizations"] == 160
    assert list(folder.glob(".snakemake/stochlag/tasks/*.json"))

    os.utime(deep / "run{7}.csv", (0, 0))
    assert {"lab/library", "report"} <= planned(folder, overrides="systems=lab")


@pytest.mark.parametrize(("version", "metadata"), [(2, ".zattrs"), (3, "zarr.json")])
def test_a_mended_unit_changes_the_tasks(folder, version, metadata):
    record = xr.Dataset({"x": ("time", np.arange(9.0), {"units": "mm"})})
    record.to_zarr("lab.zarr", zarr_format=version, consolidated=False)
    write("system/lab", "format: 1\ndata: lab.zarr\n")
    before = plan_of(systems="lab").library_task("lab")
    Path("lab.zarr/.DS_Store").touch()
    assert plan_of(systems="lab").library_task("lab") == before

    path = Path("lab.zarr/x") / metadata
    state = path.stat()
    path.write_text(path.read_text().replace('"mm"', '"cm"'))
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))  # as on a file system with a coarse clock
    assert plan_of(systems="lab").library_task("lab") != before


# Memory

FIELD = """format: 1
coordinates: [u]
lagrangian: u_t**2/2 - 2*u_x**2
volatility: {u: 2}
field: {length: 5, intervals: 1000, ends: fixed}
sampling: {realizations: 4, duration: 0.6, step: 5.0e-4}
prediction: {duration: 0.6, realizations: 50}
"""


def test_the_requests_cover_what_a_large_field_was_measured_to_use(folder):
    write("system/field", FIELD)
    write("system/film", FIELD.replace("4, duration: 0.6", "1, duration: 3"))
    field, film = plan_of(systems="field"), plan_of(systems="film")
    for load, used in [(field.predict_load("field"), 5122), (field.figures_load(), 618), (film.report_load(), 1468)]:
        assert 1.2 * used < load.megabytes(1) < 1500 + 2 * used


def test_every_job_that_reads_a_large_file_asks_for_more(folder):
    with open("lab.csv", "wb") as file:
        file.truncate(10**9)
    write("system/lab", "format: 1\ndata: lab.csv\n")
    plan = plan_of(systems="lab")
    for load in (plan.shard_load("lab"), plan.whole_load("lab"), plan.predict_load("lab"), plan.report_load()):
        assert load.megabytes(1) > 10_000


def test_the_least_request_covers_a_modal_analysis():
    assert Load().megabytes(1) > 1.2 * 1100


@pytest.mark.slow
def test_a_long_prediction_stays_within_its_request(folder):
    write(
        "system/spring",
        SPRING.replace("step: 0.01", "step: 0.0001") + "prediction: {duration: 18000, realizations: 50}",
    )
    output = snakemake(folder, "results/spring/truth/prediction.zarr").stdout
    requested = int(re.findall(r"mem_mb=(\d+)", output)[0])
    used = int(re.findall(r"(\d+) MB", Path("logs/spring/truth/prediction.log").read_text())[0])
    assert 1500 < used < requested < 3 * used


# The kernels' cache

KERNELS = """
import json, pathlib
import looped
from stochlag.compute.kernels import compiled, kernel_source
generated = compiled(kernel_source(pathlib.Path("loop.txt"), {}, {})).triple
print(json.dumps([[function(2.0), len(function.stats.cache_hits)] for function in (looped.double, generated)]))
"""


def flip_a_byte(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 255]) + content[middle + 1 :]


@pytest.mark.slow
def test_a_damaged_kernel_is_compiled_again(tmp_path):
    (tmp_path / "looped.py").write_text("from stochlag.compute.jit import kernel\n@kernel\ndef double(x): return 2 * x")
    (tmp_path / "loop.txt").write_text("@jit\ndef triple(x): return 3 * x")
    cache = tmp_path / "cache"

    def run():
        """Each kernel's result, and whether it came from the disk."""
        environment = os.environ | {"STOCHLAG_CACHE": str(cache)}
        return json.loads(subprocess.check_output([sys.executable, "-c", KERNELS], cwd=tmp_path, env=environment))

    run()
    for pattern, damage in [("*.*", lambda content: b""), ("*.nbi", flip_a_byte), ("*.nbc", flip_a_byte)]:
        for path in cache.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert run() == [[4, 0], [6, 0]]
    assert run() == [[4, 1], [6, 1]]


@pytest.mark.slow
def test_kernels_run_though_the_disk_is_full(tmp_path):
    (tmp_path / "looped.py").write_text("from stochlag.compute.jit import kernel\n@kernel\ndef double(x): return 2 * x")
    (tmp_path / "loop.txt").write_text("@jit\ndef triple(x): return 3 * x")
    printed = subprocess.check_output(
        [sys.executable, "-B", "-c", KERNELS],
        cwd=tmp_path,
        env=os.environ | {"STOCHLAG_CACHE": str(tmp_path / "cache")},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)),
    )
    assert json.loads(printed) == [[4, 0], [6, 0]]


# A running Dask scheduler


@pytest.mark.exhaustive
def test_a_scheduler_given_by_address_does_the_sums(folder):
    from distributed import Client, LocalCluster, get_task_stream

    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    target = "results/spring/pooled/volatility.json"
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        with get_task_stream(client) as stream:
            snakemake(folder, target, overrides=f"dask.scheduler={cluster.scheduler_address}")
        assert len(stream.data) > 2
        assert client.submit(abs, -1).result() == 1  # the jobs have left it running
    with_threads = stochlag.discover("results/spring/ensemble.zarr")
    assert coefficients(Model.load(target)) == pytest.approx(coefficients(with_threads), rel=1e-7)
