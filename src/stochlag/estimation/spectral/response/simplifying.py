"""The last step for a frequency response: take away the terms that the data do not ask for."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stochlag.estimation.attempts import Attempt
from stochlag.estimation.spectral.criteria import SIGNIFICANT, Fitting, Response, price
from stochlag.estimation.spectral.response.fitting import ResponseFit
from stochlag.estimation.spectral.response.sizes import unexplained


def simplify(fit: ResponseFit, false_alarm: float) -> ResponseFit:
    """Return the same poles, in the same order, with each simplification that the data allow, and fitted closely."""
    layout, channels = fit.layout, range(len(fit.lines.measured.channels))
    for words, places in (
        ("make the shapes real", layout.of_poles[1]),
        ("do without residual terms in the input's derivatives", layout.residual_terms[1:]),
        ("do without a residual term in the input", layout.residual_terms[:1]),
    ):
        terms = [(channel, place) for channel in channels for place in places]
        fit = _take_if_it_pays(words, _without_terms(fit, terms), fit, false_alarm)
    on_time = replace(fit, poles=replace(fit.poles, delay=0.0), form=replace(fit.form, has_a_delay=False))
    fit = _take_if_it_pays("do without a delay", on_time, fit, false_alarm)

    # The residual terms resemble each other, so they are tested in turn. The one in u_t stands for no mode.
    for places in (*layout.residual_terms[[1, 2, 0], None], layout.of_poles[1]):
        is_vague = np.abs(fit.coefficients[:, places]) < SIGNIFICANT * fit.coefficient_errors[:, places]
        if is_vague.any():
            vague = [(channel, places[k]) for channel, k in np.argwhere(is_vague)]
            fit = _without_terms(fit, vague).refit_on_the_same_peaks()
    return _on_the_base(fit).refit_on_the_same_peaks(precision=Fitting.CLOSE)


def _without_terms(fit: ResponseFit, terms: Iterable[tuple[int, int]]) -> ResponseFit:
    """Return the fit with these terms left out too. Each is a channel and a place."""
    left_out = fit.form.left_out | {(int(channel), int(place)) for channel, place in terms}
    return replace(fit, form=replace(fit.form, left_out=left_out))


def _take_if_it_pays(words: str, simpler: ResponseFit, fit: ResponseFit, false_alarm: float) -> ResponseFit:
    """Return the simpler fit, refitted, if it loses no more than chance would or than matters; and else the other."""
    with Attempt("modes", words).running() as attempt:
        simpler = simpler.refit_on_the_same_peaks()
        numbers = fit.numbers - simpler.numbers
        gain = price(1, numbers, false_alarm) * fit.inflation - fit.gain_over(simpler)
        least = Response.NEGLIGIBLE + 2 * fit.lines.force_error
        is_negligible = np.all(np.abs(unexplained(simpler) - unexplained(fit)) < least**2)
        if attempt.decide(gain > 0 or bool(is_negligible), gain):
            return simpler
    return fit


def _on_the_base(fit: ResponseFit) -> ResponseFit:
    """Return the fit with r₀ = 1 for each sensor that reads all of the input, within the error."""
    place = fit.layout.residual_terms[0]
    reach = np.minimum(SIGNIFICANT * fit.coefficient_errors[:, place] + Response.NEGLIGIBLE, Response.ON_THE_BASE)
    channels = np.flatnonzero(np.abs(fit.coefficients[:, place] - 1) < reach)
    return replace(fit, form=replace(fit.form, on_the_base=frozenset(channels.tolist())))
