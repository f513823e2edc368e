"""A system's or a study's file may come from anyone, so it is checked before Hydra composes it.

Hydra would import the modules that its `hydra` key names, and OmegaConf would run each `${resolver:…}` in it.
"""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from stochlag.errors import StochlagError

_MOST_VALUES = 200_000  # YAML's aliases can unfold a few lines into billions
_OPENING = re.compile(r"(\\*)\$\{")  # an odd number of backslashes makes it plain text
_OTHER_KEY = re.compile(r"[\w.\[\] -]+\}")
_VARIABLE = re.compile(r"\s*oc\.env:\s*(\w+)\s*(,[\w ./~'-]*)?\}")  # perhaps with a default
_PACKAGE_LINE = re.compile(r"^\s*#[#\s]*@+package\b", re.MULTILINE)


def read_as_data(
    path: Path, allowed_variables: Collection[str], includers: tuple[Path, ...] = ()
) -> dict[str, dict[Any, Any]]:
    """Return the values of a file and of those that its `defaults` include, by name. Refuse what is more than data."""
    label = "/".join(path.parts[-3:])
    values = _plain_values(path, label)
    if "hydra" in values:
        raise StochlagError(f"{label}: the key 'hydra' can import code, and this file is only data; remove the key")
    for text in _texts(values):
        _check_interpolations(text, allowed_variables, label)

    files = {path.name: values}
    chain = (*includers, path)
    for name in _included(values, label):
        included = path.with_name(f"{name}.yaml")
        if included in chain:
            raise StochlagError(f"{label}: defaults: {name} would include itself; remove it from the list")
        if not included.is_file():
            raise StochlagError(f"{label}: defaults: there is no {included.name} beside it; add it, or mend the name")
        files |= read_as_data(included, allowed_variables, chain)
    return files


def _plain_values(path: Path, label: str) -> dict[Any, Any]:
    """Return a file's values, with no interpolation resolved."""
    with path.open(encoding="utf-8") as file:
        if _PACKAGE_LINE.search("\n".join(file.read().splitlines())):
            raise StochlagError(f"{label}: '# @package' is an order to Hydra, and this file is only data; remove it")
        file.seek(0)
        root = yaml.compose(file, yaml.SafeLoader)
    if not isinstance(root, yaml.MappingNode):
        raise StochlagError(f"{label}: it holds no keys; write lines of `key: value`, as in docs/workflow.md")
    _check_size(root, label)
    try:
        tree = OmegaConf.load(path)
    except (TypeError, LookupError, AttributeError, NotImplementedError):  # as from `!!bool perhaps`
        raise StochlagError(f"{label}: a value does not fit its !!tag; mend the YAML") from None
    values: Any = OmegaConf.to_container(tree, resolve=False)
    return values


def _check_size(root: yaml.Node, label: str) -> None:
    """Refuse a file whose aliases unfold to too many values."""
    waiting = [root]
    count = 1
    while waiting:
        node = waiting.pop()
        children = []
        if isinstance(node, yaml.SequenceNode):
            children = node.value
        elif isinstance(node, yaml.MappingNode):
            children = [child for pair in node.value for child in pair]
        count += len(children)
        if count > _MOST_VALUES:
            raise StochlagError(f"{label}: it unfolds to over {_MOST_VALUES} values; use fewer aliases, or shorten it")
        waiting += children


def _texts(value: Any) -> Iterator[str]:
    """Yield every string among nested values."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _texts(item)
    elif isinstance(value, str):
        yield value


def _check_interpolations(text: str, allowed_variables: Collection[str], label: str) -> None:
    """Refuse all but `${another.key}` and `${oc.env:ALLOWED}`. Nothing may nest, or a name could be put together."""
    for opening in _OPENING.finditer(text):
        is_escaped = len(opening[1]) % 2 == 1
        if is_escaped or _OTHER_KEY.match(text, opening.end()):
            continue
        variable = _VARIABLE.match(text, opening.end())
        if not variable:
            raise StochlagError(
                f"{label}: {text!r:.80} asks for more than data; write the value itself, ${{another.key}}, or "
                "${oc.env:NAME} with NAME under allowed_variables in your config.yaml"
            )
        if variable[1] not in allowed_variables:
            raise StochlagError(
                f"{label}: it reads the environment variable {variable[1]}, which could then show in the results; "
                f"to allow that, write `allowed_variables: [{variable[1]}]` in your config.yaml"
            )


def _included(values: dict[Any, Any], label: str) -> list[str]:
    """Return the names of the files that `defaults` includes. Each must lie in the same folder."""
    names = values.get("defaults", [])
    if not isinstance(names, list) or not all(_is_plain_name(name) for name in names):
        raise StochlagError(f"{label}: defaults: list only files that lie beside it, as in [duffing, _self_]")
    return [name.removesuffix(".yaml") for name in names if name != "_self_"]


def _is_plain_name(name: Any) -> bool:
    return isinstance(name, str) and re.fullmatch(r"\w[\w-]*(\.yaml)?", name) is not None
