"""The manual's links, and its examples of `window`. test_cli.py runs its longer examples."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import stochlag
from stochlag.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def links(page):
    targets = re.findall(r'(?:\]\(|src=")([^)"\s]+)', prose(page))
    return [target for target in targets if "://" not in target]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_resolves(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme, *others = PAGES
    assert {f"docs/{page.name}" for page in others} <= set(links(readme))


@pytest.mark.xdist_group("kalman")
def test_the_examples_of_a_window(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples/filmed_pendulum.py")
    page = (ROOT / "docs/data.md").read_text(encoding="utf-8")
    (command,) = re.findall(r"^stochlag (.*window=.*)", page, re.MULTILINE)
    (call,) = re.findall(r"^model = (.*window=.*)", page, re.MULTILINE)

    assert main([*shlex.split(command), "report=false"]) == 0
    for model in (stochlag.Model.load("swing"), eval(call, {"stochlag": stochlag})):
        assert model.details["data"]["epoch"] == pytest.approx(10)
        assert model.table().set_index("term").loc["cos(theta)", "coefficient"] == pytest.approx(19.6, abs=0.1)
