"""The hashes by which a change of the source makes a job run again."""

from pathlib import Path

import pytest

import stochlag
from stochlag.pipeline import fingerprints


def test_every_source_that_a_stage_names_is_there():
    """A module that was moved would otherwise drop out of the hash, and its jobs would not see it change."""
    package = Path(stochlag.__file__).parent
    named = set(fingerprints._COMMON).union(*fingerprints.SOURCES.values())
    assert [part for part in sorted(named) if not (package / part).exists()] == []


def test_a_source_that_is_missing_stops_the_hash(monkeypatch):
    monkeypatch.setitem(fingerprints.SOURCES, "moved", ("mechanics/moved_away.py",))
    with pytest.raises(FileNotFoundError, match="moved_away"):
        fingerprints.source_hash("moved")
