"""The checks of a verdict. Each turns a misfit into a grade, and says in words what was seen."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, Part, is_linear, is_under_feedback
from stochlag.mechanics.modes import modes
from stochlag.mechanics.pace import is_in_seconds, pace_words, percent
from stochlag.mechanics.statics import at_rest
from stochlag.mechanics.uncertain import uncertain
from stochlag.mechanics.verdict import Check, Grade
from stochlag.preparation.episodes.energy import fades
from stochlag.signatures.stretches import centred
from stochlag.validation.comparison import Comparison, Misfit
from stochlag.validation.replicas.runs import LeftOut
from stochlag.validation.weights import DOUBTS, FINE_DETAIL, by_weight


class Limits(NamedTuple):
    """Of a misfit. A model's tolerance ε adds to both in quadrature, to the given power; or not at all."""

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
_NOTABLE_DAMPING = 0.01  # ratio. Most structures have about so much
_NOTABLE_SHIFT = 0.02  # of a frequency. Of 690 simulated oscillators that were otherwise good, three had more
_COARSE = 0.05  # a tolerance. A flaw that still shows through so much noise is no fine detail
_HIGH_POWER = 5  # a third power is the usual first sign of a spring that is not symmetric
_MOST_RESTARTS = 3  # of the filter. A record may well hold a few releases or blows


def of_the_simulations(have_run_away: np.ndarray) -> Iterator[Check]:
    """Yield a check if some runs diverge. A true system may escape from its well too, but the data's did not."""
    if not have_run_away.any():
        return
    share = have_run_away.mean()
    grade = Grade.POOR if share >= 1 / 2 else Grade.FAIR if share >= 1 / 4 else Grade.GOOD
    yield Check("simulation", grade, f"{have_run_away.sum()} of its {len(have_run_away)} simulations diverge")


def of_what_is_left_out(left_out: LeftOut) -> Iterator[Check]:
    """Yield a check if the model's filter sets real motion aside. The signatures of the rest cannot show that."""
    if left_out.swings:
        yield Check(
            "left_out", Grade.FAIR, f"it does not describe the first {left_out.swings} swings, which are the largest"
        )
    elif left_out.restarts > _MOST_RESTARTS:
        finding = f"the readings leave its predictions {left_out.restarts} times, as at impacts or blows"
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
        grade = Grade.GOOD if misfit.share <= good else Grade.FAIR if misfit.share <= fair else Grade.POOR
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


def of_a_missing_friction(model: Model) -> Iterator[Check]:
    """Yield a check if one mass has no friction, and the record could hide a notable one.

    Under a random force of the strength σ, a time T tells the damping ratio to within σ / (2 ω v √T).
    """
    data, found = model.details.get("data", {}), modes(model)
    if model.dissipation or model.states or len(model.coordinates) > 1 or not found or "spread" not in data:
        return
    (name,), parts = model.coordinates, uncertain(model)
    usual = at_rest(parts, np.array([data["mean"][name]]))
    volatility = np.sqrt(np.abs(parts.variance[0].value(usual))) / parts.mass[0][0].value(usual)
    speed, duration = data["spread"][f"{name}_t"], data["samples"] * data["step"]
    hidden = _SIGNIFICANT * volatility / (4 * np.pi * found[0].frequency * speed * np.sqrt(duration))
    if hidden > _NOTABLE_DAMPING:
        finding = f"it has no friction, and this record could hide a damping ratio of {percent(hidden)}"
        yield Check("friction", Grade.FAIR, finding)


def of_the_tolerance(model: Model) -> Iterator[Check]:
    """Yield a check if a model needed so large a tolerance that this hides its harmonics, or its drive's decay."""
    tolerance = model.details.get("tolerance") or 0.0
    is_the_users = model.details.get("settings", {}).get("tolerance") is not None
    if tolerance < 2 * _COARSE or is_the_users:
        return
    needs = f"it needs a tolerance of {percent(tolerance)}"
    if not is_linear(model):
        yield Check("tolerance", Grade.FAIR, f"{needs}, at which its nonlinear terms may be far off")
    elif any(block.kind == "drive" for block in model.blocks):
        yield Check("tolerance", Grade.FAIR, f"{needs}, at which a mode that decays slowly can pass for its drive")


def of_the_near_rival(model: Model) -> Iterator[Check]:
    """Yield a check if terms that nearly paid would give one mass quite another frequency. They may well be real."""
    rival, found = model.details.get("near_rival"), modes(model)
    if rival and len(found) == 1:
        shift = abs(rival["frequency_shifts"][0] or 0.0) / found[0].frequency  # a stored NaN is None
        if shift > _NOTABLE_SHIFT:
            yield Check("rival", Grade.FAIR, f"a term that nearly paid would move its frequency by {percent(shift)}")


def of_the_potential(model: Model) -> Iterator[Check]:
    """Yield a check if the potential falls without bound by a high odd power.

    No spring is so. A polynomial takes that form where it stands in for a stop or a kink on one side.
    """
    for position in map(symbol, model.coordinates):
        shapes = [term.expression for term in model.terms if term.part == Part.LAGRANGIAN]
        powers = [shape for shape in shapes if shape.free_symbols == {position} and shape.is_polynomial(position)]
        degree = max((sp.degree(shape, position) for shape in powers), default=0)
        if degree >= _HIGH_POWER and degree % 2:
            finding = f"its potential ends in the power {degree} of {position}, which may stand in for a stop"
            yield Check("potential", Grade.FAIR, finding)


def of_the_warnings(model: Model) -> Iterator[Check]:
    """Yield a check if the fit's own tests doubt the model. They look one step ahead, and see finer flaws."""
    excused = FINE_DETAIL if 0 < (model.details.get("tolerance") or 0) < _COARSE else set()
    codes = dict.fromkeys(caution.code for caution in by_weight(model.warnings))
    doubts = [DOUBTS[code] for code in codes if code in DOUBTS and code not in excused]
    if doubts:
        yield Check("warnings", Grade.FAIR, " and ".join(doubts[:2]))


def _finding(name: str, misfit: Misfit, model: Model, comparison: Comparison) -> str:
    """Return where the model parts from the data, and by how much."""
    replicas, in_seconds = comparison.replicas, is_in_seconds(model)
    channel, measured, modelled = replicas.channels[misfit.channel] + replicas.place, misfit.measured, misfit.modelled
    share = percent(misfit.share)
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
    return (
        f"the distribution of {channel} is {share} off, with a spread of {modelled:.3g} for the measured {measured:.3g}"
    )
