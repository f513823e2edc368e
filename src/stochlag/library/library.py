"""The candidates after a user's changes: terms to add, drop, keep, pin, or use alone."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Self

import sympy as sp

from stochlag.errors import StochlagError, suggestion
from stochlag.library.candidates import Candidate, additive_noise, kinetic, motion_candidates, variance_candidates
from stochlag.library.conditions import conditional_candidates
from stochlag.library.overrides import Overrides
from stochlag.library.parameters import Laws
from stochlag.mechanics.algebra.polynomials import Algebra
from stochlag.mechanics.formula import FUNCTIONS, text_of
from stochlag.mechanics.model import Part
from stochlag.preparation.survey import Survey
from stochlag.settings import LibrarySettings

_MOST_CANDIDATES = 12_000


@dataclass(frozen=True, eq=False)
class Library:
    """The candidates that a search may choose from, and what is settled about them before it starts."""

    candidates: list[Candidate]
    kept: frozenset[Candidate]  # in every model
    fixed: dict[Candidate, float]  # with the values at which they are pinned
    is_free: bool  # whether the origin may move, and terms may be added that the user did not name
    anchored: frozenset[str] = frozenset()  # the coordinates whose origin does not move even so
    expected: frozenset[Candidate] = (
        frozenset()
    )  # those that the data call for without any fit, as a decay does friction
    laws: Laws = field(default_factory=Laws)  # the candidates that hold parameters

    @classmethod
    def of(cls, survey: Survey, settings: LibrarySettings, laws: Laws | None = None) -> Self:
        """Return the standard candidates for the surveyed data, with the user's changes.

        If `laws` are given, they take the place of the user's. They may be the textbook's, the user's with better first
        guesses, or empty.
        """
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
            standard += conditional_candidates(survey, [*standard, *named])

        candidates = _merge_and_drop(standard, named, overrides.drop, kept)
        is_free = not (overrides.keep or overrides.fixed or overrides.only)
        library = cls(candidates, frozenset(kept) & frozenset(candidates), overrides.fixed, is_free, laws=laws)
        for name in names:
            if not library.variance(name):
                raise StochlagError(f"library.drop: no term is left for the noise of {name}; keep one")
        return library

    @cached_property
    def motion(self) -> list[Candidate]:
        """The candidates of the equations of motion, noise aside."""
        return [term for term in self.candidates if term.moves]

    def variance(self, name: str) -> list[Candidate]:
        """Return the candidates for the variance of the random force on one coordinate."""
        return [term for term in self.candidates if (term.part, term.coordinate) == (Part.VARIANCE, name)]

    def where(self, is_wanted: Callable[[Candidate], bool]) -> Self:
        """Return the library with only the candidates that pass a test, and those that are in every model."""
        return replace(self, candidates=[term for term in self.candidates if term in self.kept or is_wanted(term)])

    def without_hidden_states(self) -> Self:
        """Return the library without the terms that hold a hidden state, whose course no regression knows."""
        hidden = {term for term in self.laws.terms if self.laws.rates_for({term: 1.0})}
        fixed = {term: value for term, value in self.fixed.items() if term not in hidden}
        return replace(self, kept=self.kept - hidden, fixed=fixed).where(lambda term: term not in hidden)


def too_large_error(coordinates: int) -> StochlagError:
    """Return the error for a library that does not fit into memory, given its number of coordinates."""
    return StochlagError(
        f"the library for {coordinates} coordinates is too large for memory; "
        "set library.degree=2, name the terms in library.only, or choose fewer with coordinates=[…]"
    )


def _standard(survey: Survey, degree: int) -> list[Candidate]:
    """Return the standard candidates. Too many are refused before they are all made."""
    motion = list(islice(motion_candidates(survey, degree), _MOST_CANDIDATES + 1))
    if len(motion) > _MOST_CANDIDATES:
        raise too_large_error(len(survey.coordinates))
    return motion + [term for name in survey.coordinates for term in variance_candidates(survey, name)]


def _merge_and_drop(
    standard: list[Candidate], named: list[Candidate], unwanted: list[Candidate | str], kept: list[Candidate]
) -> list[Candidate]:
    """Return the standard candidates and those that the user named, each once, without the `unwanted`.

    A user's spelling of a term takes the place of ours. A word drops a whole group, but not the terms that were named.
    """
    algebra = Algebra({}, {})
    chosen = {_identity(algebra, term): term for term in [*standard, *named]}
    for entry in unwanted:
        if isinstance(entry, str):
            chosen = {key: term for key, term in chosen.items() if term in named or not _is_in_group(term, entry)}
        else:
            _drop(chosen, _identity(algebra, entry), entry, kept)
    return list(chosen.values())


def _drop(chosen: dict[tuple, Candidate], key: tuple, unwanted: Candidate, kept: list[Candidate]) -> None:
    """Delete one term from `chosen`, or raise `StochlagError` if it is not there or must be kept."""
    text = text_of(unwanted.expression)
    if key not in chosen:
        known = [text_of(term.expression) for term in chosen.values() if term.part == unwanted.part]
        raise StochlagError(f"library.drop: {text} is no {unwanted.part} candidate; {suggestion(text, known)}")
    if chosen[key] in kept:
        raise StochlagError(f"library.drop: {text} is also to be kept; choose one")
    del chosen[key]


def _identity(algebra: Algebra, candidate: Candidate) -> tuple:
    """Return a key that is the same for terms which differ only by a factor, or by how they are written."""
    summands = sorted(algebra.polynomial(candidate.expression, {}).items())
    shape = tuple((monomial, round(value / summands[0][1], 12)) for monomial, value in summands)
    return candidate.part, candidate.coordinate, shape


def _is_in_group(candidate: Candidate, word: str) -> bool:
    """Return whether a word names the candidate's part, or a function that it holds."""
    function = FUNCTIONS.get(word)
    return candidate.part == word or (isinstance(function, sp.FunctionClass) and candidate.expression.has(function))
