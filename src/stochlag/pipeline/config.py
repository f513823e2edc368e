"""The config folder, composed by Hydra and checked before any job starts."""

import os
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import BeforeValidator, Field, field_validator

from stochlag.errors import StochlagError, suggestion
from stochlag.pipeline.as_typed import original_spelling
from stochlag.pipeline.untrusted import read_as_data
from stochlag.settings import Estimator, Section, Settings, Words, defaults, merged, validated
from stochlag.storage.system_file import System
from stochlag.storage.system_keys import Count

GROUPS = ("system", "study")
_RESERVED = ("figures", "tables", "studies")  # folders beside the systems' in results/
_QUOTED = r"""(?:"[^"]*"|'[^']*')"""


class Dask(Section):
    """The settings `dask.*`, which say where a job's sums are taken."""

    scheduler: str
    workers: Count

    @field_validator("scheduler")
    @classmethod
    def _is_known(cls, value: str) -> str:
        if not re.fullmatch(r"threads|local|slurm|(tcp|tls|ucx|wss?)://\S+", value):
            raise ValueError(f"{value!r} is unknown; choose threads, local, slurm or tcp://HOST:PORT")
        return value


class Config(Settings):
    """config.yaml: the settings of discovery, and the workflow's own."""

    systems: Words
    seed: Annotated[int, Field(ge=0, lt=2**63)]
    estimators: Annotated[
        tuple[Estimator, ...],
        BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
        Field(min_length=1),
    ]
    shards: Count | None
    dask: Dask
    allowed_variables: Words = ()


class ConfigFolder:
    """The files of config/, each with the overrides that name it."""

    def __init__(self, path: Path, given: Mapping[str, Any]) -> None:
        """`given` is what followed Snakemake's --config."""
        self.path = path
        if unknown := set(given) - {"systems", "overrides"}:
            key = min(unknown)
            raise StochlagError(f'--config takes systems and overrides; write overrides="{key}={given[key]}"')
        self._overrides: dict[str, list[str]] = {}
        for word in _split_overrides(given.get("overrides") or ""):
            file, override = self._route_override(word)
            self._overrides.setdefault(file, []).append(override)
        # A folder from an earlier release lacks the settings that came later.
        values = merged(defaults(), self.composed("config")) | {key: given[key] for key in given if key == "systems"}
        if isinstance(values.get("systems"), str | float):
            values["systems"] = [name for name in str(values["systems"]).split(",") if name]
        own = {key: value for key, value in values.items() if key in Settings.model_fields}
        validated(Settings, own, self.label("config").replace("config.yaml", "discovery.yaml"))
        self.config = validated(Config, values, self.label("config"))
        self.system = cache(self._system)

    def names(self, group: str) -> list[str]:
        """Return the names of the files in a group, which is "system" or "study"."""
        return sorted(path.stem for path in (self.path / group).glob("[!.]*.yaml"))

    def system_name(self, word: str) -> str:
        """Return a system's name, even if YAML or Hydra has read it as a number."""
        return original_spelling(word, self.names("system"))

    def label(self, file: str) -> str:
        """Return a file's name for a message. It mentions any overrides, since the fault may lie in them."""
        path = f"{self.path.name}/{file}.yaml"
        return f"{path} with its overrides" if file in self._overrides else path

    def settings(self, name: str, changes: Mapping[str, Any] | None = None) -> Settings:
        """Return a system's settings: discovery.yaml, changed by its `discovery`, the overrides, and `changes`."""
        common = self.config.model_dump(mode="json", include=set(Settings.model_fields))
        values = merged(common, self.system(name).discovery)
        for override in self._overrides.get("config", []):
            head, _, rest = override.lstrip("+~").partition("=")[0].partition(".")
            if head in common:
                inner = rest.partition(".")[0]
                values = merged(values, {head: {inner: common[head][inner]} if inner else common[head]})
        return validated(Settings, merged(values, changes or {}), self.label(f"system/{name}"))

    def composed(self, file: str) -> dict[str, Any]:
        """Return a file such as `system/duffing` as plain data, with its overrides applied."""
        group, _, name = file.rpartition("/")
        if group:
            self._check_name(group, name)
        try:
            tree = self._compose_with_hydra(file, group)
            values: Any = OmegaConf.to_container(tree[group] if group else tree, resolve=True)
        except StochlagError:
            raise
        except yaml.MarkedYAMLError as error:
            raise StochlagError(f"{self._place(error, file)}: {error.problem}; mend the YAML") from None
        except UnicodeError:
            raise StochlagError(f"{self.label(file)}: it is not UTF-8 text; save it as that") from None
        except RecursionError:
            raise StochlagError(f"{self.label(file)}: it nests too deeply, or includes itself; simplify it") from None
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, ValueError) as error:
            reason = " ".join(str(error).split("\n")[:2]).replace(f"{group}.", f"{group}.{name}." if group else ".")
            raise StochlagError(f"{self.label(file)}: {' '.join(reason.split())}") from None
        return values

    def _compose_with_hydra(self, file: str, group: str) -> DictConfig:
        """Return a file as Hydra composes it with its overrides.

        Hydra gets only the checked values of a system or a study. In the file itself it would take a first comment
        such as `# @author` for an order.
        """
        if group:
            store = ConfigStore.instance()
            store.repo.pop(group, None)  # Hydra 1.5 refuses a name that it has already
            for name, values in read_as_data(self.path / f"{file}.yaml", self.config.allowed_variables).items():
                store.store(name, values, group)
            session: AbstractContextManager[None] = hydra.initialize(config_path=None, **_version_base())
        else:
            session = hydra.initialize_config_dir(str(self.path.absolute()), **_version_base())
        with session:
            return hydra.compose(file, self._overrides.get(file, []))

    def _place(self, error: yaml.MarkedYAMLError, file: str) -> str:
        """Return the file and the line of a mistake. Hydra follows links, so it may lie outside the workflow."""
        mark = error.problem_mark
        if mark is None:
            return self.label(file)
        root = self.path.absolute().parent
        path = Path(mark.name)
        if path.is_relative_to(root):
            path = path.relative_to(root)
        return f"{path}, line {mark.line + 1}"

    def _system(self, name: str) -> System:
        return System.of(self.composed(f"system/{name}"), self.label(f"system/{name}"))

    def _check_name(self, group: str, name: str) -> None:
        """Refuse a system's or a study's name that has no file, or that cannot name a folder of results."""
        file = f"{self.path.name}/{group}/{name}.yaml"
        if name not in self.names(group):
            raise StochlagError(f"there is no {file}; {suggestion(name, self.names(group))}")
        if not os.path.isfile(self.path / group / f"{name}.yaml"):
            raise StochlagError(f"{file} is a folder, or a link that leads to no file; mend it, or remove it")
        if not re.fullmatch(r"\w[\w-]*", name) or name in _RESERVED:
            raise StochlagError(f"{file}: rename it with letters, digits, _ and -, but not {', '.join(_RESERVED)}")

    def _route_override(self, word: str) -> tuple[str, str]:
        """Return the file that an override changes, and the override as Hydra takes it for that file."""
        match = re.fullmatch(r"([+~]*)([^=]+)(=.*)?", word, re.DOTALL)
        if not match or not (match[3] or match[1] == "~"):
            raise StochlagError(f"cannot read the override {word!r:.80}; write it as key=value")
        sign, keys, value = match[1], match[2].split("."), match[3] or ""
        file = "config"
        if keys[0] in GROUPS:
            if len(keys) < 3:
                raise StochlagError(
                    f"cannot read the override {word!r:.80}; write {keys[0]}.NAME.KEY=VALUE, "
                    "and pick systems with systems=[NAME]"
                )
            self._check_name(keys[0], keys[1])
            file = f"{keys[0]}/{keys.pop(1)}"
        # The schemas catch a misspelt key. They cannot catch a misspelt parameter, so Hydra must.
        if not sign and "parameters" not in keys:
            sign = "++"
        override = sign + ".".join(keys) + _escaped_keys(value)
        try:
            OverridesParser.create().parse_override(override)
        except HydraException:
            remedy = "quote formulas, as in library.extra=['cos(x)']"
            if not re.sub(_QUOTED, "", override).isascii():
                remedy = "Hydra takes letters such as µ only in a quoted value; quote it, or set such a key in its file"
            raise StochlagError(f"cannot read the override {word!r:.80}; {remedy}") from None
        return file, override


def _version_base() -> dict[str, Any]:
    """Return the argument that Hydra 1.3 needs, that 1.4 warns of, and that 1.5 no longer takes."""
    return {"version_base": "1.3"} if hydra.__version__.startswith("1.3.") else {}


def _split_overrides(overrides: Any) -> list[str]:
    """Return the single overrides. A text is split at the spaces that are outside quotes and brackets."""
    if isinstance(overrides, list):
        return [_as_text(item) for item in overrides]
    words, depth = [""], 0
    for token in re.findall(f"{_QUOTED}|.", _as_text(overrides), re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token.isspace() and depth <= 0:
            words.append("")
        else:
            words[-1] += token
    return [word for word in words if word]


def _as_text(override: Any) -> str:
    """Return an override as text again. YAML takes one with a colon and a space for a mapping."""
    if isinstance(override, Mapping):
        return " ".join(f"{key}: {value}" for key, value in override.items())
    return str(override)


def _escaped_keys(value: str) -> str:
    """Replace the quotes around a mapping's keys, as in {'dissipation: x_t**2': 0.1}, by the backslashes of Hydra."""

    def escaped(match: re.Match[str]) -> str:
        quoted, colon = match.groups()
        if not colon:
            return quoted
        return re.sub(r"[\\()\[\]{}:=, ]", r"\\\g<0>", quoted[1:-1]) + colon

    return re.sub(rf"({_QUOTED})(\s*:)?", escaped, value)
