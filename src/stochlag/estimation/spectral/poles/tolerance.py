"""The choice of a tolerance: the share of each channel's spread that the modes need not explain.

A real structure is never quite linear, and its sensors hear more than its modes. An exact fit spends poles on such
flaws, and these pass for modes. `MeasuredSpectra.tolerated` is the floor that a tolerance lays over them.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochlag import trace, work
from stochlag.estimation.spectral.criteria import Tolerance
from stochlag.estimation.spectral.fit.fitting import ModalFit
from stochlag.estimation.spectral.fit.measured import NoSpectrumError
from stochlag.estimation.spectral.poles.assessments import Role, assessments_of
from stochlag.estimation.spectral.poles.nonlinearity import combination_tones, is_a_by_product
from stochlag.estimation.spectral.poles.search import PoleSearch, find_poles
from stochlag.trace import Entry, Outcome


@dataclass
class _Trial:
    """The search at one tolerance, and the moves that led to its poles."""

    search: PoleSearch
    entries: list[Entry]

    @cached_property
    def explains_all(self) -> bool:
        return self.search.is_complete and not np.isnan(self.search.margins).any() and self.search.fit.is_white

    @cached_property
    def merit(self) -> tuple[bool, int, int]:
        """The key by which trials are ranked: a white fit first, then the most sure peaks, then the fewest others.

        Combination tones count as sure. Else a tolerance that hides all but one, which passes for a mode, would win.
        """
        count = len(self.search.margins)
        sure = self.sure_modes + len(combination_tones(self.search.fit, list(range(count))))
        return self.explains_all, sure, sure - count

    @cached_property
    def sure_modes(self) -> int:
        return sum(assessment.role is Role.MODE and assessment.is_sure for assessment in assessments_of(self.search))

    def entry(self, outcome: Outcome) -> Entry:
        end = "white" if self.explains_all else "not white" if self.search.is_complete else "given up"
        return Entry("modes", _words(self.search), outcome, remark=f"{end}, with {self.sure_modes} sure modes")


def _words(search: PoleSearch) -> str:
    return f"explain the spectra to within {search.fit.measured.tolerance:.0%}"


def find_poles_and_tolerance(start: PoleSearch) -> PoleSearch:
    """Return the exact fit if it is white, and else the best of the fits at ever smaller tolerances."""
    with trace.tracing() as entries, work.within(Tolerance.SHARE_FOR_THE_EXACT_FIT):
        exact = _Trial(find_poles(start, _follows_flaws), entries)
    trials = [exact]
    if not exact.explains_all:
        trials += reversed(_search_at_falling_tolerances(start))
    best = max(trials, key=lambda trial: trial.merit)
    for entry in best.entries:
        trace.note(entry)
    if len(trials) > 1:
        for trial in trials:
            trace.note(trial.entry(Outcome.TAKEN if trial is best else Outcome.REFUSED))
    search = _cover_faint_poles(best.search)
    if search is not best.search:
        trace.note(Entry("modes", _words(search), Outcome.TAKEN, remark="it covers faint, doubtful modes"))
    return search


def _follows_flaws(fit: ModalFit) -> bool:
    """Return whether the search has begun to spend poles on by-products, so that it cannot end in an exact answer."""
    every = list(range(len(fit.structure)))
    return sum(is_a_by_product(fit, pole, every) for pole in every) >= Tolerance.BY_PRODUCTS


def _search_at_falling_tolerances(start: PoleSearch) -> list[_Trial]:
    """Return a trial at each tolerance, until two in a row are worse. Each begins where the last one ended."""
    trials = [_Trial(start, [])]
    with suppress(np.linalg.LinAlgError, NoSpectrumError):
        for tolerance in Tolerance.STEPS:
            with trace.tracing() as entries, work.within(Tolerance.SHARE_FOR_A_STEP):
                search = find_poles(trials[-1].search.with_tolerance(tolerance))
            trials.append(_Trial(search, trials[-1].entries + entries))
            merits = [trial.merit for trial in trials[1:]]
            if not search.is_complete or max(merits[-2:]) < max(merits):
                break
    return trials[1:]


def _cover_faint_poles(search: PoleSearch) -> PoleSearch:
    """Raise the tolerance above the faint modes that are doubtful, so that they are not listed."""
    fit = search.fit
    spreads = [
        np.sqrt(fit.strengths[pole]) for pole, assessment in enumerate(assessments_of(search)) if assessment.doubt
    ]
    faint = max((spread for spread in spreads if spread < Tolerance.FAINT), default=0)
    if faint <= fit.measured.tolerance:
        return search
    return search.with_tolerance(min(step for step in Tolerance.STEPS if step > faint))
