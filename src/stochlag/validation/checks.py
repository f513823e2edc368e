"""The checks of a model against its replicas. Each turns a misfit into a grade, and says in words what was seen."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.model import Model, is_linear, is_under_feedback
from stochlag.mechanics.number_words import is_in_seconds, pace_words, percent
from stochlag.mechanics.verdict import Check, Grade
from stochlag.preparation.episodes.energy import fades
from stochlag.signatures.stretches import centred
from stochlag.validation.comparison import Comparison, Misfit
from stochlag.validation.replicas.runs import Replicas


class Limits(NamedTuple):
    """The largest good and fair misfits. A tolerance ε adds to both in quadrature, to the given power, if any."""

    good: float
    fair: float = np.inf
    power: int | None = 1


# `python -m benchmarks.verdicts` shows how the misfits of true and of wrong models lie about these.
LIMITS = {
    "spectrum": Limits(0.05, 0.5),
    "frequency_response": Limits(0.1, 0.6),
    "coherence": Limits(0.05, 0.5, power=2),
    "free_run": Limits(0.1, 0.7),
    "frequency": Limits(0.01, 0.1, power=None),
    "damping": Limits(0.1),
    "distribution": Limits(0.05),
}
_SIGNIFICANT = 3  # standard errors, by which a lone mode's damping must exceed zero
_MOST_RESTARTS = 3  # of the filter. A record may well hold a few releases or blows
_IMPACTS_A_PERIOD = 4  # twice as many as a body has that swings between two walls


def graded(misfit: float, good: float, fair: float) -> Grade:
    """Return the grade of a misfit, given the largest that is still good and the largest that is still fair."""
    if misfit <= good:
        return Grade.GOOD
    return Grade.FAIR if misfit <= fair else Grade.POOR


def of_the_simulations(have_run_away: np.ndarray) -> Iterator[Check]:
    """Yield a check if some runs diverge. A true system may escape from its well too, but the data's did not."""
    if not have_run_away.any():
        return
    share = have_run_away.mean()
    grade = Grade.POOR if share >= 1 / 2 else Grade.FAIR if share >= 1 / 4 else Grade.GOOD
    yield Check("simulation", grade, f"{have_run_away.sum()} of its {len(have_run_away)} simulations diverge")


def of_the_replicas(model: Model, comparison: Comparison) -> Iterator[Check]:
    """Yield the checks of the simulations that have succeeded."""
    yield from of_the_signatures(model, comparison)
    yield from of_what_is_left_out(model, comparison.replicas)
    yield from of_the_decay(model, comparison)


def of_what_is_left_out(model: Model, replicas: Replicas) -> Iterator[Check]:
    """Yield a check if the model's filter sets real motion aside. The signatures of the rest cannot show that.

    Where the filter has lost the motion, each replica starts again from the readings. If that happens several times in
    each period of the slowest mode, the replicas only copy the data.
    """
    swings, restarts = replicas.left_out
    slowest = min((mode.frequency for mode in modes(model)), default=np.inf) if restarts else np.inf
    periods = slowest * replicas.duration
    if restarts > max(_MOST_RESTARTS, _IMPACTS_A_PERIOD * periods):
        finding = f"the readings leave its predictions {restarts} times within {math.ceil(periods)} periods"
        yield Check("left_out", Grade.POOR, finding)
    elif swings:
        yield Check("left_out", Grade.FAIR, f"it does not describe the first {swings} swings, which are the largest")
    elif restarts > _MOST_RESTARTS:
        finding = f"the readings leave its predictions {restarts} times, as at impacts or blows"
        yield Check("left_out", Grade.FAIR, finding)


def of_the_signatures(model: Model, comparison: Comparison) -> Iterator[Check]:
    """Yield a check for each signature that the data have.

    Under feedback the replicas are short runs that each start from the readings, so only their errors compare.
    """
    for name in ["free_run"] if is_under_feedback(model) else LIMITS:
        misfit = getattr(comparison, name)()
        if misfit is None:
            continue
        if not math.isfinite(misfit.share):
            yield Check(name, Grade.FAIR, f"its {name.replace('_', ' ')} could not be compared with the data's")
            continue
        limits, tolerance = LIMITS[name], model.details.get("tolerance") or 0.0
        widening = tolerance**limits.power if limits.power else 0.0
        good, fair = math.hypot(limits.good, widening), math.hypot(limits.fair, widening)
        grade = graded(misfit.share, good, fair)
        is_told = grade != Grade.GOOD or name == "free_run"
        finding = _finding(name, misfit, model, comparison) if is_told else "it agrees with the data's"
        yield Check(name, grade, finding, round(float(misfit.share), 5), round(good, 5))


def of_the_decay(model: Model, comparison: Comparison) -> Iterator[Check]:
    """Yield a check if a ring-down does not settle the damping of a mode's small motions.

    A slow mode among several may hardly decay within the record. The backbone follows only the strongest peak, so it
    cannot tell. A lone mode's backbone is compared, but a friction that nearly paid may leave its smallest swings open.
    """
    found = modes(model)
    if model.inputs or not found or (len(found) > 1 and not is_linear(model)):
        return
    may_be_shaken = any(model.variance.values()) or len(found) == 1
    if may_be_shaken and not fades(centred(comparison.replicas.first_channel) ** 2):
        return
    shares = [mode.damping_ratio_error / abs(mode.damping_ratio) if mode.damping_ratio else 0.0 for mode in found]
    if max(shares) > (LIMITS["damping"].good if len(found) > 1 else 1 / _SIGNIFICANT):
        number, share = 1 + np.argmax(shares), percent(max(shares))
        which = f"mode {number}" if len(found) > 1 else "small swings"
        yield Check("decay", Grade.FAIR, f"this ring-down tells the damping of {which} only to within {share}")


def _finding(name: str, misfit: Misfit, model: Model, comparison: Comparison) -> str:
    """Return where the model parts from the data, and by how much."""
    replicas, in_seconds = comparison.replicas, is_in_seconds(model)
    channel = replicas.channels[misfit.channel] + replicas.place
    share, measured, modelled = percent(misfit.share), misfit.measured, misfit.modelled
    if name == "spectrum":
        way = "little" if modelled < measured else "much"
        where = pace_words(misfit.place, in_seconds, 3)
        return f"{share} of the power lies at the wrong frequencies, and it gives {channel} too {way} at {where}"
    if name == "frequency_response":
        sizes = f"its size is {modelled:.3g}, and the measured one is {measured:.3g}"
        where = pace_words(misfit.place, in_seconds, 3)
        return f"its frequency response is {share} off: for {channel} at {where} {sizes}"
    if name == "coherence":
        return f"{percent(measured)} of the power of {channel} follows the input, and in the model {percent(modelled)}"
    if name == "free_run":
        return f"its free run misses {channel} by {percent(measured)}, where its noise explains {percent(modelled)}"
    amplitude = f"where {channel} has an amplitude of {misfit.place:.2g}"
    if name == "frequency":
        its, theirs = pace_words(modelled, in_seconds), pace_words(measured, in_seconds)
        return f"{amplitude}, it swings at {its}, and the data at {theirs}"
    if name == "damping":
        return f"{amplitude}, its damping ratio is {percent(modelled)}, and the data's is {percent(measured)}"
    spreads = f"a spread of {modelled:.3g} for the measured {measured:.3g}"
    return f"the distribution of {channel} is {share} off, with {spreads}"
