"""The mathematics of the modal analysis, against SciPy, closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import signal

from benchmarks.structures import Structure as Truth
from stochlag.data.readers import datasets
from stochlag.data.readers.reading import read
from stochlag.errors import StochlagError
from stochlag.estimation.spectral.fit.cross_spectra import cross_spectra
from stochlag.estimation.spectral.fit.envelopes import Band
from stochlag.estimation.spectral.fit.fitting import FreeMask
from stochlag.estimation.spectral.fit.known_inputs import Responses
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.minimizing import natural_sizes
from stochlag.estimation.spectral.fit.structure import Spectrum, Structure
from stochlag.estimation.spectral.fit.whittle import Whittle
from stochlag.estimation.spectral.poles.search import PoleSearch, _drop_needless_poles, find_poles
from stochlag.estimation.spectral.poles.steady_tones import tone_at
from stochlag.preparation.episodes.finding import free_decays
from stochlag.settings import Settings
from stochlag.signal.fourier.segments import Segmentation

TRUTH = Truth.of([2, 3], 0.03, [[1, 0.5], [-0.4, 1]], orders=[0, 2], samples=2000)


def some_structure(measured, seed=0):
    """Near the truth, with no entry at zero."""
    random, structure = np.random.default_rng(seed), Structure.without_modes(measured)
    for hertz, shape, force in zip(TRUTH.hertz, TRUTH.shapes.T, TRUTH.volatility, strict=True):
        structure = structure.with_mode(2 * np.pi * hertz, 0.03, shape + 0j, force)
    structure = replace(structure, gains=structure.gains + 1)
    vector = structure.vector()
    moved = FreeMask().of(structure, measured) * natural_sizes(structure, measured)
    vector.view(float)[:] += 0.1 * moved * random.standard_normal(len(moved))
    return structure.like(vector)


def nudged(structure, place, step):
    vector = structure.vector()
    vector.view(float)[place] += step
    return structure.like(vector)


def test_cross_spectra_are_those_of_scipy():
    values = np.random.default_rng(0).standard_normal((2, 6, 512))
    values[1] += np.roll(values[0], 2, axis=1)
    over = ("realization", "time")
    recording = read(xr.Dataset({"a": (over, values[0]), "b": (over, values[1])}), Settings.of({"rate": 10}))
    found = cross_spectra(recording, Segmentation(("a", "b"), 0.1, 512, taper=0.0))
    hertz, expected = signal.csd(values[1].ravel(), values[0].ravel(), 10, "boxcar", 512, 0)
    assert found.frequency == pytest.approx(2 * np.pi * hertz)
    assert 2 * found.matrices[1:-1, 0, 1] == pytest.approx(expected[1:-1])
    assert found.count == pytest.approx(6)


def test_a_structure_has_the_spectrum_of_its_transfer_function():
    measured = MeasuredSpectra.of(read(TRUTH.record(), Settings.of()))
    structure = replace(Structure.without_modes(measured), floors=np.full((2, 1), -99.0))
    for hertz, shape, force in zip(TRUTH.hertz, TRUTH.shapes.T, TRUTH.volatility, strict=True):
        structure = structure.with_mode(2 * np.pi * hertz, 0.03, shape + 0j, force)
    hertz = np.linspace(1, 5, 9)
    factor = TRUTH.transfer(hertz) * TRUTH.volatility
    expected = factor @ factor.conj().swapaxes(1, 2)
    assert Spectrum(structure, measured, 2 * np.pi * hertz).matrices == pytest.approx(expected)


@pytest.mark.parametrize("inputs", [[], ["f"]])
def test_the_score_is_the_slope_of_the_misfit(inputs):
    record = TRUTH.record() | {name: np.random.default_rng(1).standard_normal(2000) for name in inputs}
    measured = MeasuredSpectra.of(read(record, Settings.of({"inputs": inputs})))
    structure, bins = some_structure(measured), measured.spectra.in_bins_of(np.full(len(measured.spectra), 0.5))
    score, sizes = Whittle(structure, measured, bins).expansion().score, natural_sizes(structure, measured)
    for place in np.flatnonzero(FreeMask().of(structure, measured)):
        step = 1e-5 * sizes[place]
        below, above = (Whittle(nudged(structure, place, side * step), measured, bins).misfit for side in (-1, 1))
        assert (below - above) / 4e-5 == pytest.approx(score[place] * sizes[place], rel=1e-3, abs=1e-2)


def test_the_information_is_the_curvature_where_the_model_is_exact():
    measured = MeasuredSpectra.of(read(TRUTH.record(), Settings.of()))
    structure, bins = some_structure(measured), measured.spectra.in_bins_of(np.full(len(measured.spectra), 0.5))
    bins = replace(bins, matrices=Spectrum(structure, measured, bins.frequency).matrices)
    free, sizes = FreeMask().of(structure, measured), natural_sizes(structure, measured)
    information = Whittle(structure, measured, bins).expansion().information * np.outer(sizes, sizes)
    for place in np.flatnonzero(free):
        step = 1e-5 * sizes[place]
        below, above = (
            Whittle(nudged(structure, place, side * step), measured, bins).expansion().score for side in (-1, 1)
        )
        assert ((below - above) * sizes / 2e-5)[free] == pytest.approx(information[place, free], rel=1e-4, abs=1e-3)


def test_a_start_gives_the_transform_of_a_sampled_ring_down():
    time = np.arange(600) / 50
    pole = 20 * (-0.01 + 1j * np.sqrt(1 - 0.01**2))
    ring = (np.exp(pole * time) * (1 + 0.5j)).real
    measured = MeasuredSpectra.of(read({"t": time, "x": ring}, Settings.of()))
    assert measured.starts == 1
    structure = Structure.without_modes(measured).with_mode(20, 0.01, np.ones(1) + 0j, 0)
    samples = len(measured.segments[0])
    gain = (1 + 0.5j) / 2 * (1 - np.exp(pole * samples / 50)) * np.sqrt(0.02 / samples)
    omega = measured.resolution * np.arange(1, 200)
    response = Responses(replace(structure, gains=np.array([[gain]])), measured, omega).total()
    assert response[:, 0, 0] == pytest.approx(measured.transforms[0, 1:200, 0], abs=1e-9)


def test_blows_are_found_and_steady_shaking_is_not():
    noise = np.random.default_rng(0).standard_normal(20_000)
    blows = np.isin(np.arange(20_000), [1000, 7000, 14_000]) * 1000.0
    ringing = [1, -2 * 0.998 * np.cos(0.3), 0.998**2]
    found = free_decays((signal.lfilter([1], ringing, blows) + noise)[:, None])
    assert [decay.start for decay in found] == pytest.approx([1000, 7000, 14_000], abs=20)
    assert not free_decays(signal.lfilter([1], ringing, noise)[:, None])


def test_ring_downs_are_timed_from_the_first_that_is_long_enough_to_keep():
    time = np.arange(24_000) / 100
    blows = np.isin(np.arange(len(time)), [500, 2500, 9500, 16_500]) * 1000.0
    noise = np.random.default_rng(0).standard_normal(len(time))
    x = signal.lfilter([1], [1, -2 * 0.997 * np.cos(0.3), 0.997**2], blows) + noise
    assert len(free_decays(x[:, None])) == 4

    measured = MeasuredSpectra.of(read({"t": time, "x": x}, Settings.of()))
    assert measured.starts == 3
    assert measured.first_time == pytest.approx(time[2500], abs=0.2)


def test_of_two_poles_that_cancel_each_others_forces_one_is_dropped():
    time = np.arange(6000) / 50
    ring = np.exp(-0.1 * time) * np.sin(9 * time) + 0.01 * np.random.default_rng(0).standard_normal(len(time))
    poles = find_poles(PoleSearch.start(MeasuredSpectra.of(read({"t": time, "x": ring}, Settings.of())), 0.001))
    single = poles.fit.structure
    twins = single.with_mode(single.frequency[0], single.damping[0], single.shapes[:, 0], 0)
    twins = replace(twins, forces=twins.forces + np.array([[30, 0], [-30, 0]]))
    assert len(_drop_needless_poles(replace(poles, fit=replace(poles.fit, structure=twins))).fit.structure) == 1


def test_a_line_that_does_not_stand_above_its_ground_keeps_its_frequency():
    noise = np.random.default_rng(0).standard_normal(20_000)
    notched = signal.lfilter(*signal.butter(4, [19, 21], "bandstop", fs=100), noise)
    measured = MeasuredSpectra.of(read({"t": np.arange(20_000) / 100, "x": notched}, Settings.of()))
    tone = tone_at(measured, Band(2 * np.pi * 20, 0.1, np.ones(1)))
    assert (tone.frequency, *tone.amplitudes) == (2 * np.pi * 20, 0)


def test_a_long_realization_is_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "_LONGEST_WHOLE", 1000)
    monkeypatch.setattr(datasets, "_LONGEST_PIECE", 700)
    time, values = 5 + np.arange(2000) / 8, np.random.default_rng(0).standard_normal(2000)
    xr.Dataset({"x": ("time", values)}, {"time": time}).to_zarr(tmp_path / "long.zarr", consolidated=False)
    recording = read(tmp_path / "long.zarr", Settings.of())
    batches = list(recording.batches())
    assert (recording.realizations, recording.samples, recording.epoch) == (3, 2000, 5)
    assert np.concatenate([batch.time for batch in batches]) == pytest.approx(time - 5)
    assert np.array_equal(np.concatenate([batch.signals["x"][0] for batch in batches]), values)

    time[1500] = time[1499]
    with pytest.raises(StochlagError, match="number 1501"):
        list(read(xr.Dataset({"x": ("time", values)}, {"time": time}), Settings.of()).batches())
