"""What a user is told before the fit, about the roles that were guessed."""

import numpy as np
import pandas as pd
import pytest
from format_samples import T, X, Y

from stochlag.data.readers.reading import read
from stochlag.data.readers.roles.hints import hints_on
from stochlag.settings import Settings, parse_overrides

Z = np.sin(11 * T)


def hints(columns, *words):
    settings = Settings.of(parse_overrides(words))
    return hints_on(read(pd.DataFrame({"t": T, **columns}), settings), settings)


def test_a_guessed_position_is_named_though_it_stands_beside_accelerations_and_an_input():
    columns = {"Force": Z, "Voltage": X, "Acceleration1": Y}
    (hint,) = hints(columns, "inputs=[Force]")
    assert hint.startswith("Taken for a position: Voltage.") and "accelerations=[…]" in hint
    assert not hints(columns, "inputs=[Force]", "accelerations=[Acceleration1]")


def test_naming_an_input_leaves_the_positions_a_guess():
    columns = {"target": X, "measured": Y, "u": Z}
    (hint,) = hints(columns, "inputs=[u]")
    assert hint.startswith("Taken for positions: target, measured.") and "coordinates=[…]" in hint
    assert not hints(columns, "coordinates=[target,measured]")


def test_positions_with_their_velocities_are_no_guess():
    assert not hints({"x": X, "x_t": np.gradient(X, T), "y": Y, "y_t": np.gradient(Y, T)})


@pytest.mark.parametrize("name", ["F", "Fz", "hammer", "Force_1"])
def test_a_force_that_is_saved_as_an_acceleration_is_pointed_out(name):
    columns = {f"{name} (g)": Z, "front (g)": X, "floor (g)": Y}
    (hint,) = hints(columns, "estimator=spectral")
    assert hint.startswith(f"Named like a force, but read as a motion: {name}.")
    assert not hints(columns, "estimator=spectral", f"inputs=[{name}]")


@pytest.mark.parametrize("headers", [("theta1", "theta2"), ("upper (deg)", "lower (deg)")])
def test_the_setting_that_is_offered_for_angles_works_as_it_is_printed(headers):
    columns = dict(zip(headers, (X, Y), strict=True))
    (hint,) = hints(columns, "coordinates=[2,3]")
    word = hint.split()[-1].rstrip(".")
    recording = read(pd.DataFrame({"t": T, **columns}), Settings.of(parse_overrides([word])))
    assert recording.angles == recording.coordinates
    assert not hints(columns, "coordinates=[2,3]", word)


def test_accelerometers_are_offered_the_modal_analysis():
    (hint,) = hints({"a1 (g)": X, "a2 (g)": Y})
    assert "estimator=spectral" in hint
