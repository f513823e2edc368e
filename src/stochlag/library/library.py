"""The candidates after a user's changes: terms to add, drop, keep, pin, or use alone."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Self

import sympy as sp

from stochlag.errors import StochlagError, suggestion
from stochlag.library.candidates import Candidate, additive_noise, kinetic, motion_candidates, variance_candidates
from stochlag.library.conditions import under_conditions
from stochlag.library.overrides import Overrides
from stochlag.library.parameters import Laws
from stochlag.mechanics.formula import FUNCTIONS, text_of
from stochlag.mechanics.model import Part
from stochlag.mechanics.polynomials import Algebra
from stochlag.preparation.survey import Survey
from stochlag.settings import LibrarySettings

_MOST_CANDIDATES = 12_000


@dataclass(frozen=True, eq=False)
class Library:
    candidates: list[Candidate]
    kept: frozenset[Candidate]  # in every model
    fixed: dict[Candidate, float]
    is_free: bool  # whether the origin may move, and terms may be added that the user did not name
    anchored: frozenset[str] = frozenset()  # the coordinates whose origin does not move even so
    expected: frozenset[Candidate] = frozenset()  # those that the data call for without any fit
    laws: Laws = field(default_factory=Laws)  # the candidates that hold parameters

    @classmethod
    def of(cls, survey: Survey, settings: LibrarySettings, laws: Laws | None = None) -> Self:
        """`laws` take the place of the user's: the textbook's, the same with better first guesses, or none."""
        names = survey.coordinates
        overrides = Overrides.of(settings, names, survey.inputs, survey.domain, survey.conditions)
        laws = overrides.laws if laws is None else laws
        if overrides.only:
            noisy = {term.coordinate for term in overrides.only if term.part == Part.VARIANCE}
            standard = [additive_noise(name) for name in names if name not in noisy]
        else:
            standard = _standard(survey, settings.degree)
        kept = [*map(kinetic, names), *overrides.keep, *overrides.fixed, *overrides.only]
        extra = [term for term in overrides.extra if term not in overrides.laws.terms]
        named = [*extra, *kept, *laws.terms]
        if not overrides.only:
            standard += under_conditions(survey, [*standard, *named])

        # A user's spelling of a term takes the place of ours.
        algebra = Algebra({}, {})
        chosen = {_identity(algebra, term): term for term in [*standard, *named]}
        for unwanted in overrides.drop:
            if isinstance(unwanted, str):
                chosen = {key: term for key, term in chosen.items() if term in named or not _holds(term, unwanted)}
            else:
                _drop(chosen, _identity(algebra, unwanted), unwanted, kept)

        candidates = list(chosen.values())
        is_free = not (overrides.keep or overrides.fixed or overrides.only)
        library = cls(candidates, frozenset(kept) & frozenset(candidates), overrides.fixed, is_free, laws=laws)
        for name in names:
            if not library.variance(name):
                raise StochlagError(f"library.drop: no term is left for the noise of {name}; keep one")
        return library

    @cached_property
    def motion(self) -> list[Candidate]:
        return [term for term in self.candidates if term.moves]

    def variance(self, name: str) -> list[Candidate]:
        return [term for term in self.candidates if (term.part, term.coordinate) == (Part.VARIANCE, name)]

    def where(self, is_wanted: Callable[[Candidate], bool]) -> Self:
        """Some of the candidates, and those that are in every model."""
        return replace(self, candidates=[term for term in self.candidates if term in self.kept or is_wanted(term)])

    def without_hidden_states(self) -> Self:
        """Return the candidates that hold no hidden state. A regression does not know the course of one."""
        hidden = {term for term in self.laws.terms if self.laws.rates_for({term: 1.0})}
        fixed = {term: value for term, value in self.fixed.items() if term not in hidden}
        return replace(self, kept=self.kept - hidden, fixed=fixed).where(lambda term: term not in hidden)


def too_large(coordinates: int) -> StochlagError:
    return StochlagError(
        f"the library for {coordinates} coordinates is too large for memory; "
        "set library.degree=2, name the terms in library.only, or choose fewer with coordinates=[…]"
    )


def _standard(survey: Survey, degree: int) -> list[Candidate]:
    motion = list(islice(motion_candidates(survey, degree), _MOST_CANDIDATES + 1))
    if len(motion) > _MOST_CANDIDATES:
        raise too_large(len(survey.coordinates))
    return motion + [term for name in survey.coordinates for term in variance_candidates(survey, name)]


def _drop(chosen: dict[tuple, Candidate], key: tuple, unwanted: Candidate, kept: list[Candidate]) -> None:
    text = text_of(unwanted.expression)
    if key not in chosen:
        known = [text_of(term.expression) for term in chosen.values() if term.part == unwanted.part]
        raise StochlagError(f"library.drop: {text} is no {unwanted.part} candidate; {suggestion(text, known)}")
    if chosen[key] in kept:
        raise StochlagError(f"library.drop: {text} is also to be kept; choose one")
    del chosen[key]


def _identity(algebra: Algebra, candidate: Candidate) -> tuple:
    """The same for terms that differ by a factor, or by the way in which they are written."""
    summands = sorted(algebra.polynomial(candidate.expression, {}).items())
    shape = tuple((monomial, round(value / summands[0][1], 12)) for monomial, value in summands)
    return candidate.part, candidate.coordinate, shape


def _holds(candidate: Candidate, word: str) -> bool:
    function = FUNCTIONS.get(word)
    return candidate.part == word or (isinstance(function, sp.FunctionClass) and candidate.expression.has(function))
