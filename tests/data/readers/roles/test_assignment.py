"""The name, the unit and the role that a column gets."""

import numpy as np
import pandas as pd
import pytest
from format_samples import opened
from swing import T, V, X, assert_is_the_swing


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("E", "E"),
        ("I", "I"),
        ("lambda", "lambda_"),
        ("Winkel φ / rad", "Winkel_φ"),
        ("2nd mass", "x2nd_mass"),
        ("cos", "cos_"),
        ("ｘ²", "x2"),
        ("<b>", "b"),
    ],
)
def test_headers_become_safe_symbols(header, name):
    assert_is_the_swing(opened(pd.DataFrame({"t": T, header: X})), name)


def test_degrees_become_radians_and_other_units_stay():
    recording = opened(pd.DataFrame({"t [ms]": 1000 * T, "a (deg)": np.degrees(X), "f / N": V}), inputs=["f"])
    assert_is_the_swing(recording, "a")
    assert recording.units == {"a": "rad", "f": "N", "time": "s"}


def test_columns_by_number():
    assert_is_the_swing(opened(np.column_stack([V, T, V**2, X]), time=2, coordinates=[4]))


@pytest.mark.parametrize("name", ["x_t", "dx", "vx", "speed", "b"])
def test_a_velocity_is_told_by_its_name_or_its_values(name):
    recording = opened(pd.DataFrame({"t": T, "x": np.cos(3 * T), name: V}))
    assert (recording.coordinates, recording.has_velocities) == (("x",), True)
