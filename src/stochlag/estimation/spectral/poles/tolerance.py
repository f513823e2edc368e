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
from stochlag.estimation.spectral.poles.search import Poles, find_poles
from stochlag.trace import Entry, Outcome


@dataclass
class _Search:
    """The poles at one tolerance, and the moves that led to them."""

    poles: Poles
    entries: list[Entry]

    @cached_property
    def explains_all(self) -> bool:
        return self.poles.is_complete and not np.isnan(self.poles.margins).any() and self.poles.fit.is_white

    @cached_property
    def merit(self) -> tuple[bool, int, int]:
        """A white fit comes first, then the most sure peaks, and then the fewest other poles.

        Combination tones count as sure. Else a tolerance that hides all but one, which passes for a mode, would win.
        """
        poles = len(self.poles.margins)
        sure = self.sure_modes + len(combination_tones(self.poles.fit, list(range(poles))))
        return self.explains_all, sure, sure - poles

    @cached_property
    def sure_modes(self) -> int:
        return sum(assessment.role is Role.MODE and assessment.is_sure for assessment in assessments_of(self.poles))

    def entry(self, outcome: Outcome) -> Entry:
        end = "white" if self.explains_all else "not white" if self.poles.is_complete else "given up"
        return Entry("modes", _words(self.poles), outcome, remark=f"{end}, with {self.sure_modes} sure modes")


def _words(poles: Poles) -> str:
    return f"explain the spectra to within {poles.fit.measured.tolerance:.0%}"


def find_poles_and_tolerance(start: Poles) -> Poles:
    """Return the exact fit if it is white, and else the best of the fits at ever smaller tolerances."""
    with trace.tracing() as entries, work.within(Tolerance.SHARE_FOR_THE_EXACT_FIT):
        searches = [exact := _Search(find_poles(start, _follows_flaws), entries)]
    if not exact.explains_all:
        searches += reversed(_at_falling_tolerances(start))
    best = max(searches, key=lambda search: search.merit)
    for entry in best.entries:
        trace.note(entry)
    for search in searches if len(searches) > 1 else ():
        trace.note(search.entry(Outcome.TAKEN if search is best else Outcome.REFUSED))
    poles = _covering_faint_poles(best.poles)
    if poles is not best.poles:
        trace.note(Entry("modes", _words(poles), Outcome.TAKEN, remark="it covers faint, doubtful modes"))
    return poles


def _follows_flaws(fit: ModalFit) -> bool:
    """Whether the search has begun to spend poles on by-products, so that it cannot end in an exact answer."""
    poles = list(range(len(fit.structure)))
    return sum(is_a_by_product(fit, pole, poles) for pole in poles) >= Tolerance.BY_PRODUCTS


def _at_falling_tolerances(start: Poles) -> list[_Search]:
    """Each search begins where the last one ended. They stop after two in a row that are worse."""
    searches = [_Search(start, [])]
    with suppress(np.linalg.LinAlgError, NoSpectrumError):
        for tolerance in Tolerance.STEPS:
            with trace.tracing() as entries, work.within(Tolerance.SHARE_FOR_A_STEP):
                poles = find_poles(searches[-1].poles.with_tolerance(tolerance))
            searches.append(_Search(poles, searches[-1].entries + entries))
            merits = [search.merit for search in searches[1:]]
            if not poles.is_complete or max(merits[-2:]) < max(merits):
                break
    return searches[1:]


def _covering_faint_poles(poles: Poles) -> Poles:
    """Raise the tolerance above the faint modes that are doubtful, so that they are not listed."""
    fit = poles.fit
    spreads = [
        np.sqrt(fit.strengths[pole]) for pole, assessment in enumerate(assessments_of(poles)) if assessment.doubt
    ]
    faint = max((spread for spread in spreads if spread < Tolerance.FAINT), default=0)
    if faint <= fit.measured.tolerance:
        return poles
    return poles.with_tolerance(min(step for step in Tolerance.STEPS if step > faint))
