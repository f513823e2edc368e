"""How much each warning weighs against a model."""

from collections.abc import Iterable

from stochlag.mechanics.model import Caution

_MOST_SHOWN = 3
# The weightiest first. Each of these doubts the formulas, so a model that has one is fair at best.
DOUBTS = {
    "sticking": "its sticking is not described",
    "plain_oscillator": "a plain oscillator stands in for its law",
    "too_few_waves": "the motion does not tell tension from bending",
    "doubtful_inertia": "its inertia may be a filter",
    "unrecorded_drive": "a drive that was not recorded may act",
    "doubtful_filter": "a filter is not described",
    "impacts": "the impacts are not described",
    "too_many_peaks": "some peaks are not explained",
    "residuals_not_white": "its residuals are not white",
    "residuals_spectrum": "the spectra hold more than its modes",
    "nonlinear_mode": "a nonlinear mode is given as linear",
    "residuals_depend_on_state": "a term is missing",
    "varies_along_length": "the field is not uniform",
    "not_lagrangian": "some couplings are not reciprocal",
    "channel_delay": "its signals are not in step",
    "feedback": "an input follows the readings",
    "doubtful_velocities": "the velocities are noisy or filtered",
    "doubtful_threshold": "the threshold may have chosen wrong terms",
    "coarse_sampling": "the data are coarse for the motion",
    "warped_circle": "the angle is distorted",
    "not_converged": "its fit did not converge",
    "parameters_not_converged": "the numbers inside a term are not settled",
    "budget_spent": "the search was cut short",
    "realizations_differ": "the runs differ from each other",
    "parts_differ": "a coefficient drifts in time",
    "doubtful_mode": "a mode is doubtful",
    "peak_above_band": "a mode may lie above the band",
    "broad_peak": "a broad peak is not explained",
    "narrow_peak": "a narrow peak may be a mode",
    "faint_peak": "a faint peak may be a mode",
    "residuals_not_gaussian": "its residuals are not Gaussian",
}
# A precise record shows these however small they are. A model with a small tolerance promises nothing of such detail,
# so there the signatures alone decide.
FINE_DETAIL = {
    "residuals_depend_on_state",
    "residuals_not_gaussian",
    "parts_differ",
    "realizations_differ",
    "faint_peak",
    "budget_spent",
}
# These tell of a fault that was dealt with, of the data's limits, or of a choice. They leave the grade as it is.
REMARKS = (
    "short_record",
    "noisy_sensor",
    "many_glitches",
    "vague_length",
    "ambiguous_block",
    "parameters_not_used",
    "unsteady_force",
    "noisy_input",
    "clipped",
    "offset_jump",
    "on_a_curve",
    "unbounded_potential",
    "assumed_mass",
)


def by_weight(cautions: Iterable[Caution]) -> list[Caution]:
    """Return the warnings with the weightiest first. A code of a later release comes last."""
    places = {code: place for place, code in enumerate([*DOUBTS, *REMARKS])}
    return sorted(cautions, key=lambda caution: places.get(caution.code, len(places)))


def weightiest(cautions: Iterable[Caution]) -> tuple[list[Caution], list[Caution]]:
    """Return the few warnings that a reader is shown, with each code once; and all the others."""
    ordered = by_weight(cautions)
    codes = [caution.code for caution in ordered]
    places = sorted(set(map(codes.index, codes)))[:_MOST_SHOWN]
    return [ordered[k] for k in places], [caution for k, caution in enumerate(ordered) if k not in places]
