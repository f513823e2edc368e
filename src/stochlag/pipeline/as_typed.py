"""Snakemake, Hydra and YAML take some names for numbers or sums. These functions get back what the user typed."""

import os
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import yaml

_ENCODED = "percent-encoded."
_SLURM_NAMES = ("slurm_account", "slurm_partition")
_SLURM_PROFILE = "workflow/profiles/slurm/config.yaml"


def typed_config(workflow: Any, parsed: Mapping[str, Any]) -> dict[str, Any]:
    """Return what followed --config, as it was typed, and encode it for the jobs of a cluster.

    Snakemake reads `2024_01` as 202401 and `a: b` as a mapping, and drops a last quote.
    """
    given = dict(parsed)
    passed_on = []
    for argument in workflow.config_settings.config_args or []:
        key, _, text = argument.partition("=")
        if text.startswith(_ENCODED):
            text = unquote(text.removeprefix(_ENCODED))
        given[key] = _text_or_list(text)
        passed_on.append(f"{key}={_ENCODED}{quote(text)}")
    # A cluster's job gets these through a shell, which would act on quotes, $ and backslashes.
    workflow.config_settings.config_args = passed_on
    return given


def keep_slurm_names(workflow: Any) -> None:
    """Give each rule its Slurm account and partition as they were typed.

    Snakemake evaluates a profile's resources as Python, so the account 2024-117 would become 1907.
    """
    for key in _SLURM_NAMES:
        spellings = _spellings(key, Path(workflow.basedir) / _SLURM_PROFILE)
        for rule in workflow.rules:
            given = rule.resources.get(key).raw
            if given is None:
                continue
            name = os.path.expandvars(original_spelling(str(given), spellings))
            if re.fullmatch(r"[\w.,+/@:-]+", name):  # anything else is quoted already, or is meant as an expression
                rule.resources[key] = name


def original_spelling(word: str, names: Iterable[str]) -> str:
    """Return the name that became `word` when it was read as a number, as 2024_01 becomes 202401; or else `word`."""
    names = list(names)
    if word in names:
        return word
    return next((name for name in names if word in _as_numbers(name)), word)


def _as_numbers(name: str) -> set[str]:
    """Return the numbers that Python or YAML may read a name as, each as text."""
    numbers = set()
    for read in (int, float, yaml.safe_load):  # YAML takes 010 for 8
        with suppress(ValueError, yaml.YAMLError):
            number = read(name)
            if isinstance(number, int | float):
                numbers.add(str(number))
    return numbers


def _spellings(key: str, profile: Path) -> list[str]:
    """Return a resource's values, as they stand on the command line and in the profile."""
    text = "\n".join(sys.argv)
    with suppress(OSError, UnicodeError):
        text += "\n" + profile.read_text(encoding="utf-8")
    return re.findall(rf"^[^#\n]*\b{key}[=:] *([\w.+-]+)", text, re.MULTILINE)


def _text_or_list(text: str) -> str | list[str]:
    """Return a value without its quotes, or the items of a list. Nothing is turned into a number."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        text = text[1:-1]
    if text.startswith("["):
        with suppress(yaml.YAMLError):
            items = yaml.load(text, yaml.BaseLoader)  # this loader keeps every value as text
            if isinstance(items, list):
                return items
    return text
