"""Whether the data hold an oscillator at all. A model may copy the signatures of a mere tone or noise."""

from collections.abc import Iterator, Sequence

from stochlag.measurement.kind import ForceKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.model import Model, Part, acting_inputs, is_linear
from stochlag.mechanics.number_words import is_in_seconds, pace_words
from stochlag.mechanics.verdict import Check, Grade
from stochlag.signatures.pure_tones import SteadyTone, glide_of
from stochlag.validation.comparison import Comparison

_SIGNIFICANT = 3  # standard errors
_SAME_TONE = 0.01  # of its frequency
_RESONANT = 0.25  # a damping ratio. With more, a peak is less than four times as high as the spectrum below it
_LIKE_A_FILTER = 0.6  # the same, under a white force. Butterworth's filter has 0.71
_FEWEST_PERIODS = 10  # of a record, for a peak to stand out in it
# Beside a spectrum with no peak, each of these says that the model's oscillator is not the data's.
_SIGNS_OF_A_NOISE = {"doubtful_inertia", "noisy_sensor", "plain_oscillator", "residuals_not_white"}


def check_for_an_oscillator(
    model: Model, comparison: Comparison, tone: SteadyTone | None, others: Sequence[Check]
) -> Iterator[Check]:
    """Yield a failed check if the readings are a chirp, a steady tone or a noise. `others` are the verdict's checks.

    A measured input that acts is a known cause, against which any response tells the mechanics. A pump keeps up
    a swing at half of its own frequency, which only an oscillator can make of it.
    """
    if acting_inputs(model) or model.lagrangian.has(model.time):
        return
    is_exact = not model.details.get("tolerance") and all(check.grade == Grade.GOOD for check in others)
    finding, readings = "", comparison.replicas.first_channel
    if not is_exact and (glide := glide_of(readings, comparison.replicas.step)):
        low, high = (pace_words(frequency, is_in_seconds(model), 3) for frequency in glide)
        finding = (
            f"the readings are a tone that glides between {low} and {high} at one amplitude, as no oscillator does"
        )
    elif tone and (_tells_nothing(model, tone) or (tone.is_all and not is_exact)):
        finding = "a drive would give that tone too, whatever the system"
    elif not any(comparison.measured.peaks) and _is_a_noise(model, comparison):
        finding = "the readings have no resonance, so they show no oscillator"
    if finding:
        yield Check("oscillator", Grade.POOR, finding)


def _tells_nothing(model: Model, tone: SteadyTone) -> bool:
    """Return whether nothing in the model tells a steady tone from a drive's.

    A friction or a random force would. So would the harmonics of a nonlinear spring.
    """
    if "unrecorded_drive" in _codes(model) and not _is_listed(model, tone):
        return True
    telling = [term for term in model.terms if term.part in (Part.DISSIPATION, Part.VARIANCE)]
    if any(abs(term.coefficient) > _SIGNIFICANT * term.std_error for term in telling):
        return False
    return is_linear(model)


def _is_a_noise(model: Model, comparison: Comparison) -> bool:
    """Return whether readings with no peak are a noise, and not an oscillator whose peak is hard to see.

    Any smooth spectrum is that of some mass with a heavy friction behind some filter. Only velocities prove a mass.
    """
    found, replicas = modes(model), comparison.replicas
    duration = len(replicas.first_channel) * replicas.step
    is_too_short = found and found[0].frequency * duration < _FEWEST_PERIODS and "short_record" in _codes(model)
    if is_too_short or model.domain.boundary:  # the peaks of a field depend on how that is held
        return False
    has_velocities = model.details.get("estimator", {}).get("name") in ("pooled", "ensemble_mean")
    has_a_filter = any(isinstance(KINDS[block.kind], ForceKind) for block in model.blocks)
    has_a_resonance = any(mode.damping_ratio < (_RESONANT if has_a_filter else _LIKE_A_FILTER) for mode in found)
    return bool(_codes(model) & _SIGNS_OF_A_NOISE) or (is_linear(model) and not (has_a_resonance or has_velocities))


def _is_listed(model: Model, tone: SteadyTone) -> bool:
    """Return whether the model has the tone as a drive, a hum or a line, and not as its own free motion."""
    listed = [block.values["frequency"] for block in model.blocks if "sine" in block.values]
    listed += [line["frequency"] for line in model.details.get("lines", ()) if line["frequency"]]
    return any(abs(frequency / tone.frequency - 1) < _SAME_TONE for frequency in listed)


def _codes(model: Model) -> set[str]:
    return {caution.code for caution in model.warnings}
