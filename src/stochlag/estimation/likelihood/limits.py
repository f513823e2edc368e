"""What a fit to positions shows about the data: those it must refuse, and those it warns of."""

from collections.abc import Iterator, Mapping

import numpy as np

from stochlag.errors import NoInertiaError, StochlagError
from stochlag.estimation.fitting import Fit
from stochlag.estimation.likelihood.gating import MANY
from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.mechanics.model import Caution, Part

# docs/studies.md has the sweeps from which these three come.
_NOISY = 0.25  # of the motion's spread
_COARSE, _TOO_COARSE = 4.5, 2.8  # samples a period
# The decay in a step at which the velocity is forgotten; and the same where the friction is too vague to tell.
_FORGOTTEN, _PERHAPS_FORGOTTEN = 1.5, 0.05
_FILTER_LIKE = 0.6  # a damping ratio. Butterworth's filter has 0.71, and Bessel's 0.87
_LEAST_DECAY = 1e-3  # in a step; a free mass has none


LOSSES = ("held", "glitches", "handled")  # the reasons for which samples are left out


def check_not_overdamped(likelihood: Likelihood, fit: Fit) -> None:
    """Refuse a velocity that is plainly forgotten within a step. The filter's substeps could not follow it."""
    turn, decay = _fastest_mode(likelihood, fit)
    if decay > max(turn, _FORGOTTEN):
        raise NoInertiaError(likelihood.operator.survey.coordinates)


def check_inertia(likelihood: Likelihood, fit: Fit, penalty: float) -> None:
    """Refuse also a velocity that may be forgotten, and readings that white noise explains as well."""
    check_not_overdamped(likelihood, fit)
    turn, decay = _fastest_mode(likelihood, fit)
    frictions = [term for term in fit.free if term.part == Part.DISSIPATION]
    is_vague = bool(frictions) and all(fit.error(term) > abs(fit.values[term]) / 4 for term in frictions)
    is_creep = is_vague and decay > max(turn, _PERHAPS_FORGOTTEN)

    output = likelihood.output(fit.values)
    readings = np.where(output.counted, likelihood.samples.stamps["readings"], np.nan)
    misfit_as_noise = np.sum(output.counted.sum(axis=0) * (1 + np.log(np.nanvar(readings, axis=0))))
    if is_creep or misfit_as_noise - output.misfit < 3 * penalty:  # a spring, a damper and a force
        raise NoInertiaError(likelihood.operator.survey.coordinates)


def _is_like_a_filter(likelihood: Likelihood, fit: Fit) -> bool:
    turn, decay = _fastest_mode(likelihood, fit)
    # On a hilltop a mode decays too, but not by friction.
    friction = -np.median(np.trace(likelihood.operator.jacobians(fit.values), axis1=1, axis2=2))
    decay = min(decay, friction * likelihood.samples.sampling_step)
    return bool(decay > max(_FILTER_LIKE * np.hypot(turn, decay), _LEAST_DECAY))


def inertia_cautions(likelihood: Likelihood, fit: Fit) -> Iterator[Caution]:
    """A motion without a resonance has the spectrum of a massless one behind a low-pass filter."""
    if _is_like_a_filter(likelihood, fit) and not likelihood.operator.survey.inputs:
        yield Caution(
            "doubtful_inertia",
            f"The motion has no resonance: its damping ratio is above {_FILTER_LIKE}. So what looks like its inertia "
            "may be a filter in the sensor or the digitizer. Then there is no mass, and only the ratio of the "
            "stiffness to the friction is real. Record with a wider bandwidth: a true mass stays as it is.",
        )


def sampling_cautions(likelihood: Likelihood, fit: Fit, sensor_noise: Mapping[str, float]) -> Iterator[Caution]:
    turn, _ = _fastest_mode(likelihood, fit)
    samples = 2 * np.pi / max(turn, 1e-9)
    if samples < _TOO_COARSE:
        raise StochlagError(
            f"the data are too coarse for their oscillation, at {samples:.1f} samples a period; record six or more"
        )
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
    if samples < _COARSE:
        yield Caution(
            "coarse_sampling",
            f"The data are coarse for their oscillation, at {samples:.1f} samples a period, so nonlinear terms may be "
            "wrong or missed, and the frequency may be an alias. Record six samples a period or more.",
        )


def glitch_cautions(left_out: Mapping[str, int], readings: int) -> Iterator[Caution]:
    if left_out["glitches"] > MANY * readings:
        yield Caution(
            "many_glitches",
            f"{left_out['glitches'] / readings:.0%} of the samples were left out as glitches. If they are real "
            "motion, such as impacts, the model does not describe it. Look at the record with stochlag inspect.",
        )


def _fastest_mode(likelihood: Likelihood, fit: Fit) -> tuple[float, float]:
    """Its angle and its decay in one step, at the usual state."""
    rates = np.linalg.eigvals(likelihood.operator.jacobians(fit.values)) * likelihood.samples.sampling_step
    fastest = rates[np.arange(len(rates)), np.abs(rates).argmax(axis=1)]
    return float(np.median(np.abs(fastest.imag))), float(np.median(-fastest.real))
