"""The verdict: whether a model's own simulations have the signatures of the data.

The command, the API, the workflow and the report all take their grade from `validate`.
"""

from typing import NamedTuple

import numpy as np

from stochlag.compute.threads import one_blas_thread
from stochlag.data.recording import Recording
from stochlag.errors import DivergenceError, StochlagError
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.model import Model
from stochlag.mechanics.pace import is_in_seconds, pace_words, percent
from stochlag.mechanics.verdict import Check, Grade, Verdict
from stochlag.signatures.pure_tones import SteadyTone, dominant_tone
from stochlag.validation import checks
from stochlag.validation.comparison import Comparison
from stochlag.validation.dispersion import Dispersion
from stochlag.validation.oscillator import check_for_an_oscillator
from stochlag.validation.replicas import replicas_of
from stochlag.validation.replicas.runs import FREE, MEASURED, RANDOM

# How the summary names the signatures that were reproduced
_NOUNS = {
    "spectrum": "spectrum",
    "frequency_response": "frequency response",
    "coherence": "frequency response",
    "free_run": "course in time",
    "frequency": "backbone",
    "damping": "backbone",
    "distribution": "distribution",
    "dispersion": "dispersion",
    "volatility": "random force",
}


class Validation(NamedTuple):
    verdict: Verdict
    comparison: Comparison | None  # the curves behind it, unless the model could not be simulated
    dispersion: Dispersion | None = None  # in their place, for a sheet


def validate(model: Model, recording: Recording) -> Validation:
    """Return the verdict on a recording. Its random numbers are seeded, so the same data give the same verdict."""
    with one_blas_thread(), np.errstate(all="ignore"):
        dispersion = Dispersion.of(model, recording) if model.domain == PLANE else None
        comparison, found = (None, list(dispersion.checks(model))) if dispersion else _compared(model, recording)
        tone, doubts = None, [*checks.of_the_potential(model), *checks.of_the_warnings(model)]
        doubts += [*checks.of_the_tolerance(model), *checks.of_a_missing_friction(model)]
        doubts += checks.of_the_near_rival(model)
        if comparison:
            tone = dominant_tone(comparison.replicas.first_channel, comparison.replicas.step)
            found += checks.of_the_signatures(model, comparison)
            found += checks.of_what_is_left_out(comparison.replicas.left_out)
            found += checks.of_the_decay(model, comparison)
            found = [*check_for_an_oscillator(model, comparison, tone, found + doubts), *found]
    found += doubts
    grade = Grade.worst(check.grade for check in found)
    return Validation(Verdict(grade, _summary(model, grade, found, tone), tuple(found)), comparison, dispersion)


def validate_if_possible(model: Model, recording: Recording) -> Validation:
    """Return the same; but where the data do not suit the checks, say so in the verdict, and keep the model."""
    try:
        return validate(model, recording)
    except (StochlagError, np.linalg.LinAlgError) as error:
        check = Check("simulation", Grade.FAIR, f"it could not be checked against these data: {error}")
        summary = f"The model could not be checked against these data: {error}."
        return Validation(Verdict(Grade.FAIR, summary, (check, *checks.of_the_warnings(model))), None)


def _compared(model: Model, recording: Recording) -> tuple[Comparison | None, list[Check]]:
    """Return the signatures side by side, if enough simulations succeed; and the check on those that do not."""
    try:
        replicas = replicas_of(model, recording)
    except DivergenceError as error:
        return None, [Check("simulation", Grade.POOR, str(error))]
    is_lost = replicas.have_run_away()
    found = list(checks.of_the_simulations(is_lost[RANDOM]))
    if any(check.grade == Grade.POOR for check in found):
        return None, found
    is_lost[[MEASURED, FREE]] = False
    if is_lost.any():
        replicas = replicas.only(~is_lost)
    if band := model.details.get("band") or model.details.get("settings", {}).get("band"):  # it describes no more
        replicas = replicas.within(*band)
    return Comparison.of(replicas), found


def _summary(model: Model, grade: Grade, found: list[Check], tone: SteadyTone | None) -> str:
    """Return one sentence, which names the first check that has the verdict's own grade."""
    deciding = next((check.finding for check in found if check.grade == grade), "")
    if grade == Grade.POOR:
        sentence = f"do not use this model: {deciding}"
    elif grade == Grade.FAIR:
        sentence = f"the model has the main motion right, but {deciding}"
    else:
        *others, last = dict.fromkeys(_NOUNS[check.name] for check in found if check.name in _NOUNS)
        nouns = f"{', '.join(others)} and {last}" if others else last
        tolerance = model.details.get("tolerance")
        within = f"its tolerance of {percent(tolerance)}" if tolerance else "chance"
        sentence = f"the model reproduces the data's {nouns}, to within {within}"
    if tone:
        pace = pace_words(tone.frequency, is_in_seconds(model))
        sentence = f"the record is mostly one steady tone, at {pace}; {sentence}"
    return f"{sentence[0].upper()}{sentence[1:]}."
