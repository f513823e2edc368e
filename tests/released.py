"""What the tests of all releases share. A later release may add to anything, so each check asks for "at least"."""

from pathlib import Path

import pytest

SAMPLES = Path(__file__).with_name("samples")


def key_paths(record, prefix=""):
    """Every key of nested dicts and lists, as a dotted path."""
    if isinstance(record, list):
        return {path for item in record for path in key_paths(item, prefix)}
    if not isinstance(record, dict):
        return set()
    return {path for key, value in record.items() for path in (prefix + key, *key_paths(value, f"{prefix}{key}."))}


def assert_holds(found, released, derived=(), where=()):
    """`found` has all that `released` has. Numbers under the `derived` keys may differ by rounding, and no others."""
    if isinstance(released, dict):
        assert released.keys() <= found.keys(), (where, released.keys() - found.keys())
        for key, value in released.items():
            assert_holds(found[key], value, derived, (*where, key))
    elif isinstance(released, list):
        assert len(found) == len(released), (where, found, released)
        for index, value in enumerate(released):
            assert_holds(found[index], value, derived, (*where, index))
    elif isinstance(released, float) and where[0] in derived:
        assert found == pytest.approx(released, rel=1e-5, abs=1e-9), (where, found, released)
    else:
        assert found == released, (where, found, released)
