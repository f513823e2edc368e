"""A hypothesis: some terms and blocks, fitted by the likelihood to one view of the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Recording
from stochlag.errors import NoInertiaError
from stochlag.estimation.estimate import Diagnosis
from stochlag.estimation.fitting import PRECISION, Fit
from stochlag.estimation.likelihood.gating import select_inliers
from stochlag.estimation.likelihood.initial.first_fit import first_fit, first_size
from stochlag.estimation.likelihood.initial.libraries import library_for_view
from stochlag.estimation.likelihood.initial.starts import plain_oscillators, without_a_tone
from stochlag.estimation.likelihood.innovations.assembly import Assembly
from stochlag.estimation.likelihood.innovations.diagnosis import diagnose
from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.estimation.likelihood.innovations.residual_tests import ResidualTests
from stochlag.estimation.likelihood.innovations.substeps import with_shorter_substeps
from stochlag.estimation.likelihood.result.block_findings import Timing
from stochlag.estimation.likelihood.result.data_checks import glitch_cautions
from stochlag.estimation.likelihood.result.finishing import finished_model
from stochlag.estimation.likelihood.result.parameter_checks import parameter_cautions
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import LagrangianFit
from stochlag.estimation.selection.prices import Prices
from stochlag.estimation.selection.search import TermSearch
from stochlag.library.candidates import Candidate
from stochlag.library.library import Library
from stochlag.library.operator import Values, origin_in
from stochlag.measurement.kind import Scales
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Caution, Model, Part
from stochlag.preparation.views.block_settings import BlockSettings
from stochlag.preparation.views.prepared import PreparedData
from stochlag.preparation.views.selection import Selection
from stochlag.preparation.views.view import View
from stochlag.statespace.observations import Observations

_FINEST_TIME = 0.25  # of a step: a block that is quicker than this is not worth the substeps that it needs
_SMALL_CHANGE = 0.1  # of the number of outliers. Less is not worth a refit
_LOSSES = ("held", "glitches", "handled")  # the reasons for which samples are left out


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Some terms and blocks, the readings that they are fitted to, and their fit.

    Its methods return changed copies. Those that say "unfitted" leave a fit that only holds the start.
    """

    problem: Problem
    recording: Recording
    rough: LagrangianFit | None  # what the regression made of smoothed states
    library: Library  # before a view has narrowed it
    prepared: PreparedData
    whole: Observations  # all readings, under the present view
    selection: Selection  # those of them that are fitted
    term_search: TermSearch
    fit: Fit
    timings: tuple[Timing, ...] = ()  # the errors of delays and exposures, which are fitted apart
    cautions: tuple[Caution, ...] = ()  # what the search that ended here could not settle
    untried: tuple[str, ...] = ()  # what that search had no work left for
    next_rung: "tuple[Hypothesis, float] | None" = None  # where `discovery/tolerance.py` may resume its ladder

    @property
    def likelihood(self) -> Likelihood:
        assert isinstance(self.term_search.objective, Likelihood)
        return self.term_search.objective

    @property
    def view(self) -> View:
        return self.likelihood.view

    @property
    def has_a_law(self) -> bool:
        return any(law in self.fit.values for law in self.library.laws.terms)

    @property
    def is_nonlinear(self) -> bool:
        is_linear = all(is_quadratic(term.expression) for term in self.fit.values if term.moves)
        return self.has_a_law or not is_linear

    @property
    def is_a_decay(self) -> bool:
        """Whether the record visibly rings down. Only then does the library expect a term, which is a friction."""
        return bool(self.library.expected)

    @cached_property
    def block_settings(self) -> BlockSettings:
        return BlockSettings.of(self.problem.settings, self.recording)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return diagnose(self.likelihood, self.fit.values)

    @cached_property
    def tests(self) -> ResidualTests:
        return ResidualTests(self.likelihood, self.fit.values)

    @cached_property
    def scales(self) -> list[Scales]:
        """The sizes from which the first values of a block are guessed, for each channel."""
        output = self.likelihood.output(self.fit.values)
        spreads = np.nanstd(self.likelihood.samples.stamps["readings"], axis=0)
        surprises = np.sqrt(np.nanmedian(np.where(output.counted, output.variances, np.nan), axis=0))
        omega = self.problem.survey.highest_frequency
        return [Scales(self.view.step, omega, *sizes) for sizes in zip(spreads, surprises, strict=True)]

    def mean_variance(self, name: str) -> float:
        """Return σ² of a coordinate's random force, averaged over the states."""
        operator, values = self.problem.operator, self.fit.values
        terms = [term for term in values if (term.part, term.coordinate) == (Part.VARIANCE, name)]
        shapes = {term: operator.probes.of(operator.polynomial(term, origin_in(values))) for term in terms}
        return float(sum(values[term] * shape.mean() for term, shape in shapes.items()))

    def has_a_block(self, kind: str) -> bool:
        return any(block.kind == kind for block in self.view.blocks)

    def numbers_of(self, block: BlockRecord) -> dict[str, float]:
        """Return a block's values as numbers, whether they were fitted or given."""
        return {name: self.fit.values.get(value, value) for name, value in block.values.items()}

    def with_view(self, view: View, start: Values) -> Self:
        """Return it under another view, unfitted, with those values of `start` that the view has a use for.

        If the view has the same readings, the same ones are selected.
        """
        whole, selection = self.whole, self.selection
        if not view.has_the_observations_of(self.view):
            whole = self.prepared.observations(view)
            is_comparable = view.has_the_readings_of(self.view)
            selection = selection.carried(self.whole, whole) if is_comparable else Selection.everything(whole)
        library = library_for_view(view, self.library, start)
        offered, of_blocks = set(library.candidates), set(view.fitted)

        def belongs(term: Candidate) -> bool:
            if term.part == Part.BLOCK:
                return term in of_blocks
            if term.part == Part.ORIGIN:
                return term.coordinate not in library.anchored
            return term in offered or term not in self.library.candidates

        values = {term: value for term, value in start.items() if belongs(term)}
        values |= {term: value for term, value in library.fixed.items() if term not in self.library.fixed}
        quickest = min(view.time_constants(values), default=np.inf)
        block_time = 1.001 * max(quickest, _FINEST_TIME * view.step)  # rounding must not add a substep
        assembly = Assembly(self.problem.operator, library, view)
        likelihood = Likelihood(assembly, selection.of(whole), self.likelihood.longest_step, block_time)
        prices = Prices.nominal(self.problem, library, self.term_search.prices.is_lagrangian)
        search = TermSearch(likelihood, library, prices)
        return replace(self, whole=whole, selection=selection, term_search=search, fit=Fit(values))

    def with_selection(self, selection: Selection) -> Self:
        """Return it on other readings, unfitted."""
        likelihood = replace(self.likelihood, samples=selection.of(self.whole))
        return replace(self.with_likelihood(likelihood), selection=selection)

    def with_likelihood(self, likelihood: Likelihood) -> Self:
        """Return it under another likelihood, unfitted."""
        search = TermSearch(likelihood, self.term_search.library, self.term_search.prices)
        return replace(self, term_search=search, fit=Fit(self.fit.values))

    def fitted(self, precision: float = PRECISION) -> Self:
        """Fit it, from a start that is near. A step that promises less than the `precision` in χ² is the last."""
        return replace(self, fit=self.term_search.fit(self.fit.values, precision=precision))

    def with_few_readings(self) -> Self:
        """Return it on a few of its readings, unfitted. A first fit to those is quick."""
        samples = self.likelihood.samples
        return self.with_selection(self.selection.narrowed(Selection.middle(samples, first_size(samples))))

    def fitted_from_afar(self, ceiling: float = np.inf) -> Self:
        """Fit it from a start whose noise may be far off."""
        return replace(self, fit=first_fit(self.term_search, self.fit.values, ceiling))

    def refitted_from(self, start: Values) -> Self:
        """Return it fitted to a few of its readings, from another start that may be far off."""
        return self.with_view(self.view, start).with_few_readings().fitted_from_afar()

    def plain_start(self, beside: float | None = None) -> Values:
        """Return a damped oscillator for each coordinate, at the peak of its spectrum, behind the present instruments.

        A tone of the frequency `beside` is taken out of the spectrum first.
        """
        parts = (Part.BLOCK, Part.SENSOR, Part.FORCING)
        kept = {term: value for term, value in self.fit.values.items() if term.part in parts}
        samples = without_a_tone(self.whole, beside) if beside else self.whole
        return kept | plain_oscillators(self.problem, self.term_search.library, samples)

    def fitted_without_outliers(self, size: float = np.inf) -> Self:
        """Fit it to about `size` readings, less those that it shows to be glitches or handling."""
        stretch = Selection.stretch(self.whole, size)
        likelihood = self.with_selection(stretch).likelihood
        likelihood.count_work(passes=1)
        selection = stretch.narrowed(select_inliers(likelihood.tables(self.fit.values), likelihood.grid))
        before, after = self.selection.left_out.total(), selection.left_out.total()
        if stretch.size == self.selection.size and self.fit.is_usable and abs(after - before) <= _SMALL_CHANGE * before:
            return self
        return self.with_selection(selection).fitted()

    def fitted_with_enough_substeps(self) -> Self:
        """Divide the filter's steps and fit it again, for as long as the data can see their error."""
        finer = with_shorter_substeps(self.likelihood, self.fit.values, self.diagnosis.is_white)
        if finer is None:
            return self
        better = self.with_likelihood(finer).fitted()
        return better.fitted_with_enough_substeps() if better.fit.is_usable else self

    def require_usable(self) -> Self:
        """Return it, or raise `NoInertiaError` if its fit has failed."""
        if not self.fit.is_usable:
            raise NoInertiaError(self.problem.survey.coordinates)
        return self

    def model(self) -> Model:
        """Make the last fit, and return its model. A motion that the readings do not show is refused here."""
        model = finished_model(self.term_search, self.fit, self.timings, self.prepared, start_time_of(self.recording))

        averaged = self.view.averaged  # each reading that is fitted stands for so many samples
        gated = {reason: averaged * count for reason, count in self.selection.left_out.items()}
        left_out = {reason: self.prepared.left_out[reason] + gated.get(reason, 0) for reason in _LOSSES}
        readings = averaged * int(np.isfinite(self.whole.stamps["readings"]).sum()) + left_out["glitches"]
        cautions = (*self.cautions, *glitch_cautions(left_out["glitches"], readings), *model.warnings)
        cautions += tuple(parameter_cautions(self.likelihood, self.fit, self.problem.settings.library.parameters))
        details = {"left_out": left_out, "samples_to_a_mean": averaged, "tolerance": self.view.tolerance}
        return replace(model, warnings=cautions, details={**model.details, **details})
