"""What the tests of the workflow share."""

from pathlib import Path

import pytest
from project import new_project


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A workflow with one system and no study, as the working directory."""
    monkeypatch.chdir(new_project(tmp_path))
    for path in Path("config/study").iterdir():
        path.unlink()
    return tmp_path
