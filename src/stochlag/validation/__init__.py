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
from stochlag.mechanics.number_words import is_in_seconds, pace_words, percent
from stochlag.mechanics.verdict import Check, Grade, Verdict
from stochlag.preparation.editing import as_fitted_by
from stochlag.signatures.pure_tones import SteadyTone, dominant_tone
from stochlag.validation import checks, model_checks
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


def validate(model: Model, recording: Recording, is_edited: bool = False) -> Validation:
    """Return the verdict on a recording, which is first edited as the model's own was, unless it `is_edited`.

    The random numbers are seeded, so the same data give the same verdict.
    """
    with one_blas_thread(), np.errstate(all="ignore"):
        comparison = dispersion = tone = None
        if model.domain == PLANE:
            dispersion = Dispersion.of(model, recording)
            found = list(dispersion.checks(model))
        else:
            comparison, found = _compare(model, recording if is_edited else as_fitted_by(model, recording))
        doubts = list(model_checks.doubts_about(model))
        if comparison:
            tone = dominant_tone(comparison.replicas.first_channel, comparison.replicas.step)
            found += checks.of_the_replicas(model, comparison)
            found = [*check_for_an_oscillator(model, comparison, tone, found + doubts), *found]
    found += doubts
    grade = Grade.worst(check.grade for check in found)
    return Validation(Verdict(grade, _summary(model, grade, found, tone), tuple(found)), comparison, dispersion)


def validate_if_possible(model: Model, recording: Recording, is_edited: bool = False) -> Validation:
    """Return the same; but where the data do not suit the checks, say so in the verdict, and keep the model."""
    try:
        return validate(model, recording, is_edited)
    except (StochlagError, np.linalg.LinAlgError) as error:
        check = Check("simulation", Grade.FAIR, f"it could not be checked against these data: {error}")
        summary = f"The model could not be checked against these data: {error}."
        return Validation(Verdict(Grade.FAIR, summary, (check, *model_checks.of_the_warnings(model))), None)


def _compare(model: Model, edited: Recording) -> tuple[Comparison | None, list[Check]]:
    """Return the signatures side by side, if enough simulations succeed; and the check on those that do not."""
    try:
        replicas = replicas_of(model, edited)
    except DivergenceError as error:
        return None, [Check("simulation", Grade.POOR, str(error))]
    is_lost = replicas.have_run_away()
    found = list(checks.of_the_simulations(is_lost[RANDOM]))
    if any(check.grade == Grade.POOR for check in found):
        return None, found
    is_lost[[MEASURED, FREE]] = False
    if is_lost.any():
        replicas = replicas.only(~is_lost)
    band = model.details.get("band") or model.details.get("settings", {}).get("band")
    if band:  # the model says nothing of other frequencies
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
