"""The workflow with other people's config files, and with names that look like something else."""

import re
import shlex
import subprocess
from pathlib import Path
from types import SimpleNamespace

import hydra
import pytest
from project import SNAKEMAKE, SPRING, plan_of, write

from stochlag import StochlagError
from stochlag.pipeline import config
from stochlag.pipeline.as_typed import typed_config
from stochlag.pipeline.sweeps import Sweeps

STUDY = "title: Small\nsystems: [spring]\nseeds: 1\nmethods: {auto: {}}\n"
SECRET = "not-for-the-report"


@pytest.fixture(autouse=True)
def secret(monkeypatch):
    monkeypatch.setenv("LAB_SECRET", SECRET)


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
