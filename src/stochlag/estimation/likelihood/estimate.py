"""The likelihood's estimate: how it starts, how it is refitted, and how it becomes a model."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stochlag.data.clocks import clock_of
from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.columns.statistics import Statistics
from stochlag.estimation.estimate import Diagnosis
from stochlag.estimation.fitting import Fit, fitted
from stochlag.estimation.likelihood import libraries, limits, starts
from stochlag.estimation.likelihood.assembly import Assembly
from stochlag.estimation.likelihood.convergence import parameter_cautions
from stochlag.estimation.likelihood.findings import Timing, model_with_blocks
from stochlag.estimation.likelihood.gating import gated
from stochlag.estimation.likelihood.last_fit import last_fit
from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.estimation.likelihood.starts import first_view
from stochlag.estimation.likelihood.substeps import RADIANS_A_SUBSTEP, longest_step_for
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import Found, rough_lagrangian
from stochlag.estimation.selection.prices import Prices
from stochlag.estimation.selection.search import MOST_ROUNDS, TermSearch
from stochlag.library.candidates import Candidate
from stochlag.library.library import Library
from stochlag.library.operator import Values
from stochlag.mechanics.model import Caution, Model, Part
from stochlag.preparation.views.block_settings import BlockSettings
from stochlag.preparation.views.prepared import PreparedData, middle_of
from stochlag.preparation.views.view import View
from stochlag.statespace.observations import Observations

_FIRST_STAMPS, _FIRST_RADIANS = 4000, 200  # the first fit takes the more of these two
_CLEAR = 0.05  # of the motion's variance: with less sensor noise, smoothed states are a safe start
_FAR_OFF = 4.0  # the innovations' mean square at which a start's noise is raised before any fit
_MODEST = 1.75  # times the values of a fit: nearly as many again are no small addition
_LOOSE = 2.0  # atanh ρ. Under a tighter correlation, a start that is a little off fits very badly
_FINEST_TIME = 0.25  # of a step: a block that is quicker than this is not worth the substeps that it needs


@dataclass(frozen=True, eq=False)
class LikelihoodEstimate:
    problem: Problem
    recording: Recording
    rough: Found | None  # what the regression made of smoothed states
    library: Library  # before a view has narrowed it
    prepared: PreparedData
    screened: Observations  # all of the prepared's samples, under the present view
    search: TermSearch
    fit: Fit
    gated_out: Counter[str] | None = None  # what a model has left out; None while it is fitted to the middle alone
    cautions: tuple[Caution, ...] = ()
    timings: tuple[Timing, ...] = ()  # the errors of delays and exposures, which are fitted apart
    tried: frozenset[str] = field(default_factory=frozenset)  # the costly proposals that need no second turn
    rival: "LikelihoodEstimate | None" = None  # a start with a law, which waits for the blocks to be found

    @classmethod
    def started(cls, problem: Problem, statistics: Statistics, recording: Recording) -> Self:
        """A first fit, to the middle of the records."""
        survey = problem.survey
        try:
            rough = rough_lagrangian(problem, statistics)
        except StochlagError:
            rough = None
        view = first_view(survey, BlockSettings.of(problem.settings, recording))
        prepared, whole_library = PreparedData.of(recording, view), libraries.workable(problem, rough)
        screened, library = prepared.observations(view), libraries.under(view, whole_library, {})
        assembly = Assembly(problem.operator, library, view)
        likelihood = Likelihood(assembly, first_samples(screened), RADIANS_A_SUBSTEP / (1.3 * survey.highest_frequency))
        search = TermSearch(likelihood, library, Prices.nominal(problem))

        common = starts.instruments(prepared, view) | starts.laws(library)
        fits = [first_fit(search, common | starts.from_smoothed_states(problem, library, rough))] if rough else []
        is_clear = all(survey.sensor[name] < _CLEAR * survey.spread[name] ** 2 for name in survey.coordinates)
        if not (is_clear and fits and fits[0].is_usable and not view.anchored):
            fits.append(first_fit(search, common | starts.plain_oscillators(problem, library, screened)))
        fit = min(fits, key=lambda fit: fit.misfit + sum(map(search.prices.of, fit.values)))
        if not fit.is_usable:
            raise limits.NoInertiaError(survey.coordinates)

        estimate = cls(problem, recording, rough, whole_library, prepared, screened, search, fit)
        longest_step = longest_step_for(problem.operator, fit.values, screened.sampling_step)
        estimate = estimate.refitted(replace(likelihood, longest_step=longest_step))
        limits.check_not_overdamped(estimate.likelihood, estimate.fit)
        return estimate.completed()

    @property
    def likelihood(self) -> Likelihood:
        assert isinstance(self.search.objective, Likelihood)
        return self.search.objective

    @property
    def view(self) -> View:
        return self.likelihood.view

    @cached_property
    def block_settings(self) -> BlockSettings:
        return BlockSettings.of(self.problem.settings, self.recording)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return self.likelihood.diagnosis(self.fit.values)

    def refitted(self, likelihood: Likelihood, **changes: Any) -> Self:
        """The same terms under another likelihood."""
        search = TermSearch(likelihood, self.search.library, self.search.prices)
        fit = search.fit(self.fit.values)
        if not fit.is_usable:
            raise limits.NoInertiaError(self.problem.survey.coordinates)
        return replace(self, search=search, fit=fit, **changes)

    def under(self, view: View, start: Values, prepared: PreparedData | None = None) -> Self:
        """On all of an prepared's samples, under another view, and not yet fitted: its fit only holds the start."""
        prepared, library = prepared or self.prepared, libraries.under(view, self.library, start)
        is_same = prepared is self.prepared and view.reads_like(self.view)
        screened = self.screened if is_same else prepared.observations(view)
        offered, fitted_values = set(library.candidates), set(view.fitted)

        def belongs(term: Candidate) -> bool:
            if term.part == Part.BLOCK:
                return term in fitted_values
            if term.part == Part.ORIGIN:
                return term.coordinate not in library.anchored
            return term in offered or term not in self.library.candidates

        values = {term: value for term, value in start.items() if belongs(term)}
        values |= {term: value for term, value in library.fixed.items() if term not in self.library.fixed}
        times = [max(values[time], _FINEST_TIME * view.step) for time in view.fitted_times]
        longest_step = min([self.likelihood.longest_step, *(1.001 * time for time in times)])
        likelihood = Likelihood(Assembly(self.problem.operator, library, view), screened, longest_step)
        prices = replace(
            Prices.nominal(self.problem), kept=library.kept, is_lagrangian=self.search.prices.is_lagrangian
        )
        search = TermSearch(likelihood, library, prices)
        return replace(
            self, prepared=prepared, screened=screened, search=search, fit=Fit(values, np.inf), gated_out=None
        )

    def settled(self) -> Self:
        """Fitted, from a start that is near."""
        return replace(self, fit=self.search.fit(self.fit.values))

    def first_fitted(self) -> Self:
        """Fitted to the middle of the records, from a start whose noise may be far off."""
        search = replace(self.search, objective=replace(self.likelihood, samples=first_samples(self.screened)))
        return replace(self, search=search, fit=first_fit(search, self.fit.values))

    def spectral_start(self, library: Library) -> Values:
        """A damped oscillator for each coordinate, at the peak of its spectrum, behind the present instruments."""
        parts = (Part.BLOCK, Part.SENSOR)
        instruments = {term: value for term, value in self.fit.values.items() if term.part in parts}
        origins = {term: value for term, value in library.fixed.items() if term.part == Part.ORIGIN}
        return instruments | starts.plain_oscillators(self.problem, library, self.screened) | origins

    def without_outliers(self) -> Self:
        """Fitted to all samples, but for those that the model shows to be glitches or handling."""
        whole = replace(self.likelihood, samples=self.screened)
        samples, lost = gated(whole.tables(self.fit.values), whole.grid, whole.samples)
        before = self.gated_out
        if before is not None and abs(lost.total() - before.total()) <= 0.1 * before.total():
            return self  # so small a change is not worth a refit
        return self.refitted(replace(whole, samples=samples), gated_out=lost)

    def completed(self) -> Self:
        """A small term, or one of the noise, may be all that is missing. It stays if it makes the residuals white.

        Many terms can whiten any residuals. They stay only if no other flaw is left either.
        """
        if self.diagnosis.is_white:
            return self
        better = replace(self, fit=self.search.refined(self.fit, rounds=3))
        is_modest = len(better.fit.values) <= _MODEST * len(self.fit.values)
        return better if better.diagnosis.is_white and (is_modest or not better.diagnosis.cautions()) else self

    def with_best_terms(self, rounds: int = MOST_ROUNDS) -> Self:
        """At the nominal prices. While the residuals are not white, only terms that matter may join."""
        present = self.search.prices
        prices = replace(
            Prices.nominal(self.problem), kept=self.search.library.kept, is_lagrangian=present.is_lagrangian
        )
        better = replace(self, search=replace(self.search, prices=prices))
        if not better.fit.is_usable:
            return better
        if not self.diagnosis.is_white:
            wary = better.search.allowing_for_misfit(better.fit, is_white=False, is_early=True)
            better = replace(better, fit=wary.refined(better.fit, rounds))
        return replace(better, fit=better.search.refined(better.fit, rounds)) if better.diagnosis.is_white else better

    def model(self) -> Model:
        likelihood = self.likelihood
        fit = last_fit(self.search, self.fit) if self.diagnosis.is_white else self.fit
        limits.check_inertia(likelihood, fit, self.problem.penalty)

        averaged, gated_out = self.view.averaged, self.gated_out or Counter()
        reasons = ("held", "glitches", "handled")
        left_out = {reason: self.prepared.left_out[reason] + averaged * gated_out[reason] for reason in reasons}
        readings = averaged * int(np.isfinite(self.screened.stamps["readings"]).sum()) + left_out["glitches"]
        cautions = [*limits.inertia_cautions(likelihood, fit), *limits.sampling_cautions(likelihood, fit)]
        cautions += limits.glitch_cautions(left_out, readings)
        cautions += parameter_cautions(likelihood, self.fit, self.problem.settings.library.parameters)
        model = model_with_blocks(self.search, fit, self.fit, self.timings, clock_of(self.recording))
        details = {**model.details, "left_out": left_out, "samples_to_a_mean": averaged}
        return replace(model, warnings=(*self.cautions, *cautions, *model.warnings), details=details)


def first_samples(samples: Observations) -> Observations:
    """Enough from the middle of the records for a first fit."""
    stamps_a_step = round(samples.sampling_step / samples.usual_step) or 1
    steps = max(_FIRST_STAMPS, int(_FIRST_RADIANS / (samples.frequency * samples.sampling_step)))
    return middle_of(samples, stamps_a_step * steps)


def first_fit(search: TermSearch, start: Values, ceiling: float = np.inf) -> Fit:
    """The noise and the friction settle first: while they are far off, the likelihood says little of the rest."""
    likelihood = search.objective
    assert isinstance(likelihood, Likelihood)
    mains = {channel.coordinate: channel.name for channel in reversed(likelihood.view.channels)}
    correlations = [term for term in start if term.part == Part.CORRELATION]
    start = start | {term: float(np.clip(start[term], -_LOOSE, _LOOSE)) for term in correlations}
    for _ in range(6):
        residuals = likelihood.diagnosis(start).residuals
        levels = {coordinate: residuals[name].mean_square for coordinate, name in mains.items()}
        if correlations:  # then the ratios of the variances are well told, and must stay
            levels = dict.fromkeys(levels, min(levels.values()))
        if not _FAR_OFF < max(levels.values()) < np.inf:
            break
        variances = [term for term in start if term.part == Part.VARIANCE]
        start = start | {term: start[term] * max(levels[str(term.coordinate)], 1) for term in variances}
    of_forces = (Part.LAGRANGIAN, Part.FORCING, Part.PARAMETER)
    forces = {term: value for term, value in start.items() if term.part in of_forces}
    settled = {term: value for term, value in search.library.fixed.items() if term in start}
    return search.fit(fitted(likelihood, start, fixed=forces | settled, ceiling=ceiling).values, ceiling)
