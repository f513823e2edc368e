"""The signatures, against closed forms and against their own scatter over seeds."""

import numpy as np
import pytest
from scipy import signal
from scipy.special import ellipk
from scipy.stats import norm

from stochlag.data.recording import Batch, Recording
from stochlag.signatures import signatures_of
from stochlag.signatures.pure_tones import dominant_tone, glide_of, is_a_square_wave
from stochlag.signatures.stretches import Stretch

STEP, HERTZ, RATIO = 0.04, 1.0, 0.03
OMEGA = 2 * np.pi * HERTZ
FILTER = signal.cont2discrete(([1], [1, 2 * RATIO * OMEGA, OMEGA**2]), STEP, "impulse")[:2]


def recording(*batches, channels=("x",), inputs=()):
    """Each batch is a dict of signals over (record, time), or over time."""
    loaders, count = [], 0
    for signals in batches:
        signals = {name: np.atleast_2d(rows) for name, rows in signals.items()}
        loaders.append(Batch(count, STEP * np.arange(signals["x"].shape[1]), signals))
        count += len(loaders[-1])
    samples = sum(len(batch) * len(batch.time) for batch in loaders)
    return Recording(channels, tuple(loaders), count, samples, channels, inputs)


def response_to(force):
    return signal.lfilter(FILTER[0].ravel(), FILTER[1], force)


def exact_response(hertz):
    return signal.freqz(FILTER[0].ravel(), FILTER[1], hertz, fs=1 / STEP)[1]


def shaken(seed, shape=20_000):
    """Under a white force of unit strength."""
    return response_to(np.random.default_rng(seed).standard_normal(shape) / np.sqrt(STEP))


def scores(values, errors, exact):
    return (np.array(values) - exact) / np.array(errors)


def test_the_spectrum_is_the_oscillators_within_its_errors():
    spectrum = signatures_of(recording({"x": shaken(0, 100_000)})).spectrum
    exact = 2 * np.abs(exact_response(spectrum.frequency)) ** 2
    is_fair = (spectrum.frequency > 0.1) & (spectrum.frequency < 3) & (np.abs(spectrum.frequency - HERTZ) > 0.1)
    deviations = np.log(spectrum.density[0] / exact) * np.sqrt(spectrum.averages)
    assert deviations[is_fair].std() == pytest.approx(1, abs=0.2)
    assert spectrum.power.sum() == pytest.approx(1 / (4 * RATIO * OMEGA**3), rel=0.1)


def test_two_peaks_are_found_with_their_shares():
    time = STEP * np.arange(20_000)
    readings = shaken(1) / shaken(1).std() + np.sqrt(2 / 3) * np.sin(2 * np.pi * 4.2 * time)
    ((mode, tone),) = signatures_of(recording({"x": readings})).peaks
    assert (mode.frequency, tone.frequency) == pytest.approx((HERTZ, 4.2), rel=0.01)
    assert (mode.share, tone.share) == pytest.approx((0.75, 0.25), abs=0.02)


@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_noise_has_no_peak(memory):
    for seed in range(10):
        noise = signal.lfilter([1], [1, -memory], np.random.default_rng(seed).standard_normal(8000))
        assert signatures_of(recording({"x": noise})).peaks == [[]]


def test_the_frequency_response_and_its_coherence_are_right_within_their_errors():
    """A random force of half the input's size leaves the coherence 1 / (1 + ¼)."""
    pushes = np.random.default_rng(2).standard_normal((2, 60_000))
    data = recording({"x": response_to(pushes[0] + pushes[1] / 2), "u": pushes[0]}, inputs=("u",))
    found = signatures_of(data).frequency_response
    exact = exact_response(found.frequency)
    is_well_averaged = (found.frequency > 1.3) & (found.frequency < 5)
    deviations = scores(found.response[0, 0], found.error[0, 0], exact)[is_well_averaged]
    assert (deviations.real.std(), deviations.imag.std()) == pytest.approx((1, 1), abs=0.2)
    assert found.following[0] == pytest.approx(0.8, abs=0.04)


def test_a_blow_in_the_first_samples_gives_a_sharp_peak_its_full_height():
    blow = np.zeros(60_000)
    blow[3:6] = 1, 2, 1
    pole = np.exp((-0.001 + 1j) * 2 * np.pi * 0.1)
    denominator = np.poly([pole, pole.conjugate()]).real
    data = recording({"x": signal.lfilter([1], denominator, blow), "u": blow}, inputs=("u",))
    _, top = signal.freqz([1], denominator, [0.1], fs=1)
    assert np.abs(signatures_of(data).frequency_response.response).max() == pytest.approx(abs(top[0]), rel=0.1)


def test_two_inputs_that_are_alike_are_told_apart():
    first, second = np.random.default_rng(3).standard_normal((2, 5000))
    second += first
    data = recording({"x": 2 * first - 3 * second, "u": first, "w": second}, inputs=("u", "w"))
    assert np.abs(signatures_of(data).frequency_response.response[0].T - [2, -3]).max() < 1e-6


def test_a_shaken_linear_oscillator_has_one_frequency_and_damping_at_all_amplitudes():
    found = [signatures_of(recording({"x": shaken(seed)})).swings for seed in range(12)]
    for name, exact in (("frequency", HERTZ * np.sqrt(1 - RATIO**2)), ("damping_ratio", RATIO)):
        values, errors = ([getattr(swings, key)[2:] for swings in found] for key in (name, f"{name}_error"))
        assert abs(scores(values, errors, exact).mean()) < 0.5
        assert scores(values, errors, exact).std() == pytest.approx(1, abs=0.3)


def test_a_ring_down_shows_the_pendulums_elliptic_period():
    time = STEP * np.arange(6000)
    amplitude = 1.5 * np.exp(-0.002 * OMEGA * time)

    def frequency_at(amplitude):
        return HERTZ * np.pi / 2 / ellipk(np.sin(amplitude / 2) ** 2)

    readings = amplitude * np.cos(2 * np.pi * STEP * np.cumsum(frequency_at(amplitude)))
    swings = signatures_of(recording({"x": readings})).swings
    assert swings.amplitude.max() > 1.2
    np.testing.assert_allclose(swings.frequency, frequency_at(swings.amplitude), rtol=3e-3)
    np.testing.assert_allclose(swings.damping_ratio * swings.frequency, 0.002 * HERTZ, rtol=0.1)


def test_the_distribution_is_gaussian_within_errors_that_allow_for_the_readings_memory():
    found = signatures_of(recording({"x": shaken(4, (16, 8000))})).distribution
    exact = np.diff(norm.cdf(found.edges[0], scale=found.spread[0]))
    is_full = exact > 0.005
    assert 0.3 < scores(found.share[0, is_full], found.error[0, is_full], exact[is_full]).std() < 1.3
    assert (found.skewness[0], found.kurtosis[0]) == pytest.approx((0, 3), abs=0.15)


def test_batches_add_up_to_the_whole(monkeypatch):
    """So many that Dask sums them, and one that is too short to count."""
    monkeypatch.setattr("stochlag.compute.reduction._FEWEST_TASK_SAMPLES", 1000)
    rows = shaken(5, (6, 3000))
    parts = signatures_of(recording(*({"x": row} for row in rows), {"x": rows[0, :5]}))
    whole = parts.grid.signatures([Stretch(rows[:, None], np.zeros((6, 0, 3000)))])
    np.testing.assert_allclose(parts.spectrum.density, whole.spectrum.density)
    np.testing.assert_allclose(parts.distribution.share, whole.distribution.share)
    np.testing.assert_allclose(parts.swings.damping_ratio, whole.swings.damping_ratio)


def test_holes_leave_the_spectrum_as_it_was():
    readings = shaken(6)
    holed = np.where(np.arange(len(readings)) % 400 < 8, np.nan, readings)
    whole, bridged = (signatures_of(recording({"x": rows[8:]})).spectrum for rows in (readings, holed))
    assert np.abs(whole.power - bridged.power).sum() < 0.02 * whole.power.sum()


def test_only_a_steady_sine_is_a_steady_tone():
    time, noise = STEP * np.arange(4000), 0.3 * np.random.default_rng(7).standard_normal(4000)
    sine = np.sin(2 * np.pi * 0.73 * time)
    assert dominant_tone(sine + noise, STEP)[:2] == pytest.approx((0.73, 0.5 / 0.59), rel=0.02)
    assert dominant_tone(sine * np.exp(-0.3 * time / time[-1]) + noise / 10, STEP) is None
    assert dominant_tone(shaken(8), STEP) is None


def test_a_sawtooth_repeats_itself_and_a_driven_oscillator_under_noise_does_not():
    phases = 2 * np.pi * 0.61 * STEP * np.arange(20_000)
    assert dominant_tone(signal.sawtooth(phases), STEP).is_all
    assert not dominant_tone(np.sin(phases) + 0.3 * shaken(10) / shaken(10).std(), STEP).is_all


def test_only_a_waveform_that_jumps_is_a_square_wave():
    phases = 2 * np.pi * 0.0292 * np.arange(8000)
    waves = signal.square(phases), signal.sawtooth(phases), np.sin(phases), np.sin(7 * phases)
    assert [is_a_square_wave(wave) for wave in waves] == [True, True, False, False]


def test_only_a_chirp_glides():
    time = STEP * np.arange(8000)
    chirp = signal.chirp(time, 0.5, time[-1], 2)
    assert glide_of(chirp, STEP) == pytest.approx((0.5, 2), abs=0.06)
    assert glide_of(chirp * np.exp(-3 * time / time[-1]), STEP) is None
    assert glide_of(np.sin(OMEGA * time), STEP) is None
    assert glide_of(shaken(9), STEP) is None
