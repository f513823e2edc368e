"""What the search cannot settle, cannot mend, or had no work left for, as warnings."""

from collections.abc import Collection

from stochlag.discovery.limits import BLOCK_PRICES
from stochlag.discovery.score import undemanded
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.measurement.kind import BlockKind, ForceKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.model import Caution, Part
from stochlag.mechanics.number_words import percent

_SIGNIFICANT = 3  # standard errors, by which a friction or a variance must exceed zero
_FREE_DECAY = "Release the system and record its free decay, which shows only the true mode."

TWO_RESONANCES = Caution(
    "ambiguous_block",
    "The spectrum has two resonances, and the data cannot tell which is the system's and which the random force's. "
    f"{_FREE_DECAY} Then give the force's as blocks.band_force=FREQUENCY.",
)
CURVE_OR_MASS = Caution(
    "ambiguous_block",
    "The data cannot tell a sensor that is not linear, which is taken, from a mass that varies with the position. "
    "Calibrate the sensor over its whole range. If it is linear, say so with blocks.curve=off blocks.saturation=off.",
)
RATE_OR_DELAY = Caution(
    "ambiguous_block",
    "The data cannot tell a force that follows a rate, such as a gyroscopic one, which is taken, from a signal that "
    "was logged late. Feed one signal to both channels, which shows their timing. Then give the delay, as in "
    "blocks.NAME.delay=0.001, or set blocks.delay=off.",
)
STEADY_SINE = Caution(
    "unrecorded_drive",
    "The motion is a steady sine, which neither decays nor wanders. It is fitted as a frictionless oscillator, but a "
    "drive that was not recorded would look the same, whatever the system. Switch the drive off, and record the "
    "decay.",
)
COLOURED_DECAY = Caution(
    "doubtful_filter",
    "The record rings down, and yet its nonlinear model needs a random force that is not white. Such a force can take "
    "up what the model misses of the decay, as behind a filter in the sensor, and the terms may then be far off. If "
    "the sensor has a filter, name it, as with blocks.high_pass=on. If the force is really coloured, name that block.",
)
PLAIN_OSCILLATOR = Caution(
    "plain_oscillator",
    "The terms that fit best from one sample to the next predict a period ahead worse than a plain damped oscillator "
    "does, so that oscillator is given. It is a summary of the motion, and not its law. Look for the cause with "
    "stochlag inspect.",
)


def tie(chosen: BlockKind, rival: BlockKind | None) -> Caution | None:
    """Return the warning that a rival fits as well as the chosen block. No rival stands for a term in a rate."""
    if rival and (rival.name in chosen.synonyms or chosen.name in rival.synonyms):
        return None
    if rival and len(rival.values) > len(chosen.values):  # then it ties in its plainer form, as a low-pass is a lag
        rival = next((KINDS[name] for name in rival.synonyms if name in rival.excludes), rival)
    noun = rival.noun if rival else "a force that follows a rate, such as a gyroscopic one"
    test = (rival and rival.test) or chosen.test or _FREE_DECAY
    return Caution(
        "ambiguous_block",
        f"The data cannot tell {chosen.noun}, which is taken, from {noun}. {test} Then say which it is, as with "
        f"blocks.{chosen.name}=off.",
    )


def filter_or_distortion(kind: BlockKind) -> Caution:
    """Return the warning that a sensor's filter explains the harmonics as well as the terms or the curve that stay."""
    return Caution(
        "ambiguous_block",
        f"The harmonics of the motion fit as well with {kind.noun}, and the nonlinear terms are then others. "
        f"{kind.test} Or compare with blocks.{kind.name}=on.",
    )


def near_miss(kind: BlockKind) -> Caution:
    """Return the warning that a block nearly paid its price."""
    return Caution(
        "ambiguous_block",
        f"The data hint at {kind.noun}, but too faintly for it to be taken. If it is there, the friction and the "
        f"volatility are off by a few errors. Compare with blocks.{kind.name}=on.",
    )


def feedback(name: str) -> Caution:
    """Return the warning that an input comes from a controller which no block describes."""
    return Caution(
        "feedback",
        f"The input {name} follows the readings, as a controller's does, but it does not fit as one that is held "
        "between samples. The friction may then be biased. Log at the controller's own rate.",
    )


def about_the_filter(tolerant: Hypothesis) -> list[Caution]:
    """Return a warning if a nonlinear model needs a tolerance beside a filter that the search has found.

    That filter is then not quite the true one. And the nonlinear terms depend on the true one: a filter of the force
    leaves the spring's harmonics as they are, and a filter in the sensor weakens them.
    """
    found = undemanded(tolerant, tolerant.view.filters)
    if not (found and tolerant.is_nonlinear):
        return []
    message = (
        f"The model has {KINDS[found[0].kind].noun}, and still needs a tolerance of "
        f"{percent(tolerant.view.tolerance)}. So that may stand in for another filter, such as a low-pass in the "
        "sensor, and the stiffness and the nonlinear terms may then be far off. Give raw data, from a sensor with a "
        "wider bandwidth."
    )
    return [Caution("doubtful_filter", message)]


def unmended(best: Hypothesis, helped: Collection[str]) -> list[Caution]:
    """Return the warnings about the flaws that remain. The blocks that `helped` did not do so enough."""
    if _is_a_steady_sine(best):
        return [STEADY_SINE]
    if best.diagnosis.is_white:
        return [COLOURED_DECAY] if _is_a_decay_under_a_colour(best) else []
    tests, kinds = best.tests, set(helped)
    if tests.tone and tests.tone.strength > BLOCK_PRICES.share_of_the_excess * tests.excess:
        kinds.add("drive")
    return list(dict.fromkeys(filter(None, (KINDS[name].unmended for name in sorted(kinds)))))


def _is_a_decay_under_a_colour(best: Hypothesis) -> bool:
    """Return whether a nonlinear model of a ring-down has a filter of the force, which the search has found.

    A decay's harmonics fade smoothly, so any misfit of theirs looks like a slow force. Under a tolerance,
    `about_the_filter` says so of any filter.
    """
    has_a_colour = any(isinstance(KINDS[block.kind], ForceKind) for block in undemanded(best, best.view.filters))
    return has_a_colour and best.is_a_decay and best.is_nonlinear and not best.view.tolerance


def follows_a_steady_tone(best: Hypothesis) -> bool:
    """Return whether the model's own free motion is all that accounts for a steady tone in the readings."""
    is_driven = best.problem.survey.inputs or best.view.sinusoids
    return bool(best.diagnosis.judged) and not is_driven and best.tests.steady_tone is not None


def _is_a_steady_sine(best: Hypothesis) -> bool:
    """Return whether a linear model's steady tone might as well be a drive's.

    A free oscillator wanders under its random force or decays by its friction, and so one of them is significant.
    """
    fit = best.fit
    telling = [term for term in fit.values if term.part in (Part.VARIANCE, Part.DISSIPATION)]
    is_free = best.diagnosis.is_white and any(fit.values[term] > _SIGNIFICANT * fit.error(term) for term in telling)
    return not best.is_nonlinear and not is_free and follows_a_steady_tone(best)
