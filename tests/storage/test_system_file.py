"""The messages about a system file."""

import pytest

from stochlag.errors import StochlagError
from stochlag.storage.system_file import System

SPRING = {
    "format": 1,
    "coordinates": ["x"],
    "lagrangian": "x_t**2/2 - x**2/2",
    "sampling": {"realizations": 1, "duration": 1, "step": 0.01},
}


def test_a_block_without_its_sensor_is_refused_with_a_remedy_that_works():
    with_block = SPRING | {"blocks": {"saturation": 2}}
    with pytest.raises(StochlagError, match="declare one under sensors"):
        System.of(with_block | {"sensors": {"x_tt": 0.1}})
    assert System.of(with_block | {"sensors": {"x": 0.1}}).model.blocks[0].kind == "saturation"
