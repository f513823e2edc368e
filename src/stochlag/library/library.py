"""The candidates after a user's changes: terms to add, drop, keep, pin, or use alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import sympy as sp

from stochlag.errors import StochlagError, suggestion
from stochlag.library.candidates import Candidate, additive_noise, kinetic, motion_candidates, variance_candidates
from stochlag.library.survey import Survey
from stochlag.mechanics.formula import FUNCTIONS, parse, symbol, text_of
from stochlag.mechanics.model import PARTS
from stochlag.mechanics.polynomials import Algebra
from stochlag.mechanics.variation import is_null, slopes, state_names
from stochlag.settings import LibrarySettings

MOST_CANDIDATES = 12_000


@dataclass(frozen=True)
class Overrides:
    """The `library` settings, read as terms."""

    extra: list[Candidate]
    drop: list[Candidate | str]  # a term, or the name of a part or a function
    keep: list[Candidate]
    fixed: dict[Candidate, float]
    only: list[Candidate]

    @classmethod
    def of(cls, settings: LibrarySettings, coordinates: Sequence[str], inputs: Sequence[str], is_field: bool) -> Self:
        def read(key: str, text: str) -> Candidate:
            try:
                return _term(text, coordinates, inputs, is_field)
            except StochlagError as error:
                raise StochlagError(f"library.{key}: {error}") from None

        overrides = cls(
            [read("extra", text) for text in settings.extra],
            [text if text in (*FUNCTIONS, *PARTS[1:3]) else read("drop", text) for text in settings.drop],
            [read("keep", text) for text in settings.keep],
            {read("fixed", text): value for text, value in settings.fixed.items()},
            [read("only", text) for text in settings.only],
        )
        if overrides.fixed.get(kinetic(coordinates[0]), 0.5) != 0.5:
            raise StochlagError(f"library.fixed: {coordinates[0]}_t**2 sets the scale and is always 0.5; leave it out")
        if any(kinetic(name) in overrides.drop for name in coordinates):
            raise StochlagError("library.drop: every coordinate needs its kinetic term; leave it in")
        return overrides


@dataclass(frozen=True)
class Library:
    candidates: list[Candidate]
    kept: frozenset[Candidate]  # in every model
    fixed: dict[Candidate, float]
    is_free: bool  # whether the origin may move, and terms may be added that the user did not name

    @classmethod
    def of(cls, survey: Survey, settings: LibrarySettings) -> Self:
        names = survey.coordinates
        overrides = Overrides.of(settings, names, survey.inputs, survey.is_field)
        kept = [*map(kinetic, names), *overrides.keep, *overrides.fixed, *overrides.only]
        noisy = {each.coordinate for each in overrides.only if each.part == "variance"}
        standard = [additive_noise(name) for name in names if name not in noisy]
        if not overrides.only:
            standard = []
            for each in motion_candidates(survey, settings.degree):
                standard.append(each)
                if len(standard) > MOST_CANDIDATES:
                    raise too_large(len(names))
            standard += [each for name in names for each in variance_candidates(survey, name)]
        algebra = Algebra({}, {})
        named = [*overrides.extra, *kept]
        # A user's spelling of a term takes the place of ours.
        chosen = {_identity(algebra, each): each for each in [*standard, *named]}
        for unwanted in overrides.drop:
            if isinstance(unwanted, str):
                gone = [key for key, each in chosen.items() if _holds(each, unwanted) and each not in named]
            elif (key := _identity(algebra, unwanted)) in chosen:
                if chosen[key] in kept:
                    raise StochlagError(f"library.drop: {text_of(unwanted.expression)} is also to be kept; choose one")
                gone = [key]
            else:
                known = [text_of(each.expression) for each in chosen.values() if each.part == unwanted.part]
                text = text_of(unwanted.expression)
                raise StochlagError(f"library.drop: {text} is no {unwanted.part} candidate; {suggestion(text, known)}")
            for key in gone:
                del chosen[key]
        for name in names:
            if not any((each.part, each.coordinate) == ("variance", name) for each in chosen.values()):
                raise StochlagError(f"library.drop: no term is left for the noise of {name}; keep one")
        left = list(chosen.values())
        is_free = not (overrides.keep or overrides.fixed or overrides.only)
        return cls(left, frozenset(kept) & frozenset(left), overrides.fixed, is_free)

    @property
    def motion(self) -> list[Candidate]:
        return [each for each in self.candidates if each.moves]

    def variance(self, name: str) -> list[Candidate]:
        return [each for each in self.candidates if (each.part, each.coordinate) == ("variance", name)]

    def among(self, candidates: Sequence[Candidate]) -> Self:
        return replace(self, candidates=list(candidates))


def too_large(coordinates: int) -> StochlagError:
    return StochlagError(
        f"the library for {coordinates} coordinates is too large for memory; "
        "set library.degree=2, name the terms in library.only, or choose fewer with coordinates=[…]"
    )


def _term(text: str, coordinates: Sequence[str], inputs: Sequence[str], is_field: bool) -> Candidate:
    """`x**6`, `dissipation: x_t**4`, `forcing x: f**2` or `variance x: x**4`."""
    label, _, formula = text.rpartition(":")
    expression = parse(formula, [*state_names(coordinates, is_field), *inputs])
    driven = expression.has(*map(symbol, inputs))
    part, *owner = label.split() or ["forcing" if driven else "lagrangian"]
    if part not in PARTS:
        raise StochlagError(f"unknown part {part!r:.40} in {text!r:.80}; {suggestion(part, PARTS)}")
    if part in ("forcing", "variance"):
        owner = owner or list(coordinates)
        if len(owner) != 1 or owner[0] not in coordinates:
            raise StochlagError(
                f"say whose {part} {text!r:.80} is, as in '{part} {coordinates[0]}: {formula.strip():.60}'"
            )
    elif owner:
        raise StochlagError(f"{text!r:.80}: a term of the {part} belongs to no one coordinate; write '{part}: …'")
    if part == "lagrangian" and driven:
        raise StochlagError(f"{text!r:.80} holds an input; write its force as a term of the forcing")
    if is_field and part != "variance":
        jet, speed = slopes(coordinates[0]), symbol(f"{coordinates[0]}_t")
        if part == "lagrangian" and (expression.has(*jet[3:]) or (expression.has(speed) and expression != speed**2)):
            raise StochlagError(
                f"{text!r:.80}: a field's potential may hold {jet[0]}, {jet[1]}, {jet[2]} and x; change it"
            )
    if (
        expression == 0
        or (part == "lagrangian" and is_null(expression, coordinates, is_field))
        or (part == "dissipation" and not expression.has(*(symbol(f"{name}_t") for name in coordinates)))
    ):
        raise StochlagError(f"{text!r:.80} has no effect on the motion as a term of the {part}; leave it out")
    return Candidate(part, expression, owner[0] if owner else None)


def _identity(algebra: Algebra, candidate: Candidate) -> tuple:
    """The same for terms that differ by a factor, or by the way in which they are written."""
    summands = sorted(algebra.polynomial(candidate.expression, {}).items())
    shape = tuple((monomial, round(value / summands[0][1], 12)) for monomial, value in summands)
    return candidate.part, candidate.coordinate, shape


def _holds(candidate: Candidate, word: str) -> bool:
    function = FUNCTIONS.get(word)
    return candidate.part == word or (isinstance(function, sp.FunctionClass) and candidate.expression.has(function))
