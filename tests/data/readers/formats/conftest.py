"""What the tests of all formats share."""

import pytest


@pytest.fixture
def path(tmp_path):
    """With no ending, because the first bytes tell the format."""
    return tmp_path / "record"
