"""A user's changes to the library, read as terms."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import sympy as sp

from stochlag.errors import StochlagError, prefixing_errors, suggestion
from stochlag.library.candidates import Candidate, kinetic
from stochlag.library.parameters import HiddenState, Laws, Parameter
from stochlag.mechanics.domain import Domain
from stochlag.mechanics.formula import FUNCTIONS, parse, symbol, text_of
from stochlag.mechanics.hidden_states import check_new_name, check_only_in_potentials, read_rates
from stochlag.mechanics.instruments import driving_names
from stochlag.mechanics.model import PARTS, Part, as_if_stuck
from stochlag.mechanics.variation import Rates, is_null, levers, velocity
from stochlag.settings import LibrarySettings

_GROUPS = (*FUNCTIONS, Part.DISSIPATION, Part.FORCING)  # words that drop all terms of a kind


@dataclass(frozen=True)
class Overrides:
    """The settings under `library`, with each formula read as a candidate."""

    extra: list[Candidate]  # offered beside the standard ones
    drop: list[Candidate | str]  # a term, or the name of a part or a function
    keep: list[Candidate]  # in every model
    fixed: dict[Candidate, float]  # in every model, with these coefficients
    only: list[Candidate]  # in every model, and in place of the standard ones
    laws: Laws  # those of these terms that hold parameters or hidden states

    @classmethod
    def of(
        cls,
        settings: LibrarySettings,
        coordinates: Sequence[str],
        inputs: Sequence[str],
        domain: Domain,
        conditions: Sequence[str] = (),
    ) -> Self:
        """Read the settings for data with these signals. A `StochlagError` names the setting that is at fault."""
        names = [*domain.state_names(coordinates), *inputs, *conditions]
        taken = [*names, *driving_names(coordinates, [*inputs, *conditions])]
        _check_parameter_names(settings, taken, domain)
        rates = _rates(settings, coordinates, taken, domain)

        def read(key: str, text: str) -> Candidate:
            with _naming_the_setting(key):
                expression = parse(text.rpartition(":")[2], [*names, *rates], parameters=settings.parameters)
                term = _term(text, expression, coordinates, inputs, domain, rates)
                if term.part == Part.LAGRANGIAN:
                    check_only_in_potentials(expression, rates, list(map(velocity, coordinates)))
                return term

        overrides = cls(
            extra=[read("extra", text) for text in settings.extra],
            drop=[text if text in _GROUPS else read("drop", text) for text in settings.drop],
            keep=[read("keep", text) for text in settings.keep],
            fixed={read("fixed", text): value for text, value in settings.fixed.items()},
            only=[read("only", text) for text in settings.only],
            laws=Laws(),
        )
        if overrides.fixed.get(kinetic(coordinates[0]), 0.5) != 0.5:
            raise StochlagError(f"library.fixed: {coordinates[0]}_t**2 sets the scale and is always 0.5; leave it out")
        if any(kinetic(name) in overrides.drop for name in coordinates):
            raise StochlagError("library.drop: every coordinate needs its kinetic term; leave it in")
        named = [*overrides.extra, *overrides.keep, *overrides.fixed, *overrides.only]
        energies = _stored_energies(rates, named, coordinates)
        return replace(overrides, extra=overrides.extra + energies, laws=_laws(settings, named + energies, rates))


def _naming_the_setting(key: str) -> AbstractContextManager[None]:
    """Put the name of the setting `library.key` before the message of any `StochlagError`."""
    return prefixing_errors(f"library.{key}")


def _check_parameter_names(settings: LibrarySettings, taken: Sequence[str], domain: Domain) -> None:
    if settings.parameters:
        domain.require_particles("library.parameters")
    with _naming_the_setting("parameters"):
        for name in settings.parameters:
            check_new_name(name, taken)


def _rates(settings: LibrarySettings, coordinates: Sequence[str], taken: Sequence[str], domain: Domain) -> Rates:
    """Return the rates of the user's hidden states."""
    if settings.states:
        domain.require_particles("library.states")
    read = partial(parse, parameters=settings.parameters)
    with _naming_the_setting("states"):
        return read_rates(settings.states, coordinates, [*taken, *settings.parameters], read)


def _stored_energies(rates: Rates, named: Sequence[Candidate], coordinates: Sequence[str]) -> list[Candidate]:
    """Return the term z² for each hidden state that nothing else holds, as if it were the stretch of a spring."""
    energies = []
    for name, own_levers in levers(rates, coordinates).items():
        others = [*(term.expression for term in named), *(rate for other, rate in rates.items() if other != name)]
        if any(formula.has(symbol(name)) for formula in others):
            continue
        if not any(own_levers):
            raise StochlagError(
                f"library.states: no term holds {name}; add its force, as in "
                f"\"library.extra=['forcing {coordinates[0]}: {name}']\""
            )
        energies.append(Candidate(Part.LAGRANGIAN, symbol(name) ** 2))
    return energies


def _laws(settings: LibrarySettings, terms: Sequence[Candidate], rates: Rates) -> Laws:
    """Return the user's terms that hold parameters or hidden states, with those parameters and states."""
    with _naming_the_setting("parameters"):
        for name in settings.parameters:
            _check_use_of_parameter(symbol(name), terms, rates)
    variables = list(map(symbol, [*settings.parameters, *rates]))
    holders = tuple(dict.fromkeys(term for term in terms if term.expression.has(*variables)))
    parameters = tuple(Parameter(name, guess) for name, guess in settings.parameters.items())
    states = tuple(HiddenState(name, rate) for name, rate in rates.items())
    return Laws(holders, parameters, states)


def _check_use_of_parameter(parameter: sp.Symbol, terms: Sequence[Candidate], rates: Rates) -> None:
    """Refuse a parameter that no fit could tell: one that nothing holds, or that is only a term's factor."""
    expressions = [term.expression for term in terms]
    if not any(formula.has(parameter) for formula in [*expressions, *rates.values()]):
        raise StochlagError(f"no term holds {parameter}; use it in library.extra, or leave it out")
    for expression in expressions:
        factor, _ = expression.as_independent(*expression.free_symbols - {parameter}, as_Add=False)
        shape = expression / factor
        if factor.has(parameter) and not shape.has(parameter):
            raise StochlagError(
                f"{parameter} only multiplies {text_of(shape)}, and every term gets a coefficient anyway; leave it out"
            )


def _term(
    text: str, expression: sp.Expr, coordinates: Sequence[str], inputs: Sequence[str], domain: Domain, rates: Rates
) -> Candidate:
    """Return the candidate that a user's text means, given the `expression` in it; or raise `StochlagError`.

    The text is like `x**6`, `dissipation: x_t**4`, `forcing x: f**2` or `variance x: x**4`. Without a label, a term
    belongs to the forcing if it holds an input, and else to the Lagrangian.
    """
    label, _, formula = text.rpartition(":")
    is_driven = expression.has(*map(symbol, inputs))
    part, *owners = label.split() or [Part.FORCING if is_driven else Part.LAGRANGIAN]
    if part not in PARTS:
        raise StochlagError(f"unknown part {part!r:.40} in {text!r:.80}; {suggestion(part, PARTS)}")
    if part in (Part.FORCING, Part.VARIANCE):
        owners = owners or list(coordinates)
        if len(owners) != 1 or owners[0] not in coordinates:
            example = f"{part} {coordinates[0]}: {formula.strip():.60}"
            raise StochlagError(f"say whose {part} {text!r:.80} is, as in '{example}'")
    elif owners:
        raise StochlagError(f"{text!r:.80}: a term of the {part} belongs to no one coordinate; write '{part}: …'")
    if part == Part.LAGRANGIAN and is_driven:
        raise StochlagError(f"{text!r:.80} holds an input; write its force as a term of the forcing")
    if part == Part.LAGRANGIAN:
        _check_density(text, expression, coordinates[0], domain)
    if _has_no_effect(part, expression, coordinates, domain, rates):
        raise StochlagError(f"{text!r:.80} has no effect on the motion as a term of the {part}; leave it out")
    return Candidate(Part(part), expression, owners[0] if owners else None)


def _check_density(text: str, expression: sp.Expr, name: str, domain: Domain) -> None:
    """Refuse a field's term that holds a slope above the second, or that changes its mass."""
    allowed = domain.slopes(name, 2)
    higher = domain.slopes(name).keys() - allowed.keys()
    changes_the_mass = expression.has(velocity(name)) and expression != velocity(name) ** 2
    if expression.has(*higher) or (changes_the_mass and not domain.mass_may_vary):
        *others, last = *map(str, allowed), *domain.axes
        raise StochlagError(f"{text!r:.80}: a field's potential may hold {', '.join(others)} and {last}; change it")


def _has_no_effect(part: str, expression: sp.Expr, coordinates: Sequence[str], domain: Domain, rates: Rates) -> bool:
    """Return whether a term adds nothing to the equations of motion."""
    if part == Part.LAGRANGIAN:
        return is_null(as_if_stuck(expression, rates, coordinates), coordinates, domain)
    if part == Part.DISSIPATION:
        return not expression.has(*map(velocity, coordinates))
    return bool(expression == 0)
