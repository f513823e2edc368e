"""The units of a model's coefficients, from those of the data's columns.

A unit is a product of powers, kept as a SymPy expression. The columns' own words are its symbols, so nothing is
converted: positions in mm give a stiffness in kg/s², and an energy in kg mm²/s².
"""

import re
import unicodedata

import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import rate_name
from stochlag.mechanics.mass import given_mass
from stochlag.mechanics.model import Model, Part, Term, as_if_stuck
from stochlag.reporting.formulas.notation import raised

_KG, _M, _S, _N = sp.symbols("kg m s N", positive=True)
_DERIVED = {"rad": sp.S.One, "N": _KG * _M / _S**2, "Nm": _KG * _M**2 / _S**2, "J": _KG * _M**2 / _S**2}
# One factor of a unit: an operator, a word and a power
_FACTOR = re.compile(r"\s*([/*·.]?)\s*([^\W\d]+)(?:\^|\*\*)?([-−]?\d)?")


def coefficient_unit(model: Model, term: Term) -> str:
    """Return the unit of a term's coefficient. It is empty for a pure number, or if a column has no unit."""
    whole = _of_part(model, term.part, term.coordinate, _first_of_group(term, model))
    return _written(whole / _of_expression(model, term.expression))


def energy_unit(model: Model) -> str:
    return _written(_of_part(model, Part.LAGRANGIAN, None))


def total_energy_unit(model: Model) -> str:
    """Return the unit of the whole energy, which for a field is the density's integral over its length or area."""
    return _written(_of_part(model, Part.LAGRANGIAN, None) * _of_extent(model))


def force_unit(model: Model, coordinate: str) -> str:
    return _written(_of_part(model, Part.FORCING, coordinate))


def volatility_unit(model: Model, coordinate: str) -> str:
    return _written(sp.sqrt(_of_part(model, Part.VARIANCE, coordinate)))


def unit_of(model: Model, name: str) -> str:
    """Return the unit of a signal, a velocity or the `time`, as the data give it. It is empty if they give none."""
    units = model.details.get("data", {}).get("units", {})
    position = name.removesuffix("_t")
    if name not in units and position in model.coordinates and position in units and "time" in units:
        return f"{units[position]}/{units['time']}"
    return units.get(name, "rad" if name in model.angles else "")


def with_unit(quantity: str, unit: str | None) -> str:
    """Return an axis's label, such as "time (s)"."""
    return f"{quantity} ({unit})" if unit else quantity


def label_of(model: Model, name: str) -> str:
    return with_unit(name, unit_of(model, name))


def _of_part(model: Model, part: str, coordinate: str | None, first: str = "") -> sp.Expr:
    """Return the unit of one part of the model, or of its entry for one `coordinate`.

    L has the unit of m q_t². R is L over a time, a force is L over its coordinate, and σ² is a squared force times a
    time. Here q is the `first` of the coordinates that are coupled to each other, by default the first of all.
    """
    first, time = first or model.coordinates[0], _of_name(model, "time")
    energy = _of_mass(model) * (_of_name(model, first) / time) ** 2
    if coordinate is None:
        return energy if part == Part.LAGRANGIAN else energy / time
    force = energy / _of_name(model, coordinate)
    return force if part == Part.FORCING else force**2 * time


def _first_of_group(term: Term, model: Model) -> str:
    """Return the first of the coordinates that the model's terms couple to this term."""
    group = _coordinates_in(term, model)
    couplings = [_coordinates_in(other, model) for other in model.terms if not other.coordinate]
    while joining := [coupled for coupled in couplings if coupled & group and not coupled <= group]:
        group = group.union(*joining)
    return min(group, key=model.coordinates.index, default=model.coordinates[0])


def _coordinates_in(term: Term, model: Model) -> set[str]:
    """Return the coordinates on which a term acts, also by way of a hidden state."""
    if term.coordinate:
        return {term.coordinate}
    held = {variable.name for variable in as_if_stuck(term.expression, model.states, model.coordinates).free_symbols}
    return {name for name in model.coordinates if held & {name, rate_name(name)}}


def _of_mass(model: Model) -> sp.Expr:
    """Return the unit of the mass: kg if one was given, kg m² for an angle, and per length or area for a field."""
    if not given_mass(model):
        return sp.S.One
    first = model.coordinates[0]
    mass = _KG * _M**2 if _of_name(model, first) == 1 else _KG
    return mass / _of_extent(model)


def _of_extent(model: Model) -> sp.Expr:
    """Return the unit of a field's length or area, which is 1 for particles."""
    return sp.Mul(*(_of_name(model, axis) for axis in model.domain.axes))


def _of_expression(model: Model, expression: sp.Expr) -> sp.Expr:
    """Return the unit of an expression, or NaN if it is not known."""
    if expression.is_number:
        return sp.S.One
    if expression.is_Symbol:
        return _of_name(model, expression.name)
    if expression.is_Mul:
        return sp.Mul(*(_of_expression(model, factor) for factor in expression.args))
    if expression.is_Pow and expression.exp.is_number:
        return _of_expression(model, expression.base) ** sp.Rational(f"{float(expression.exp):.4f}")
    if expression.is_Add or isinstance(expression, sp.Abs):
        # A number in a sum has the unit of the rest. Where the rest differ, their numbers hide units too.
        units = {_of_expression(model, summand) for summand in expression.args if not summand.is_number}
        return units.pop() if len(units) == 1 else sp.nan
    return sp.S.One  # a sine, a sign or an exponential


def _of_name(model: Model, name: str) -> sp.Expr:
    """Return the unit of a variable. One that is not known is NaN, which then spreads through every product."""
    units = model.details.get("data", {}).get("units", {})
    if name in units:
        return _parsed(units[name])
    if name in model.angles:
        return sp.S.One
    if name in model.states:  # it has the unit of what stretches it
        stretch = as_if_stuck(symbol(name), model.states, model.coordinates)
        return sp.nan if stretch.is_number else _of_expression(model, stretch)
    if derivative := re.fullmatch(r"(.+)_(t+|[xy]+)", name):
        stem, order = derivative.groups()
        return _of_name(model, stem) / sp.Mul(*(_of_name(model, "time" if axis == "t" else axis) for axis in order))
    return sp.nan


def _parsed(unit: str) -> sp.Expr:
    """Return a unit such as "mm/s^2" as a product of powers, or NaN if it is not one."""
    unit = unicodedata.normalize("NFKC", unit)
    if _FACTOR.sub("", unit).strip() not in ("", "1"):
        return sp.nan
    product = sp.S.One
    for operator, word, power in _FACTOR.findall(unit):
        factor = _DERIVED.get(word, sp.Symbol(word, positive=True)) ** int(power.replace("−", "-") or 1)
        product = product / factor if operator == "/" else product * factor
    return product


def _written(unit: sp.Expr) -> str:
    """Return a unit as text. Where it holds a mass and a time in SI, it is written in newtons or joules."""
    if unit.has(sp.nan) or unit == 1:
        return ""
    powers = unit.as_powers_dict()
    is_in_metres = powers[_M] > 0 or unit.free_symbols <= {_KG, _M, _S}
    if powers[_KG] > 0 and powers[_S] < 0 and is_in_metres:
        unit *= (_N / _DERIVED["N"]) ** powers[_KG]
    if unit == _N * _M:
        return "J"
    factors = sorted(unit.as_powers_dict().items(), key=lambda pair: (pair[0] not in (_N, _KG), pair[0] == _S))
    above = " ".join(_power(base.name, power) for base, power in factors if power > 0) or "1"
    below = [_power(base.name, -power) for base, power in factors if power < 0]
    if len(below) > 1:
        return f"{above}/({' '.join(below)})"
    return "/".join([above, *below])


def _power(word: str, power: sp.Rational) -> str:
    if power == 1:
        return word
    return word + raised(power) if power.is_Integer else f"{word}^{float(power):g}"
