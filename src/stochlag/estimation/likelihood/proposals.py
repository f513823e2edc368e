"""What may improve the likelihood's estimate. Each returns the refitted estimate, or None to leave it as it is.

The proposals of blocks are in `blocks/`.
"""

from dataclasses import replace

import numpy as np

from stochlag.errors import StochlagError
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.estimate import Proposals
from stochlag.estimation.likelihood import starts
from stochlag.estimation.likelihood.blocks.channels import needless_offsets, other_channels
from stochlag.estimation.likelihood.blocks.feedback import controlled_inputs
from stochlag.estimation.likelihood.blocks.search import other_blocks
from stochlag.estimation.likelihood.correlations import correlated_forces
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate, first_fit
from stochlag.estimation.likelihood.forecast import forecast_errors, is_worse
from stochlag.estimation.likelihood.limits import NoInertiaError
from stochlag.estimation.likelihood.substeps import with_shorter_substeps
from stochlag.estimation.selection.couplings import reconsidered
from stochlag.estimation.selection.prices import Prices
from stochlag.estimation.selection.search import TermSearch
from stochlag.library.candidates import additive_noise, kinetic, sensor_of, spring, viscous_friction
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Caution
from stochlag.preparation.views.prepared import middle_of

_FAINT = 0.06  # an autocorrelation that the first fit's few thousand samples would not show
_FORECAST_SAMPLES = 10_000
_SENSOR_BOUND = 0.5  # the sensor's share of an innovation's variance, from which finer samples say no more


def shorter_substeps(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Divide the filter's steps for as long as the data can see their error."""
    better = estimate
    while finer := with_shorter_substeps(better.likelihood, better.fit.values, better.diagnosis.is_white):
        better = better.refitted(finer)
    return None if better is estimate else better


def all_but_outliers(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Fit all samples, but for those that the model shows to be glitches or handling."""
    try:
        better = estimate.without_outliers()
    except NoInertiaError:
        if estimate.gated_out is not None or not estimate.library.is_free:
            raise
        # Terms that suit the middle of the records may run away on the rest.
        plain = first_fit(estimate.search, estimate.spectral_start(estimate.search.library))
        better = replace(estimate, fit=plain).without_outliers()
    return None if better is estimate else better


def other_terms(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Search the library. While the residuals are not white, only terms that matter may join."""
    better = estimate.with_best_terms()
    nominal = better.search
    if not better.diagnosis.is_white and _largest_autocorrelation(better) < _FAINT:
        better = better.completed()

    for _ in range(2):  # the prices are in units of the noise, which new terms may lower
        final = nominal.allowing_for_misfit(better.fit, better.diagnosis.is_white)
        if not final.prices.is_misspecified:
            break
        before, better = better, replace(better, search=final, fit=final.refined(better.fit))
        if better.fit.values.keys() <= before.fit.values.keys():
            break
    has_same_terms = better.fit.values.keys() == estimate.fit.values.keys()
    is_same_search = better.search.prices.is_misspecified == estimate.search.prices.is_misspecified
    return None if has_same_terms and is_same_search else better


def without_a_law(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Take out a term that holds parameters, together with them, if plainer terms do as well at a lower price."""
    search, fit, laws = estimate.search, estimate.fit, estimate.library.laws
    for law in laws.terms:
        if law in fit.values and law not in search.library.kept:
            others = [term for term in laws.terms if term in fit.values and term != law]
            orphans = [inner for inner in laws.held_by([law]) if inner not in laws.held_by(others)]
            held = [symbol(inner.name) for inner in orphans]
            unwanted = {law, *(term for term in search.around(fit).parameters if term.expression.has(*held))}
            fit = min(fit, search.without(fit, unwanted), key=search.cost)
    return None if fit is estimate.fit else replace(estimate, fit=fit)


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
    view, inputs = estimate.view, estimate.problem.survey.inputs
    finest = replace(view, averaged=1)
    if finest.step > view.step / 1.99 or (estimate.diagnosis.is_white and _is_sensor_bound(estimate) and not inputs):
        return None
    # The means may have hidden a sensor's noise that single samples show.
    start = starts.sensors(estimate.prepared, view.channels) | estimate.fit.values
    options = [finest]
    if inputs:  # means cannot tell a hold from a delay of half a sample
        unheld = finest.without(
            block for block in view.blocks if block.signal in inputs and block.kind != "input_noise"
        )
        holds = [BlockRecord("hold", name, {"time": view.survey.steps[name]}) for name in inputs]
        options.append(unheld.adding(hold for hold in holds if not estimate.block_settings.forbids(hold)))
    finer = min(
        (estimate.under(option, start).first_fitted() for option in options), key=lambda trial: trial.fit.misfit
    )
    if not finer.fit.is_usable:
        return None
    finer = finer.completed()
    if not finer.diagnosis.is_white:
        return None
    finer = finer.without_outliers()
    return finer if finer.diagnosis.is_white and _is_white_in_sums(finer, view.averaged) else None


def plain_oscillators(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Fall back on a damped oscillator for each coordinate, if that predicts one period ahead better."""
    if estimate.diagnosis.is_white or "plain oscillators" in estimate.tried:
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
    search = TermSearch(likelihood, library, Prices.nominal(problem))
    from_spectrum = estimate.spectral_start(library)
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
    summary = replace(estimate, search=search, fit=fit, library=library, tried=estimate.tried | {"plain oscillators"})
    return summary.refitted(estimate.likelihood, cautions=(*estimate.cautions, Caution("plain_oscillator", message)))


def _is_sensor_bound(estimate: LikelihoodEstimate) -> bool:
    """Whether the sensors' noise outweighs the force's even in the means, which then hold all that samples do."""
    output = estimate.likelihood.output(estimate.fit.values)
    for c, (channel, window) in enumerate(estimate.view.windows.items()):
        usual = np.median(output.variances[output.counted[:, c], c])
        if window and estimate.fit.values.get(sensor_of(channel.name), 0.0) / window.samples < _SENSOR_BOUND * usual:
            return False
    return True


def _largest_autocorrelation(estimate: LikelihoodEstimate) -> float:
    return max(np.abs(residuals.autocorrelation).max() for residuals in estimate.diagnosis.judged.values())


def _is_white_in_sums(estimate: LikelihoodEstimate, length: int) -> bool:
    """A few lags of single samples span too little of a period to show a slow misfit. Their sums show it."""
    output = estimate.likelihood.output(estimate.fit.values)
    for z, is_counted in zip(output.standardized.T, output.counted.T, strict=True):
        sums = np.add.reduceat(z[is_counted], np.arange(0, is_counted.sum(), length))[None] / np.sqrt(length)
        if not ResidualStatistics.of(sums, sums != 0, [np.zeros(sums.size, dtype=int)] * 2).is_white():
            return False
    return True


PROPOSALS: Proposals = (
    controlled_inputs,
    correlated_forces,
    shorter_substeps,
    all_but_outliers,
    other_blocks,
    other_terms,
    without_a_law,
    every_sample,
    other_couplings,
    other_channels,
    needless_offsets,
    plain_oscillators,
)
