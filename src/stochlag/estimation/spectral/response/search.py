"""The search for the poles that a frequency response calls for."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from stochlag.estimation.attempts import Attempt
from stochlag.estimation.spectral.criteria import MATTERS, Assessments, Response, Search, price
from stochlag.estimation.spectral.fit.oscillators import Poles
from stochlag.estimation.spectral.poles.search import in_cycles
from stochlag.estimation.spectral.response.fitting import ResponseFit
from stochlag.estimation.spectral.response.lines import ExcitedLines
from stochlag.estimation.spectral.response.peaks import Peak, missing_peaks
from stochlag.estimation.spectral.response.sizes import constants, prominences, shares, unexplained

_MOST_ROUNDS, _MOST_IN_A_ROUND = 24, 8
_LESSER = 0.1  # of the best peak's gain. A lesser one waits a round: it may be only the best one's shadow
_COST_OVER_PRECISION = 10  # for the search's fits


def cost_of_a_pole(fit: ResponseFit, false_alarm: float) -> float:
    """Return what a pole must gain, in χ²: the price of a search over all lines, and of its terms in each channel."""
    numbers = len(fit.layout.of_poles) * len(fit.lines.measured.channels)
    return price(len(fit.lines.numbers), numbers, false_alarm)


def find_poles(lines: ExcitedLines, false_alarm: float) -> tuple[ResponseFit, bool]:
    """Add poles in rounds while they pay. Return the fit, and whether no peak was left untried."""
    fit = ResponseFit.without_poles(lines)
    cost, failures = cost_of_a_pole(fit, false_alarm), 0
    refused: list[Peak] = []
    for _ in range(_MOST_ROUNDS):
        peaks = _next_peaks(fit, cost, refused)
        if not peaks or failures == Search.MOST_FAILURES:
            return fit, True
        peaks = peaks[: Search.MOST_POLES - fit.poles.count]
        if not peaks:
            break
        failures += 1
        attempt = Attempt("modes", f"add poles at {in_cycles(*(peak.frequency for peak in peaks))} to the response")
        with attempt.running():
            richer = _prune(fit.refit(_with_peaks(fit.poles, peaks), cost / _COST_OVER_PRECISION), cost)
            added = richer.poles.count - fit.poles.count
            if attempt.pays(richer.gain_over(fit) - cost * max(added, 1)):
                fit, failures = richer, 0
        if attempt.is_out_of_work:
            break
        refused += [peak for peak in peaks if failures or not _has_a_pole_for(fit.poles, peak)]
    return fit, False


def _next_peaks(fit: ResponseFit, cost: float, refused: list[Peak]) -> list[Peak]:
    """Return the peaks to try next. While much is unexplained it passes for noise, so a lesser gain will do."""
    peaks: list[Peak] = []
    for peak in missing_peaks(fit, Search.LEAST_GAIN if unexplained(fit).max() > MATTERS else cost):
        if len(peaks) == _MOST_IN_A_ROUND or (peaks and peak.gain < _LESSER * peaks[0].gain):
            break
        if not any(map(peak.touches, peaks)) and not any(map(peak.resembles, refused)):
            peaks.append(peak)
    return peaks


def _with_peaks(poles: Poles, peaks: list[Peak]) -> Poles:
    frequency, half_width, _ = np.transpose(peaks)
    return Poles(np.r_[poles.frequency, frequency], np.r_[poles.damping, half_width / frequency], poles.delay)


def _has_a_pole_for(poles: Poles, peak: Peak) -> bool:
    return any(peak.resembles(Peak(*pole, 0.0)) for pole in zip(poles.frequency, poles.half_width, strict=True))


def _prune(fit: ResponseFit, cost: float, broadest_twin: float = Response.NARROW) -> ResponseFit:
    """Return the fit without the poles that do not pay, hardly show, or only mend the form of another's peak."""
    while fit.poles.count:
        evidence = np.array([fit.evidence_for(places) for places in fit.layout.of_poles.T])
        needless = _weaker_twins(fit, evidence, broadest_twin)
        if not needless:
            needless = np.flatnonzero((evidence < cost) | (prominences(fit) < Response.SHOWS)).tolist()
        if not needless:
            break
        fit = fit.refit(fit.poles.without(needless), cost / _COST_OVER_PRECISION)
    return fit


def _weaker_twins(fit: ResponseFit, evidence: np.ndarray, broadest: float) -> list[int]:
    """Return the weaker of each two poles that make one peak together, as they do for a mode that is not quite linear.

    Such poles have one shape. Two true modes may look alike too, but they lie apart, and respond in or against phase.
    """
    poles = fit.poles
    shapes = constants(fit) / np.linalg.norm(fit.bins.readings, axis=0)[:, None]
    shapes = shapes * poles.frequency ** fit.lines.measured.orders[:, None]
    sizes = np.linalg.norm(shapes, axis=0)
    widths = np.maximum(poles.half_width, fit.lines.spacing / 2)
    weaker: list[int] = []
    for first, second in combinations(np.argsort(-(sizes**2) / widths).tolist(), 2):
        pair = [first, second]
        if first in weaker or second in weaker or poles.damping[pair].min() > broadest:
            continue
        product = np.vdot(shapes[:, first], shapes[:, second]) / sizes[pair].prod()
        separation = np.ptp(poles.frequency[pair]) / widths[pair].sum()
        have_like_widths = widths[pair].max() < Response.LIKE_WIDTH * widths[pair].min()
        are_alike = abs(product) ** 2 > Assessments.ALIKE and have_like_widths
        is_in_phase = abs(product.imag) < Response.IN_PHASE * abs(product)
        if are_alike and separation < (Response.COINCIDING if is_in_phase else Response.APART):
            weaker.append(second)
    return weaker


def drop_needless_poles(fit: ResponseFit, false_alarm: float) -> ResponseFit:
    """Return the fit with one pole to a peak, and with residual terms in place of the poles beyond the band."""
    cost = cost_of_a_pole(fit, false_alarm)
    fit = _prune(fit, cost * fit.inflation, broadest_twin=1.0)
    allowed = 2 * unexplained(fit) + MATTERS
    while poorer := _drop_one_pole(fit, cost, allowed):
        fit = _prune(poorer, cost, broadest_twin=1.0)
    return fit


def _drop_one_pole(fit: ResponseFit, cost: float, allowed: np.ndarray) -> ResponseFit | None:
    """Return the fit without the faintest pole that is broad and does not pay, or is a background that hardly matters.

    Without the latter, no more than the `allowed` share of each channel's power may be unexplained.
    """
    is_a_peak = is_a_peak_in_the_band(fit)
    suspects = np.flatnonzero(~is_a_peak | (fit.poles.damping > Search.PLAIN_DAMPING))
    for pole in sorted(suspects.tolist(), key=shares(fit).max(axis=0).__getitem__):
        words = f"drop the response's pole at {in_cycles(fit.poles.frequency[pole])}"
        with Attempt("modes", words).running() as attempt:
            poorer = replace(fit, poles=fit.poles.without(pole)).refit_on_the_same_peaks(cost / _COST_OVER_PRECISION)
            gain = cost * fit.inflation - fit.gain_over(poorer)
            hardly_matters = not is_a_peak[pole] and bool(np.all(unexplained(poorer) < allowed))
            if attempt.decide(gain > 0 or hardly_matters, gain):
                return poorer
    return None


def is_a_peak_in_the_band(fit: ResponseFit) -> np.ndarray:
    """Return for each pole whether it makes a peak within the band. The others are a background."""
    poles, (low, high) = fit.poles, fit.lines.measured.band
    return (poles.damping < Response.BACKGROUND) & (low < poles.frequency) & (poles.frequency < high)
