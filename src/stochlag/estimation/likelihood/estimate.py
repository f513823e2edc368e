"""The likelihood's estimate: how it starts, and how it becomes a model."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.estimate import Diagnosis
from stochlag.estimation.fitting import Fit, fitted
from stochlag.estimation.likelihood import limits, starts
from stochlag.estimation.likelihood.bias import without_bias
from stochlag.estimation.likelihood.blocks import Assembly
from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.estimation.likelihood.observing import middle_of, observe
from stochlag.estimation.likelihood.substeps import RADIANS_A_SUBSTEP, longest_step_for
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import Found, rough_lagrangian
from stochlag.estimation.selection.outcome import model_of
from stochlag.estimation.selection.prices import Prices
from stochlag.estimation.selection.search import Search
from stochlag.library.candidates import FEW, REDUNDANT, Candidate
from stochlag.library.library import Library
from stochlag.library.operator import Values
from stochlag.library.statistics import Statistics
from stochlag.mechanics.model import Caution, Model, Part
from stochlag.statespace.filter import new_trace, run_filter
from stochlag.statespace.observations import Observations

_FIRST_STAMPS, _FIRST_RADIANS = 4000, 200  # the first fit takes the more of these two
_CLEAR = 0.05  # of the motion's variance: with less sensor noise, smoothed states are a safe start
_FAR_OFF = 4.0  # the innovations' mean square at which a start's noise is raised before any fit
# The share of a state's variance that the filter may leave unknown, for frozen gains to give the error bars.
# The information errs by about that share, and an error bar by half of it.
_WELL_KNOWN = 0.03


@dataclass(frozen=True, eq=False)
class LikelihoodEstimate:
    problem: Problem
    recording: Recording
    rough: Found | None  # what the regression made of smoothed states
    screened: Observations  # all samples but for the faults that show without a model
    screened_out: Counter[str]  # the counts of those
    search: Search
    fit: Fit
    gated_out: Counter[str] | None = None  # what a model has left out; None while it is fitted to the middle alone
    cautions: tuple[Caution, ...] = ()

    @classmethod
    def started(cls, problem: Problem, statistics: Statistics, recording: Recording) -> Self:
        """A first fit, to the middle of the records."""
        survey = problem.survey
        try:
            rough = rough_lagrangian(problem, statistics)
        except StochlagError:
            rough = None
        library = _workable(problem, rough)
        screened, screened_out = observe(recording, survey, survey.averaged)
        assembly = Assembly(problem.operator, library, survey.averaged)
        likelihood = Likelihood(assembly, first_samples(screened), RADIANS_A_SUBSTEP / (1.3 * survey.highest_frequency))
        search = Search(likelihood, library, Prices.nominal(problem))

        fits = [first_fit(search, starts.from_smoothed_states(problem, library, rough))] if rough else []
        is_clear = all(survey.sensor[name] < _CLEAR * survey.spread[name] ** 2 for name in survey.coordinates)
        if not (is_clear and fits and fits[0].is_usable):
            fits.append(first_fit(search, starts.plain_oscillators(problem, library, screened)))
        fit = min(fits, key=lambda fit: fit.misfit + sum(map(search.prices.of, fit.values)))
        if not fit.is_usable:
            raise limits.NoInertiaError(survey.coordinates)

        estimate = cls(problem, recording, rough, screened, screened_out, search, fit)
        longest_step = longest_step_for(problem.operator, fit.values, screened.sampling_step)
        estimate = estimate.refitted(replace(likelihood, longest_step=longest_step))
        limits.check_not_overdamped(estimate.likelihood, estimate.fit)
        return estimate.completed()

    @property
    def likelihood(self) -> Likelihood:
        assert isinstance(self.search.objective, Likelihood)
        return self.search.objective

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return self.likelihood.diagnosis(self.fit.values)

    def refitted(self, likelihood: Likelihood, **changes: Any) -> Self:
        """The same terms under another likelihood."""
        search = Search(likelihood, self.search.library, self.search.prices)
        fit = search.fit(self.fit.values)
        if not fit.is_usable:
            raise limits.NoInertiaError(self.problem.survey.coordinates)
        return replace(self, search=search, fit=fit, **changes)

    def completed(self) -> Self:
        """A small term, or one of the noise, may be all that is missing. It stays if it makes the residuals white."""
        if self.diagnosis.is_white:
            return self
        better = replace(self, fit=self.search.refined(self.fit, rounds=3))
        return better if better.diagnosis.is_white else self

    def model(self) -> Model:
        likelihood, fit = self.likelihood, self._last_fit()
        limits.check_inertia(likelihood, fit, self.problem.penalty)

        averaged, gated_out = likelihood.assembly.averaged, self.gated_out or Counter()
        reasons = ("held", "glitches", "handled")
        left_out = {reason: self.screened_out[reason] + averaged * gated_out[reason] for reason in reasons}
        readings = averaged * self.screened.stamps["readings"].size
        cautions = [*limits.sampling_cautions(likelihood, fit), *limits.glitch_cautions(left_out, readings)]
        model = model_of(self.search, fit, explored=self.fit)
        details = {**model.details, "left_out": left_out, "samples_to_a_mean": averaged}
        return replace(model, warnings=(*self.cautions, *cautions, *model.warnings), details=details)

    def _last_fit(self) -> Fit:
        """The fit without the shortcuts that a noisy sensor makes felt. They matter only where the model holds."""
        likelihood, fit = self.likelihood, self.fit
        if not self.diagnosis.is_white:
            return fit
        if self._unknown_share() > _WELL_KNOWN:
            exact_likelihood = replace(likelihood, is_exact=True)
            exact = replace(self.search, objective=exact_likelihood).fit(fit.values)
            if exact.is_usable and exact.values.keys() == fit.values.keys():
                likelihood, fit = exact_likelihood, exact
        return without_bias(likelihood, fit)

    def _unknown_share(self) -> float:
        """The largest share of a position's or velocity's variance that remains after the readings."""
        tables, stamps = self.likelihood.tables(self.fit.values), self.likelihood.grid.stamps[:500]
        trace = new_trace(tables, len(stamps))
        run_filter(tables, stamps, trace)
        size = stamps["guess"].shape[1]
        remaining = np.median(np.einsum("tii->ti", trace["covariance"][stamps["is_sample"]]), axis=0)[:size]
        names = self.likelihood.assembly.state_space(self.fit.values).equations.states[:size]
        return float(np.max(remaining / np.square([self.screened.scales[name] for name in names])))


def first_samples(samples: Observations) -> Observations:
    """Enough from the middle of the records for a first fit."""
    return middle_of(samples, max(_FIRST_STAMPS, int(_FIRST_RADIANS / (samples.frequency * samples.sampling_step))))


def first_fit(search: Search, start: Values) -> Fit:
    """The noise and the friction settle first: while they are far off, the likelihood says little of the rest."""
    likelihood = search.objective
    assert isinstance(likelihood, Likelihood)
    for _ in range(6):
        levels = {name: residuals.mean_square for name, residuals in likelihood.diagnosis(start).residuals.items()}
        if not _FAR_OFF < max(levels.values()) < np.inf:
            break
        variances = [term for term in start if term.part == Part.VARIANCE]
        start = start | {term: start[term] * max(levels[str(term.coordinate)], 1) for term in variances}
    forces = {term: value for term, value in start.items() if term.part in (Part.LAGRANGIAN, Part.FORCING)}
    return search.fit(fitted(likelihood, start, fixed=forces).values)


def _workable(problem: Problem, rough: Found | None) -> Library:
    """Masses may not depend on velocities here; and among many coordinates, distant ones couple only linearly."""
    operator, library = problem.operator, problem.library

    def has_mass_of_velocity(term: Candidate) -> bool:
        shares = operator.shares(term, {}).values() if term.moves else ()
        monomials = [monomial for share in shares for entry in operator.masses(share).values() for monomial in entry]
        return any(not operator.algebra.symbols(monomial).isdisjoint(operator.velocities) for monomial in monomials)

    for term in filter(has_mass_of_velocity, library.kept):
        raise StochlagError(
            f"from positions alone a mass cannot depend on a velocity, as in {term.expression}; leave it out"
        )
    links = {operator.touched(term) for equation in (rough.equations if rough else []) for term in equation}
    springs = {shape for a, b in combinations(operator.positions, 2) for shape in ((a - b) ** 2, a * b)}

    def is_near(term: Candidate) -> bool:
        if len(operator.positions) <= FEW or len(operator.touched(term)) == 1 or operator.touched(term) in links:
            return True
        return term.expression in springs and term.surcharge < REDUNDANT

    return library.where(lambda term: is_near(term) and not has_mass_of_velocity(term))
