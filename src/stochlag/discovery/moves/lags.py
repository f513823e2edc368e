"""The move that hands a time constant from the random force to the sensor, or splits two between them.

The linear spectrum cannot tell where a lag lies. But only a sensor's lag weakens and shifts the harmonics of a spring.
A model that has it in the wrong place needs a mass, a friction or a noise that varies with the position.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from stochlag.discovery.moves.first_values import with_some_friction, without_terms
from stochlag.discovery.moves.move import Move, allowed, blocks_key
from stochlag.discovery.moves.order import Urgency
from stochlag.discovery.moves.trial_fits import fit_with_blocks_and_new_terms, with_blocks
from stochlag.discovery.score import Score, undemanded
from stochlag.estimation.fitting import Fit
from stochlag.estimation.likelihood.hints.confounders import distortions
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial import starts
from stochlag.library.operator import Values
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.instruments import BlockRecord
from stochlag.preparation.views.view import View

_OF_SECOND_ORDER = ("low_pass", "band_force")
_NO_PEAK = 0.9  # a damping ratio from which such a filter may be two lags in a row
_LEAST_DAMPING = 1.05  # it keeps the two first guesses apart


class _Share(NamedTuple):
    """The time constants of the sensor and of the force."""

    sensor: float
    force: float = 0.0


def offers(score: Score) -> Iterator[Move]:
    """Offer the sensor a lag, where one channel has one filter and still needs terms that could mimic another."""
    best = score.best
    found = undemanded(best, best.view.filters)
    if len(found) != 1 or len(best.view.channels) != 1 or not distortions(best):
        return
    (old,) = found
    new = [starts.fitted_block("lag", best.view.channels[0].name, "time")]
    if old.kind in _OF_SECOND_ORDER:
        new.append(starts.fitted_block("coloured_force", "", "time"))
    shares = _shares(old.kind, best.numbers_of(old))
    if shares and allowed(best, new) == new:
        times = [block.values["time"] for block in new]
        firsts = [_start(best, old, share) | dict(zip(times, share, strict=False)) for share in shares]
        fit = partial(_fit, score, best.view.without([old]).adding(new), firsts)
        key = "lags", blocks_key(best.view.blocks)
        # It goes early, since a curve of the sensor would take the place of the same terms.
        yield Move("give the sensor a lag of its own", key, Urgency.LAG_OF_THE_SENSOR, fit, "lag")


def _shares(kind: str, values: dict[str, float]) -> list[_Share]:
    """Return the ways to share out a filter. One of second order has the times (ζ ± √(ζ² − 1)) / ω."""
    if kind == "coloured_force":
        return [_Share(values["time"])]
    if kind not in _OF_SECOND_ORDER or values["damping_ratio"] < _NO_PEAK:
        return []
    ratio, omega = max(values["damping_ratio"], _LEAST_DAMPING), 2 * np.pi * values["frequency"]
    quick, slow = ((ratio + sign * (ratio**2 - 1) ** 0.5) / omega for sign in (-1, 1))
    return [_Share(quick, slow), _Share(slow, quick)]


def _start(best: Hypothesis, old: BlockRecord, share: _Share) -> Values:
    """Return the fit's values without the distortions, and with each drive such that the sensor reads it as before."""
    values = with_some_friction(best, without_terms(best, distortions(best)))
    before = _shares(old.kind, best.numbers_of(old))[0] if old.kind == "low_pass" else ()
    for drive in (block for block in best.view.blocks if block.kind == "drive"):
        numbers = best.numbers_of(drive)
        # A lag of the time τ multiplies a tone by 1 / (1 + s τ).
        s = 2j * np.pi * numbers["frequency"] * numbers["harmonic"]
        factor = (1 + s * share.sensor) / np.prod([1 + s * time for time in before])
        turned = complex(numbers["cosine"], -numbers["sine"]) * factor
        values |= {drive.values["cosine"]: float(turned.real), drive.values["sine"]: float(-turned.imag)}
    return values


def _fit(score: Score, view: View, firsts: list[Values]) -> Hypothesis:
    """Return the trial from the start that fits best.

    Powers that suited the weakened harmonics may run away on the true ones. The starts are then made linear.
    """

    def best_of(choices: list[Values]) -> Fit:
        fits = (with_blocks(score.best, view, first).with_few_readings().fitted_from_afar().fit for first in choices)
        return min(fits, key=lambda fit: fit.misfit)

    fit = best_of(firsts)
    if not fit.is_usable:
        fit = best_of([_linear(first) for first in firsts])
    return fit_with_blocks_and_new_terms(score, view, fit.values)


def _linear(values: Values) -> Values:
    return {term: value for term, value in values.items() if not term.moves or is_quadratic(term.expression)}
