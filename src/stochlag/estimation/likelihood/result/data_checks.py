"""The checks of the data that need a fit: the `check_…` functions refuse them, and the others warn."""

from collections.abc import Iterator, Mapping

import numpy as np

from stochlag.errors import NoInertiaError, StochlagError
from stochlag.estimation.fitting import Fit
from stochlag.estimation.likelihood.gating import MANY_GLITCHES
from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.mechanics.model import Caution, Part

# docs/studies.md has the sweeps from which these three come.
_NOISY = 0.25  # of the motion's spread
_COARSE, _TOO_COARSE = 4.5, 2.8  # samples a period
# The decay in a step at which the velocity is forgotten; and the same where the friction is too vague to tell.
_FORGOTTEN, _PERHAPS_FORGOTTEN = 1.5, 0.05
_FILTER_LIKE = 0.6  # a damping ratio. Butterworth's filter has 0.71, and Bessel's 0.87
_LEAST_DECAY = 1e-3  # in a step; a free mass has none


def check_not_overdamped(likelihood: Likelihood, fit: Fit) -> None:
    """Refuse a velocity that is plainly forgotten within a step. The filter's substeps could not follow it."""
    turn, decay = _fastest_mode(likelihood, fit)
    if decay > max(turn, _FORGOTTEN):
        raise NoInertiaError(likelihood.operator.survey.coordinates)


def check_inertia(likelihood: Likelihood, fit: Fit, penalty: float) -> None:
    """Refuse a velocity that is or may be forgotten within a step, and readings that white noise explains as well."""
    check_not_overdamped(likelihood, fit)
    turn, decay = _fastest_mode(likelihood, fit)
    frictions = [term for term in fit.free if term.part == Part.DISSIPATION]
    is_vague = bool(frictions) and all(fit.error(term) > abs(fit.values[term]) / 4 for term in frictions)
    is_creep = is_vague and decay > max(turn, _PERHAPS_FORGOTTEN)

    # As white noise, n readings have the misfit n (1 + ln variance).
    output = likelihood.output(fit.values)
    readings = np.where(output.counted, likelihood.samples.stamps["readings"], np.nan)
    misfit_as_noise = np.sum(output.counted.sum(axis=0) * (1 + np.log(np.nanvar(readings, axis=0))))
    if is_creep or misfit_as_noise - output.misfit < 3 * penalty:  # a spring, a damper and a force
        raise NoInertiaError(likelihood.operator.survey.coordinates)


def inertia_cautions(likelihood: Likelihood, fit: Fit) -> Iterator[Caution]:
    """Yield a warning if the motion has no resonance. A massless one behind a low-pass filter has such a spectrum."""
    if _is_like_a_filter(likelihood, fit) and not likelihood.operator.survey.inputs:
        yield Caution(
            "doubtful_inertia",
            f"The motion has no resonance: its damping ratio is above {_FILTER_LIKE}. So what looks like its inertia "
            "may be a filter in the sensor or the digitizer. Then there is no mass, and only the ratio of the "
            "stiffness to the friction is real. Record with a wider bandwidth: a true mass stays as it is.",
        )


def check_sampling(likelihood: Likelihood, fit: Fit) -> None:
    """Refuse data that have too few samples to a period."""
    if (samples := _samples_a_period(likelihood, fit)) < _TOO_COARSE:
        raise StochlagError(
            f"the data are too coarse for their oscillation, at {samples:.1f} samples a period; record six or more"
        )


def sampling_cautions(likelihood: Likelihood, fit: Fit, sensor_noise: Mapping[str, float]) -> Iterator[Caution]:
    """Yield a warning if a sensor is noisy, and one if a period has few samples."""
    totals = np.nanvar(likelihood.samples.stamps["readings"], axis=0)
    for (channel, window), total in zip(likelihood.view.windows.items(), totals, strict=True):
        name, sensor = channel.name, sensor_noise.get(channel.name, 0.0) ** 2
        motion = max(total - sensor / (window.samples if window else 1), 0.0)
        if sensor > _NOISY**2 * motion and channel in likelihood.operator.survey.rough_positions.channels:
            share = np.sqrt(sensor / (sensor + motion))
            yield Caution(
                "noisy_sensor",
                f"The sensor's noise is {share:.0%} of the spread of {name}, so nonlinear terms may be missed or "
                "biased, beyond their error bars. Record larger motions.",
            )
            break
    if (samples := _samples_a_period(likelihood, fit)) < _COARSE:
        yield Caution(
            "coarse_sampling",
            f"The data are coarse for their oscillation, at {samples:.1f} samples a period, so nonlinear terms may be "
            "wrong or missed, and the frequency may be an alias. Record six samples a period or more.",
        )


def glitch_cautions(glitches: int, readings: int) -> Iterator[Caution]:
    """Yield a warning if many of the readings were left out as glitches."""
    if glitches > MANY_GLITCHES * readings:
        yield Caution(
            "many_glitches",
            f"{glitches / readings:.0%} of the samples were left out as glitches. If they are real "
            "motion, such as impacts, the model does not describe it. Look at the record with stochlag inspect.",
        )


def _is_like_a_filter(likelihood: Likelihood, fit: Fit) -> bool:
    """Return whether the fastest mode is damped as strongly as a low-pass filter is."""
    turn, decay = _fastest_mode(likelihood, fit)
    # On a hilltop a mode decays too, but not by friction.
    friction = -np.median(np.trace(likelihood.operator.jacobians(fit.values), axis1=1, axis2=2))
    decay = min(decay, friction * likelihood.samples.sampling_step)
    return bool(decay > max(_FILTER_LIKE * np.hypot(turn, decay), _LEAST_DECAY))


def _samples_a_period(likelihood: Likelihood, fit: Fit) -> float:
    turn, _ = _fastest_mode(likelihood, fit)
    return 2 * np.pi / max(turn, 1e-9)


def _fastest_mode(likelihood: Likelihood, fit: Fit) -> tuple[float, float]:
    """Return the angle by which the fastest mode turns in one step, and its decay, as medians over the states."""
    rates = np.linalg.eigvals(likelihood.operator.jacobians(fit.values)) * likelihood.samples.sampling_step
    fastest = rates[np.arange(len(rates)), np.abs(rates).argmax(axis=1)]
    return float(np.median(np.abs(fastest.imag))), float(np.median(-fastest.real))
