"""What may improve the likelihood's estimate. Each returns the refitted estimate, or None to leave it as it is.

A block that the data may call for is proposed here, and assembled in `blocks.py`.
"""

from dataclasses import replace

import numpy as np

from stochlag.data.screening import despiked, sensor_variance
from stochlag.errors import StochlagError
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.estimate import Proposals
from stochlag.estimation.likelihood import starts
from stochlag.estimation.likelihood.blocks import Assembly
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate, first_fit, first_samples
from stochlag.estimation.likelihood.forecast import forecast_errors, is_worse
from stochlag.estimation.likelihood.gating import gated
from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.estimation.likelihood.observing import middle_of, observe
from stochlag.estimation.likelihood.substeps import with_shorter_substeps
from stochlag.estimation.selection.couplings import reconsidered
from stochlag.estimation.selection.prices import Prices
from stochlag.estimation.selection.search import Search
from stochlag.library.candidates import additive_noise, kinetic, sensor_of, spring, viscous_friction
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Caution

_FAINT = 0.06  # an autocorrelation that the first fit's few thousand samples would not show
_FORECAST_SAMPLES = 10_000
_SAME_LOSSES = 0.1  # the change in the number of samples left out that is not worth a refit
_SENSOR_BOUND = 0.5  # the sensor's share of an innovation's variance, from which finer samples say no more


def shorter_substeps(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Divide the filter's steps for as long as the data can see their error."""
    better = estimate
    while finer := with_shorter_substeps(better.likelihood, better.fit.values, better.diagnosis.is_white):
        better = better.refitted(finer)
    return None if better is estimate else better


def all_but_outliers(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Fit all samples, but for those that the model shows to be glitches or handling."""
    whole = replace(estimate.likelihood, samples=estimate.screened)
    samples, lost = gated(whole.tables(estimate.fit.values), whole.grid, whole.samples)
    before = estimate.gated_out
    if before is not None and abs(lost.total() - before.total()) <= _SAME_LOSSES * before.total():
        return None
    return estimate.refitted(replace(whole, samples=samples), gated_out=lost)


def other_terms(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Search the library. While the residuals are not white, only terms that matter may join."""
    prices = replace(Prices.nominal(estimate.problem), is_lagrangian=estimate.search.prices.is_lagrangian)
    nominal = replace(estimate.search, prices=prices)
    better = replace(estimate, search=nominal)
    if not estimate.diagnosis.is_white:
        wary = nominal.allowing_for_misfit(better.fit, is_white=False, is_early=True)
        better = replace(better, fit=wary.refined(better.fit))
    if better.diagnosis.is_white:
        better = replace(better, fit=nominal.refined(better.fit))
    elif max(np.abs(each.autocorrelation).max() for each in better.diagnosis.residuals.values()) < _FAINT:
        better = better.completed()

    final = nominal.allowing_for_misfit(better.fit, better.diagnosis.is_white)
    if final.prices.is_misspecified:
        better = replace(better, search=final, fit=final.refined(better.fit))
    has_same_terms = better.fit.values.keys() == estimate.fit.values.keys()
    is_same_search = final.prices.is_misspecified == estimate.search.prices.is_misspecified
    return None if has_same_terms and is_same_search else better


def other_couplings(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Try coupled masses, and couplings that no Lagrangian has."""
    if not estimate.search.prices.is_lagrangian:
        return None
    rough, names = estimate.rough, estimate.problem.survey.coordinates
    equations = rough.equations if rough else [{kinetic(name): 0.5} for name in names]
    search, fit = reconsidered(estimate.search, estimate.fit, equations, rough.origin if rough else {})
    return None if fit is estimate.fit else replace(estimate, search=search, fit=fit)


def every_sample(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Read the samples one by one in place of their means, if they say more and the model holds for them too."""
    problem, averaged = estimate.problem, estimate.likelihood.assembly.averaged
    if averaged == 1 or (estimate.diagnosis.is_white and _is_sensor_bound(estimate)):
        return None
    screened, screened_out = observe(estimate.recording, problem.survey, 1)
    assembly = Assembly(problem.operator, estimate.search.library, 1)
    likelihood = Likelihood(assembly, first_samples(screened), estimate.likelihood.longest_step)
    search = Search(likelihood, estimate.search.library, Prices.nominal(problem))
    # The means may have hidden a sensor's noise that single samples show.
    batch = estimate.recording.loaders[0]().part(slice(0, 1), slice(0, 10_000))
    sensors = {
        sensor_of(name): sensor_variance(batch.time, despiked(batch.time, batch.signals[name]))
        for name in problem.survey.coordinates
    }
    fit = first_fit(search, sensors | estimate.fit.values)
    if not fit.is_usable:
        return None
    finer = LikelihoodEstimate(problem, estimate.recording, estimate.rough, screened, screened_out, search, fit)
    finer = finer.completed()
    if not finer.diagnosis.is_white:
        return None
    finer = all_but_outliers(finer) or finer
    return finer if finer.diagnosis.is_white and _is_white_in_sums(finer, averaged) else None


def plain_oscillators(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Fall back on a damped oscillator for each coordinate, if that predicts one period ahead better."""
    if estimate.diagnosis.is_white or estimate.cautions:
        return None
    problem = estimate.problem
    likelihood = replace(estimate.likelihood, samples=middle_of(estimate.likelihood.samples, _FORECAST_SAMPLES))
    names = problem.survey.coordinates
    plain = {make(name) for name in names for make in (spring, viscous_friction, additive_noise)}
    inputs = set(map(symbol, problem.survey.inputs))
    plain_drives = {term for term in estimate.search.library.motion if term.expression in inputs}
    library = estimate.search.library.where(lambda term: term in plain | plain_drives)
    if not (library.is_free and plain <= set(library.candidates)):
        return None  # the user has chosen the terms
    search = Search(likelihood, library, Prices.nominal(problem))
    from_spectrum = starts.plain_oscillators(problem, library, estimate.screened)
    fit = first_fit(search, from_spectrum | dict.fromkeys(plain_drives, 0.0))

    ours, spectral, fitted = (
        forecast_errors(likelihood.tables(values), likelihood.grid)
        for values in (estimate.fit.values, from_spectrum, fit.values)
    )
    if not (is_worse(ours, spectral) or (fit.is_usable and is_worse(ours, fitted))):
        return None
    if not fit.is_usable or is_worse(fitted, spectral):
        raise StochlagError(
            "no model that was fitted predicts one period ahead as well as the peak of the spectrum does; the sensor "
            "or the force is far from white, so look at the record, and cut out what is no free motion"
        )
    message = (
        "The terms that fit best from one sample to the next predict a period ahead worse than a plain damped "
        "oscillator does, so that oscillator is given. It is a summary of the motion, and not its law. Look for "
        "impacts, a drive or a filter."
    )
    summary = replace(estimate, search=search, fit=fit, cautions=(Caution("plain_oscillator", message),))
    return summary.refitted(estimate.likelihood)


def _is_sensor_bound(estimate: LikelihoodEstimate) -> bool:
    """Whether the sensors' noise outweighs the force's even in the means, which then hold all that samples do."""
    output, averaged = estimate.likelihood.output(estimate.fit.values), estimate.likelihood.assembly.averaged
    for i, name in enumerate(estimate.problem.survey.coordinates):
        usual = np.median(output.variances[output.counted[:, i], i])
        if estimate.fit.values.get(sensor_of(name), 0.0) / averaged < _SENSOR_BOUND * usual:
            return False
    return True


def _is_white_in_sums(estimate: LikelihoodEstimate, length: int) -> bool:
    """A few lags of single samples span too little of a period to show a slow misfit. Their sums show it."""
    z = estimate.likelihood.output(estimate.fit.values).standardized
    sums = np.add.reduceat(z, np.arange(0, len(z), length)).T / np.sqrt(length)
    no_bins = [np.zeros(sums.shape[1], dtype=int)] * 2
    return all(ResidualStatistics.of(row[None], row[None] != 0, no_bins).is_white() for row in sums)


PROPOSALS: Proposals = (
    shorter_substeps,
    all_but_outliers,
    other_terms,
    every_sample,
    other_couplings,
    plain_oscillators,
)
