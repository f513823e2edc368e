"""The moves that explain a tone as a hum or as a drive."""

import numpy as np
import pytest
from oscillators import assert_is_the_linear_oscillator, blocks_of, fine_times, first_fit, linear, plus, sine, taken
from simulated import block, kinds

import stochlag
from stochlag.discovery.moves import tones

pytestmark = pytest.mark.xdist_group("kalman")


def humming(data, phase=0.0):
    return plus(data, sine(data, 4.1, 0.02, phase))


def driven():
    return linear(push=2 * np.sin(2 * np.pi * 1.1 * fine_times(3000)))


def amplitude(values):
    return np.hypot(values["sine"], values["cosine"])


@pytest.mark.parametrize(
    ("record", "kind", "frequency", "size"), [(lambda: humming(linear()), "hum", 4.1, 0.02), (driven, "drive", 1.1, 2)]
)
def test_the_likelier_cause_of_a_tone_is_offered_first(record, kind, frequency, size):
    trial = taken(tones, first_fit(record()))
    assert blocks_of(trial).keys() == {(kind, "x")}
    values = blocks_of(trial)[kind, "x"]
    assert values["frequency"] == pytest.approx(frequency, abs=1e-3)
    assert amplitude(values) == pytest.approx(size, rel=0.2)  # the random force gives a drive's the error √(2 / T)
    assert trial.diagnosis.is_white


def test_a_clean_record_gets_no_tone():
    assert not taken(tones, first_fit(linear()))


@pytest.mark.slow
@pytest.mark.parametrize(("frequency", "kind"), [(50, "hum"), (6600, "drive")])
def test_the_mains_hum_at_their_own_frequency_and_not_at_kilohertz(frequency, kind):
    """Under a linear system the two fit alike, so only the unit of time differs between these records."""
    data = driven()
    model = stochlag.discover(data | {"time": data["time"] * 1.1 / frequency})
    assert kinds(model) == {kind}
    assert block(model, kind).values["frequency"] == pytest.approx(frequency, rel=1e-3)


@pytest.mark.slow
def test_a_hum_has_its_own_phase_in_each_of_ten_long_runs():
    model = stochlag.discover([humming(linear(10_000, seed=k), phase=2.0 * k) for k in range(10)])
    assert_is_the_linear_oscillator(model)
    assert (kinds(model), model.details["tolerance"]) == ({"hum"}, 0)
    assert amplitude(block(model, "hum").values) == pytest.approx(0.02, rel=0.02)
