"""The unit of a term's coefficient, from the units of the signals.

A Lagrangian begins q_t**2/2, so its unit is that of q_t², where q is the first coordinate of a coupled group. A
signal with no unit of its own stands in brackets: the coefficient of x**4 is in 1/([x]² s²).
"""

import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import rate_name, time_name
from stochlag.mechanics.model import Model, Part, Term

_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def coefficient_unit(term: Term, model: Model) -> str:
    """It is empty where a fitted power leaves the unit open."""
    units = _units_of_symbols(model)
    time = units[symbol(time_name(model.coordinates, model.inputs))]
    energy = (units[symbol(_first_of_group(term, model))] / time) ** 2
    if term.part == Part.LAGRANGIAN:
        whole = energy
    elif term.part == Part.DISSIPATION:
        whole = energy / time
    else:
        force = energy / units[symbol(str(term.coordinate))]
        whole = force if term.part == Part.FORCING else force**2 * time
    return _written(whole / _unit_of(term.expression, units, model))


def frequency_unit(model: Model) -> str:
    return "Hz" if model.details.get("data", {}).get("units", {}).get("time") == "s" else "1/[time]"


def _units_of_symbols(model: Model) -> dict[sp.Symbol, sp.Expr]:
    time = _stated_unit("time", model)
    units = {time_name(model.coordinates, model.inputs): time}
    for name in (*model.coordinates, *model.inputs):
        units[name] = _stated_unit(name, model)
        units[rate_name(name)] = units[name] / time
    if model.is_field:
        (name,) = model.coordinates
        length = _stated_unit("x", model)
        units |= {"x": length, f"{name}_x": units[name] / length, f"{name}_xx": units[name] / length**2}
    return {symbol(name): unit for name, unit in units.items()}


def _stated_unit(name: str, model: Model) -> sp.Expr:
    unit = model.details.get("data", {}).get("units", {}).get(name)
    if unit == "rad" or (not unit and name in model.angles):
        return sp.S.One
    if not unit:
        unit = f"[{name}]"
    elif not unit.isalpha():  # such as m/s², whose square needs brackets
        unit = f"({unit})"
    return sp.Symbol(unit, positive=True)


def _unit_of(expression: sp.Expr, units: dict[sp.Symbol, sp.Expr], model: Model) -> sp.Expr:
    if expression.is_Symbol:
        return units.get(expression) or _stated_unit(expression.name, model)
    inner = [_unit_of(argument, units, model) for argument in expression.args]
    if expression.is_Mul:
        return sp.Mul(*inner)
    if expression.is_Pow:
        return inner[0] ** expression.exp
    if expression.is_Add or isinstance(expression, sp.Abs):  # a fitted number in a sum has the unit of the rest
        return next((unit for unit in inner if unit != 1), sp.S.One)
    return sp.S.One


def _first_of_group(term: Term, model: Model) -> str:
    """The first of the coordinates that the model's terms couple to this term."""
    group = _coordinates_in(term, model)
    couplings = [_coordinates_in(other, model) for other in model.terms if not other.coordinate]
    while joining := [coupled for coupled in couplings if coupled & group and not coupled <= group]:
        group = group.union(*joining)
    return min(group, key=model.coordinates.index, default=model.coordinates[0])


def _coordinates_in(term: Term, model: Model) -> set[str]:
    if term.coordinate:
        return {term.coordinate}
    held = {variable.name for variable in term.expression.free_symbols}
    return {name for name in model.coordinates if held & {name, rate_name(name)}}


def _written(unit: sp.Expr) -> str:
    powers = {str(base): power for base, power in unit.as_powers_dict().items() if base != 1}
    if not all(power.is_Rational for power in powers.values()):
        return ""
    above = [_power(name, power) for name, power in sorted(powers.items()) if power > 0]
    below = [_power(name, -power) for name, power in sorted(powers.items()) if power < 0]
    numerator = " ".join(above) or "1"
    if len(below) > 1:
        return f"{numerator}/({' '.join(below)})"
    return "/".join([numerator, *below])


def _power(name: str, power: sp.Rational) -> str:
    if power == 1:
        return name
    return name + (str(power).translate(_RAISED) if power.is_Integer else f"^{float(power):g}")
