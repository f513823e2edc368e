"""The tolerance: how much of the readings a model need not explain, where no term or block whitens its residuals.

A good sensor also sees a harmonic, a second mode or a wobbling mount. One step ahead these outweigh the motion, and
false terms would be found for them. A white noise of a few per cent, added to the readings, hides them. The filter must
then remember a period or more, so it fits the motion and not the sensor.

The tolerances stand on a ladder. The search climbs to the first rung at which the residuals are white, chooses the
terms somewhat higher, and comes down again for as long as the coefficients stay where they are.
"""

from dataclasses import replace

import numpy as np

from stochlag.discovery import doubts
from stochlag.discovery.limits import TOLERANCES
from stochlag.discovery.search import Memory
from stochlag.discovery.views import search_all_readings, search_one_view
from stochlag.discovery.words import summary
from stochlag.estimation.attempts import Attempt
from stochlag.estimation.likelihood.hints.forecast import plain_oscillator_if_better
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.library.candidates import sensor_of
from stochlag.mechanics.number_words import percent
from stochlag.preparation.views.prepared import tolerance_by_channel
from stochlag.progress import stage


def within_a_tolerance(exact: Hypothesis, largest: float = TOLERANCES.largest) -> Hypothesis:
    """Return the hypothesis itself if its residuals are white, and else the best one within the least tolerance.

    Where the user has set the tolerance, or none up to the `largest` whitens the residuals, they stay coloured.
    """
    if exact.diagnosis.is_white:
        return exact
    if exact.problem.settings.tolerance is None:
        with Attempt("view", "find a tolerance").running(is_optional=False):
            exact = _climb(exact, largest)
        if exact.diagnosis.is_white:
            return replace(exact, cautions=(*exact.cautions, *doubts.about_the_filter(exact)))
    if largest < TOLERANCES.largest:  # it was only asked whether so little would do
        return exact
    best = search_all_readings(exact, Memory())
    attempt = Attempt("view", "forecast a period ahead as well as a plain oscillator does")
    if plain := attempt.run(lambda: plain_oscillator_if_better(best)):
        attempt.decide(True, remark=summary(plain))
        return replace(plain, cautions=(*plain.cautions, doubts.PLAIN_OSCILLATOR))
    return best


def _climb(exact: Hypothesis, largest: float) -> Hypothesis:
    """Return the hypothesis that the ladder leads to; or the exact one, if no search on it ends with white residuals.

    White residuals on the way up are not enough. Those terms were chosen without a tolerance, and may be false.
    """
    # A noise far below the innovations would hide nothing.
    least = min(scales.surprise / scales.spread for scales in exact.scales) / TOLERANCES.rung
    first = _rung_above(least)
    largest = min(max(largest, TOLERANCES.rung * first), TOLERANCES.largest)  # so little is never too much
    best, tolerance = exact.next_rung or (exact, min(first, largest))
    while tolerance <= 1.001 * largest:  # rounding must not lose the last rung
        stage(f"trying a tolerance of {percent(tolerance)}")
        attempt = Attempt("view", f"explain the readings to within {percent(tolerance)}")
        trial = _refit_at(best, tolerance)
        best = trial if trial.fit.is_usable else best
        is_last = tolerance * TOLERANCES.rung > TOLERANCES.largest
        is_white = attempt.decide(trial.fit.is_usable and trial.diagnosis.is_white, remark=summary(best))
        if is_white or is_last:
            loose = _refit_at(best, min(TOLERANCES.for_the_terms * tolerance, TOLERANCES.largest))
            best = search_one_view(loose, Memory()) if loose.fit.is_usable else best
            if best.diagnosis.is_white:
                return _tighten(best, tolerance)
            tolerance = max(tolerance, best.view.tolerance)
        tolerance = _rung_above(tolerance)
    return replace(exact, next_rung=(best, tolerance))


def _tighten(loose: Hypothesis, least: float) -> Hypothesis:
    """Lower the tolerance rung by rung, while the residuals stay white and the coefficients stay put."""
    best, tolerance = loose, _rung_above(loose.view.tolerance) / TOLERANCES.rung
    while tolerance >= least:
        if tolerance < best.view.tolerance:
            attempt = Attempt("view", f"tighten the tolerance to {percent(tolerance)}")
            is_as_good = False
            with attempt.running():
                trial = _refit_at(best, tolerance).require_usable()
                is_as_good = trial.diagnosis.is_white and _stays_put(loose, trial)
                attempt.decide(is_as_good, remark=summary(trial))
            if not is_as_good:
                break
            best = replace(trial, term_search=replace(trial.term_search, prices=loose.term_search.prices))
        tolerance /= TOLERANCES.rung
    return best


def _refit_at(best: Hypothesis, tolerance: float) -> Hypothesis:
    """Refit the same terms and blocks at another tolerance. Each sensor's variance starts with the added noise's."""
    view, values = best.view, dict(best.fit.values)
    spreads = tolerance_by_channel(
        best.whole, 1 / np.hypot(1, view.tolerance)
    )  # of the readings without the present noise
    for (channel, window), spread in zip(view.windows.items(), spreads, strict=True):
        sensor, variance = sensor_of(channel.name), spread**2 * (window.samples if window else 1.0)
        own = max(values.get(sensor, 0.0) - view.tolerance**2 * variance, 0.0)
        values[sensor] = own + tolerance**2 * variance
    return best.with_view(replace(view, tolerance=tolerance), values).fitted()


def _stays_put(loose: Hypothesis, tight: Hypothesis) -> bool:
    """Return whether each coefficient of the motion lies within a few errors of its value at the larger tolerance."""
    terms = [term for term in loose.fit.free if term.moves]
    shifts = [abs(tight.fit.values[term] - loose.fit.values[term]) / loose.fit.error(term) for term in terms]
    return max(shifts, default=0.0) < TOLERANCES.staying_put


def _rung_above(tolerance: float) -> float:
    """Return the next rung. The ladder hangs from the largest tolerance, so all records share it."""
    steps = np.ceil(np.log(TOLERANCES.largest / max(tolerance, 1e-9)) / np.log(TOLERANCES.rung) - 1e-6) - 1
    return float(TOLERANCES.largest / TOLERANCES.rung**steps)
