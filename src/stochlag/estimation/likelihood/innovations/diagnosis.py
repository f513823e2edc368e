"""The statistics of a fit's innovations, and how far those of a true model may be from white."""

from collections.abc import Iterator

import numpy as np

from stochlag.estimation.diagnostics import LEAST_AUTOCORRELATION, Leeway, ResidualStatistics, bins_of
from stochlag.estimation.estimate import Diagnosis
from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.library.candidates import dry_friction
from stochlag.library.operator import Values
from stochlag.mechanics.variation import state_names
from stochlag.preparation.views.view import View
from stochlag.statespace.filter import FilterOutput

# The least autocorrelations that are flaws. A ρ ripples the spectrum by 2ρ, and a resampled one is true to a tenth.
_LEAST_IF_TOLERANT, _LEAST_IF_RESAMPLED = 0.04, 0.05
# The filter rounds off each turn of a dry friction. On 13 simulated records that stuck, the true terms left a
# correlation ratio with the velocity of up to 0.064, and in the long records autocorrelations of up to 0.031.
_DEPENDENCE_IF_RUBBING = 0.1
_CLEAR = 2.0  # standard deviations of an innovation, by which a prediction must stay inside a rail
_FEWEST_CLEAR = 0.25  # of the readings. Where most swings reach a rail, the tests cannot spare so many
_ROUNDED = 1.3  # times the variance of an encoder's rounding


def diagnose(likelihood: Likelihood, values: Values) -> Diagnosis:
    """Return the statistics of each channel's standardized innovations under these values."""
    view, survey, output = likelihood.view, likelihood.operator.survey, likelihood.output(values)
    states = dict(zip(state_names(survey.coordinates), output.states.T, strict=False))
    residuals = {}
    for c, channel in enumerate(view.channels):
        is_counted = output.counted[:, c] & _is_clear_of_rails(likelihood, output, c)
        bins = [bins_of(survey, name, states[name][is_counted]) for name in state_names([channel.coordinate])]
        z = output.standardized[None, is_counted, c]
        is_valid = np.ones(z.shape, dtype=bool)
        residuals[channel.name] = ResidualStatistics.of(z, is_valid, bins) if z.size else ResidualStatistics.empty()
    return Diagnosis(residuals, leeway=_leeway(view, values), excused=frozenset(_exact_encoders(view, output)))


def _leeway(view: View, values: Values) -> Leeway:
    """Return what the filter's own approximations may leave in the residuals of a true model."""
    least = _LEAST_IF_TOLERANT if view.tolerance or view.count("sticking") else LEAST_AUTOCORRELATION
    least = _LEAST_IF_RESAMPLED if view.stretch else least
    rubs = any(dry_friction(name) in values for name in view.survey.coordinates)
    return Leeway(least, _DEPENDENCE_IF_RUBBING * rubs, short_tails=True)


def _is_clear_of_rails(likelihood: Likelihood, output: FilterOutput, c: int) -> np.ndarray:
    """Return where the predictions of channel `c` have been well inside its clipping levels for half a period.

    Near such a rail the high readings are not seen, and the swing back from there starts from a guess. If that would
    leave too few readings, only those near a rail are left out; and if that would too, none.
    """
    view, samples = likelihood.view, likelihood.samples
    is_near = np.zeros(len(output.counted), dtype=bool)
    for rail in view.blocks:
        if (rail.kind, rail.signal) == ("clipping", view.channels[c].name):
            room = rail.values["side"] * (rail.values["level"] - output.predictions[:, c])
            is_near |= room < _CLEAR * np.sqrt(output.variances[:, c])
    if not is_near.any():
        return ~is_near
    elapsed = np.cumsum(samples.stamps["step"])
    last_near = np.maximum.accumulate(np.where(is_near, elapsed, -np.inf))
    choices = elapsed - last_near > np.pi / samples.frequency, ~is_near
    return next((is_clear for is_clear in choices if is_clear.mean() > _FEWEST_CLEAR), np.ones_like(is_near))


def _exact_encoders(view: View, output: FilterOutput) -> Iterator[str]:
    """Yield the encoders that the model follows to within their rounding. What remains of them need not be white."""
    for c, channel in enumerate(view.channels):
        rounding = view.value("steps", channel.name, "size") ** 2 / 12
        if rounding and np.mean(output.innovations[output.counted[:, c], c] ** 2) < _ROUNDED * rounding:
            yield channel.name
