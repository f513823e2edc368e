"""The one finder of tones, on sinusoids whose frequency, amplitude and phase are known."""

import numpy as np
import pytest
from scipy import signal

from stochlag.signal.fourier.tones import Samples, amplitudes_at, steady_tone_in, strongest_frequency, tone_in

COUNT, STEP, FREQUENCY = 4000, 0.01, 7.313
TIME = STEP * np.arange(COUNT)


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal(COUNT)


def cosine(amplitude, phase=0.0, time=TIME):
    return amplitude * np.cos(2 * np.pi * FREQUENCY * time + phase)


def resonance(seed, radius):
    """White noise through a pair of poles at the tone's frequency."""
    return signal.lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * FREQUENCY * STEP), radius**2], noise(seed))


def least_error(amplitude, count=COUNT):
    """Cramér and Rao's bound on the error of a frequency, in a noise of unit variance."""
    return np.sqrt(24 / count) / (2 * np.pi * amplitude * np.ptp(TIME))


def test_an_amplitude_holds_the_phase_at_the_time_zero():
    later = TIME + 100
    found = amplitudes_at([Samples(TIME, cosine(2, 0.7)), Samples(later, cosine(3, -2, later))], FREQUENCY)
    assert found == pytest.approx([2 * np.exp(0.7j), 3 * np.exp(-2j)], rel=1e-3)


def test_a_frequency_is_found_as_closely_as_the_noise_allows():
    misses = [strongest_frequency([Samples(TIME, cosine(0.5, seed) + noise(seed))]) - FREQUENCY for seed in range(40)]
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(least_error(0.5), rel=0.35)


def test_a_tones_strength_is_the_chi_squared_that_it_explains():
    values = cosine(0.4) + noise()
    tone = tone_in([Samples(TIME, values)], channel=3)
    assert (tone.channel, tone.is_steady) == (3, True)
    assert tone.frequency == pytest.approx(FREQUENCY, abs=4 * least_error(0.4))
    assert tone.strength == pytest.approx(COUNT * 0.4**2 / 2 / values.var(), rel=0.4)


@pytest.mark.parametrize("clock", ["gaps", "jitter"])
def test_a_tone_is_found_on_an_uneven_clock(clock):
    random = np.random.default_rng(1)
    kept = (random.random(COUNT) > 0.2) & (abs(TIME - 15) > 3)
    time = TIME[kept] if clock == "gaps" else TIME + random.uniform(-0.3, 0.3, COUNT) * STEP
    tone = tone_in([Samples(time, cosine(0.5, time=time) + noise()[: len(time)])], 0)
    assert tone.frequency == pytest.approx(FREQUENCY, abs=4 * least_error(0.5, len(time)))


def test_every_record_gets_its_own_phase_even_beyond_those_that_are_averaged():
    phases = np.random.default_rng(0).uniform(-np.pi, np.pi, 40)
    tone = tone_in([Samples(TIME, cosine(0.5, phase) + noise(k)) for k, phase in enumerate(phases)], 0)
    assert tone.phases == pytest.approx(0.5 * np.exp(1j * phases), abs=4 * np.sqrt(4 / COUNT))


@pytest.mark.parametrize("records", [1, 5])
@pytest.mark.parametrize("make", [noise, lambda seed: resonance(seed, 0.9)], ids=["white", "a hump"])
def test_noise_holds_no_tone(make, records):
    draws = ([Samples(TIME, make(records * seed + k)) for k in range(records)] for seed in range(20))
    assert not any(tone_in(draw, 0) for draw in draws)


def test_a_tone_is_found_beside_a_higher_hump():
    hump = signal.lfilter([0.5], [1, -0.9], noise(1))
    tone = tone_in([Samples(TIME, hump + noise() + 0.4 * np.sin(2 * np.pi * 31.7 * TIME))], 0)
    assert tone.frequency == pytest.approx(31.7, abs=0.01)


def test_a_tone_that_dies_away_is_found_but_is_not_steady():
    tone = tone_in([Samples(TIME, cosine(3) * np.exp(-TIME / 10) + noise())], 0)
    assert tone.frequency == pytest.approx(FREQUENCY, abs=0.01)
    assert not tone.is_steady


def test_a_few_samples_show_no_tone():
    few = [Samples(TIME[:90], cosine(1)[:90])]
    assert tone_in(few, 0) is None
    assert steady_tone_in(few, 0) is None


def test_a_sine_about_any_level_is_a_steady_tone():
    tone = steady_tone_in([Samples(TIME, 50 + cosine(2, 1) + 0.1 * noise())], 0)
    assert tone.frequency == pytest.approx(FREQUENCY, abs=4 * least_error(20))
    assert tone.phases == pytest.approx([2 * np.exp(1j)], abs=0.02)


@pytest.mark.parametrize(
    "values",
    [cosine(1) * np.exp(-TIME / 30), resonance(0, 0.998), cosine(0.4) + noise()],
    ids=["a decay", "a shaken oscillator", "a small share"],
)
def test_what_decays_wanders_or_is_faint_is_no_steady_tone(values):
    assert steady_tone_in([Samples(TIME, values)], 0) is None
