"""The modal analysis on records that no linear structure fits exactly: its tolerance, its budget and its warnings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from simulated import codes

import stochlag
from benchmarks.structures import Structure, beam, flawed
from stochlag import trace, work
from stochlag.data.readers.reading import read
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.choice import reason_for_modes
from stochlag.estimation.spectral.criteria import Search
from stochlag.estimation.spectral.model.findings import cautions
from stochlag.estimation.spectral.poles import finishing
from stochlag.settings import Settings
from stochlag.trace import Outcome

TWO = Structure.of([2, 5], 0.01, [[1, 0.7]], samples=20_000)


def analysed(record, **overrides):
    settings = Settings.of(overrides)
    return ModalAnalysis.of(read(record, settings), settings).finished()


def hertz(analysis):
    return analysis.fit.structure.frequency[analysis.modes] / (2 * np.pi)


def warnings_of(analysis):
    return {caution.code for caution in cautions(analysis, [f"q{mode}" for mode in analysis.modes], [])}


def test_clean_data_get_no_tolerance():
    assert stochlag.discover(TWO.record()).details["tolerance"] == 0.0


def test_a_faint_mode_of_a_clean_ring_down_is_kept():
    truth = Structure.of([1, 3.4, 7.7], 0.005, [[1, 0.5, 0.02]], samples=3000)
    analysis = analysed(truth.ring_down())
    assert analysis.tolerance == 0
    assert truth.is_given_by(hertz(analysis))


@pytest.mark.parametrize("flaw", ["curved sensor", "wandering gain"])
def test_a_flaw_of_the_sensor_gives_a_tolerance_and_no_mode(flaw):
    truth, record = flawed(flaw, 0)
    with trace.tracing() as entries:
        analysis = analysed(record)
    assert truth.is_given_by(hertz(analysis))
    assert 0 < analysis.tolerance <= 0.04
    assert not warnings_of(analysis)
    taken = [entry.move for entry in entries if entry.outcome is Outcome.TAKEN]
    assert f"explain the spectra to within {analysis.tolerance:.0%}" in taken


@pytest.mark.slow
def test_a_tolerance_that_is_set_hides_only_what_is_fainter():
    truth = Structure.of([1, 3.4, 7.7], 0.01, [[1, 0.5, 0.02]], samples=3000)
    model = stochlag.discover(truth.ring_down(), tolerance=0.05)
    assert model.details["tolerance"] == 0.05
    assert [mode.frequency for mode in model.modes] == pytest.approx([1, 3.4], rel=1e-3)
    assert [mode.damping_ratio for mode in model.modes] == pytest.approx([0.01, 0.01], rel=0.02)


def test_a_tolerance_leaves_the_random_force_as_it_is():
    exact, tolerant = (stochlag.discover(TWO.record(), tolerance=share) for share in (0, 0.1))
    for name in exact.coordinates:
        assert float(tolerant.volatility[name]) == pytest.approx(float(exact.volatility[name]), rel=0.03)


def test_a_spent_budget_still_gives_modes_and_says_what_was_not_tried():
    with work.counting(0), trace.tracing() as entries:
        analysis = analysed(TWO.record())
    assert TWO.is_given_by(hertz(analysis))
    assert "make the shapes real" in [entry.move for entry in entries if entry.outcome is Outcome.NOT_TRIED]


def test_a_pole_that_the_budget_left_untested_is_doubtful():
    truth = Structure.of([2, 5], [0.01, 0.08], [[1, 0.7]], samples=20_000, clearance=1e3)
    with work.counting(0):
        analysis = analysed(truth.record(), tolerance=0)
    assert "before it was tested" in analysis.assessments[analysis.modes[-1]].doubt


def test_the_same_data_cost_the_same_work():
    def steps():
        with work.counting():
            analysed(TWO.record())
            return work.meter().steps

    assert steps() == steps() > 0


def test_a_simplification_that_fails_does_not_end_the_analysis(monkeypatch):
    def singular(fit):
        return replace(fit, structure=replace(fit.structure, floors=np.full((1, 1), np.nan)))

    monkeypatch.setattr(finishing, "_with_flat_floors", singular)
    with np.errstate(all="ignore"):
        assert TWO.is_given_by(hertz(analysed(TWO.record())))


def test_an_axis_that_hears_only_noise_is_no_coordinate():
    record = Structure.of([3], 0.02, [[1], [0]], samples=20_000).record()
    assert "only noise" in reason_for_modes(analysed(record))


def test_holes_in_a_ring_down_make_no_modes():
    truth = Structure.of([1, 3.4], 0.005, [[1, 0.5]], samples=3000)
    record = truth.ring_down()
    for first in range(100, 3000, 330):
        record["s1_tt"][first : first + 15] = np.nan
    analysis = analysed(record)
    assert (analysis.tolerance, warnings_of(analysis)) == (0, set())
    assert analysis.fit.structure.damping[analysis.modes] == pytest.approx(truth.damping, rel=0.005)


@pytest.mark.exhaustive
def test_a_ring_down_with_no_noise_gives_finite_numbers(tmp_path):
    truth = Structure.of([1, 3.4], 0.005, [[1, 0.5]], samples=2000)
    with work.counting(1e7):
        model = stochlag.discover(truth.ring_down(noise=0))
    model.save(tmp_path)
    assert truth.is_given_by([mode.frequency for mode in model.modes])


def test_a_peak_that_nearly_pays_is_mentioned():
    """A mode fades in small steps. Its gain goes as size⁴, so no step passes from listed to unmentioned."""
    seen = []
    for size in np.geomspace(0.2, 0.13, 10):
        record = replace(TWO, shapes=np.array([[1, size]]), clearance=100 * (size / 0.7) ** 2 / 4).record()
        analysis = analysed(record, tolerance=0)
        seen.append("listed" if len(analysis.modes) == 2 else "faint_peak" in warnings_of(analysis))
    assert seen[0] == "listed"
    assert next(each for each in seen if each != "listed")


def test_a_heavily_damped_peak_is_mentioned_and_not_listed():
    truth = Structure.of([2, 6], [0.01, 0.25], [[1, 0.7], [0.5, -1]], samples=20_000, clearance=1e3)
    analysis = analysed(truth.record())
    assert hertz(analysis) == pytest.approx([2], rel=0.01)
    assert "broad_peak" in warnings_of(analysis)


def test_more_peaks_than_the_search_takes_are_mentioned(monkeypatch):
    monkeypatch.setattr(Search, "MOST_POLES", 3)
    assert "too_many_peaks" in codes(stochlag.discover(beam(5, 1, samples=20_000).record()))


def test_spectra_that_no_tolerance_explains_are_mentioned():
    """No pole can make a notch in the flank of a strong peak, as a filter in the sensor does."""
    record = Structure.of([3], 0.05, [[1]], samples=100_000, clearance=1e4).record()
    record["s1_tt"] = signal.lfilter(*signal.ellip(6, 1, 60, [3.1, 3.3], "bandstop", fs=40), record["s1_tt"])
    with work.counting(5e6):
        assert "residuals_spectrum" in warnings_of(analysed(record))


@pytest.mark.exhaustive
def test_twenty_channels_need_little_work():
    truth = beam(12, 20, rate=80.0, samples=8000)
    with work.counting():
        assert truth.is_given_by(hertz(analysed(truth.record())))
        assert work.meter().steps < 6e7
