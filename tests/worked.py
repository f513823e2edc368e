"""Small models written as formulas, with error bars, for the tests of what is derived from a model."""

import itertools
from dataclasses import replace

from stochlag import Model
from stochlag.mechanics.domain import Domain
from stochlag.mechanics.formula import parse
from stochlag.mechanics.model import terms_of


def model_of(lagrangian, variance, dissipation="0", forcing=None, error=0.0, **fields):
    """`variance` names the coordinates. Every coefficient but the first has the relative `error`."""
    names = [*Domain.of(fields.get("is_field", False)).state_names(list(variance)), *fields.get("inputs", ())]
    terms = terms_of(parse(lagrangian, names), "lagrangian")
    terms.sort(key=lambda term: (str(term.expression) != f"{next(iter(variance))}_t**2", term.coefficient < 0))
    terms += terms_of(parse(dissipation, names), "dissipation")
    for part, formulas in (("forcing", forcing or {}), ("variance", variance)):
        for name, formula in formulas.items():
            terms += terms_of(parse(formula, names), part, name)
    terms[1:] = [replace(term, std_error=error * abs(term.coefficient)) for term in terms[1:]]
    return Model(tuple(variance), tuple(terms), **fields)


def chain(size, tied=True, **fields):
    names = [f"q{i + 1}" for i in range(size)]
    stretches = names[:tied] + [f"({b} - {a})" for a, b in itertools.pairwise(names)]
    kinetic = " + ".join(f"{name}_t**2/2" for name in names)
    springs = " + ".join(f"{10 + i / 2}*{stretch}**2 + 15*{stretch}**4" for i, stretch in enumerate(stretches))
    return model_of(f"{kinetic} - ({springs})", dict.fromkeys(names, "4"), f"0.4*({kinetic})", **fields)
