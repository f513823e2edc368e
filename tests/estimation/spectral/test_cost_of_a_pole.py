"""A pole must cost more than noise can gain with it, and a split must not be credited with what it did not gain."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.structures import beam
from stochlag.data.readers.reading import read
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.poles import finishing
from stochlag.estimation.spectral.poles.search import PoleSearch
from stochlag.settings import Settings


def search_at_the_truth(truth):
    search = PoleSearch.start(MeasuredSpectra.of(read(truth.record(), Settings.of())), 0.001)
    structure = replace(search.fit.structure, floors=np.log(truth.noise**2 / truth.rate)[:, None])
    for hertz, damping, shape, force in zip(truth.hertz, truth.damping, truth.shapes.T, truth.volatility, strict=True):
        structure = structure.with_mode(2 * np.pi * hertz, damping, shape + 0j, force)
    return replace(search, fit=replace(search.fit, structure=structure))


@pytest.mark.parametrize(("channels", "modes"), [(8, 6), (24, 12)])
def test_a_pole_costs_more_than_the_best_shape_and_force_gain_from_noise(channels, modes):
    """That gain is the squared largest singular value of a matrix whose real and imaginary parts are unit noise."""
    search = search_at_the_truth(beam(modes, channels, rate=80.0, samples=8000, clearance=1e4))
    noise = np.random.default_rng(0).standard_normal((2000, channels, 2 * modes)).view(complex)
    gains = np.linalg.norm(noise, ord=2, axis=(1, 2)) ** 2
    assert gains.max() < search.cost < 1.5 * gains.max()


@pytest.mark.parametrize(("channels", "clearance", "heard"), [(8, 1e6, 6), (3, 1e6, 3), (8, 1e-6, 0)])
def test_a_force_counts_only_if_the_channels_tell_it_apart(channels, clearance, heard):
    search = search_at_the_truth(beam(6, channels, samples=4000, clearance=clearance))
    assert search.fit.forces_heard == pytest.approx(heard, abs=0.2)


def test_a_split_is_not_credited_with_finishing_the_fit_before_it(monkeypatch):
    truth = beam(3, 2, samples=20_000)
    analysis = ModalAnalysis.of(read(truth.record(), Settings.of()), Settings.of())
    structure = replace(analysis.fit.structure, floors=analysis.fit.structure.floors + 0.2)
    unfinished = replace(analysis.search, fit=replace(analysis.fit, structure=structure))
    assert analysis.fit.gain_over(unfinished.fit) > unfinished.cost

    monkeypatch.setattr(finishing, "_fits_badly", lambda *_: True)
    assert len(finishing.split_peaks(unfinished, [0]).fit.structure) == 3
