"""The last step for a frequency response: take away the terms that the data do not ask for."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stochlag.estimation.attempts import Attempt
from stochlag.estimation.problem import penalty
from stochlag.estimation.spectral.criteria import SIGNIFICANT, Response, Search
from stochlag.estimation.spectral.response.fitting import ResponseFit
from stochlag.estimation.spectral.response.sizes import unexplained

_CLOSE = 0.05  # χ²: the last fit ends within about a fifth of a standard error


def simplified(fit: ResponseFit, false_alarm: float) -> ResponseFit:
    """Return the same poles, in the same order, with each simplification that the data allow, and fitted closely."""
    layout, channels = fit.layout, range(len(fit.lines.measured.channels))
    for words, places in (
        ("make the shapes real", layout.of_poles[1]),
        ("do without residual terms in the input's derivatives", layout.residuals[1:]),
        ("do without a residual term in the input", layout.residuals[:1]),
    ):
        terms = [(channel, place) for channel in channels for place in places]
        fit = _if_it_pays(words, _without(fit, terms), fit, false_alarm)
    on_time = replace(fit, poles=fit.poles._replace(delay=0.0), form=replace(fit.form, has_a_delay=False))
    fit = _if_it_pays("do without a delay", on_time, fit, false_alarm)

    # The residual terms resemble each other, so they are tested in turn. The one in u_t stands for no mode.
    for places in (*layout.residuals[[1, 2, 0], None], layout.of_poles[1]):
        is_vague = np.abs(fit.coefficients[:, places]) < SIGNIFICANT * fit.errors[1][:, places]
        if is_vague.any():
            fit = _without(fit, [(channel, places[k]) for channel, k in np.argwhere(is_vague)]).adjusted()
    return _on_the_base(fit).adjusted(precision=_CLOSE)


def _without(fit: ResponseFit, terms: Iterable[tuple[int, int]]) -> ResponseFit:
    left_out = fit.form.left_out | {(int(channel), int(place)) for channel, place in terms}
    return replace(fit, form=replace(fit.form, left_out=left_out))


def _if_it_pays(words: str, simpler: ResponseFit, fit: ResponseFit, false_alarm: float) -> ResponseFit:
    """Return the simpler fit, refitted, if it loses no more than chance would or than matters; and else the other."""
    with Attempt("modes", words).running() as attempt:
        simpler = simpler.adjusted()
        numbers = fit.numbers - simpler.numbers
        gain = (penalty(1, false_alarm) + Search.FOR_A_NUMBER * numbers) * fit.inflation - fit.gain_over(simpler)
        least = Response.NEGLIGIBLE + 2 * fit.lines.force_error
        is_negligible = np.all(np.abs(unexplained(simpler) - unexplained(fit)) < least**2)
        if attempt.decide(gain > 0 or bool(is_negligible), gain):
            return simpler
    return fit


def _on_the_base(fit: ResponseFit) -> ResponseFit:
    """Return the fit with r₀ = 1 for each sensor that reads all of the input, within the error."""
    place = fit.layout.residuals[0]
    reach = np.minimum(SIGNIFICANT * fit.errors[1][:, place] + Response.NEGLIGIBLE, Response.ON_THE_BASE)
    channels = np.flatnonzero(np.abs(fit.coefficients[:, place] - 1) < reach)
    return replace(fit, form=replace(fit.form, on_the_base=frozenset(channels.tolist())))
