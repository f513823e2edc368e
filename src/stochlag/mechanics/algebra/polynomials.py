"""Terms as polynomials in a few shared atoms, so that a thousand candidates cost a few hundred products.

An *atom* is a variable, centred and scaled, or else a function of the raw variables, such as cos(a − b).
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.evaluation import evaluate
from stochlag.mechanics.variation import derivative

Monomial = tuple[int, ...]  # the atoms' numbers, sorted, each as often as its power
Polynomial = dict[Monomial, float]  # each monomial's coefficient
Origin = Mapping[str, float]  # the value of each variable about which its powers are taken; zero if it is missing
_ROUNDING = 1e-13  # a sum below this share of its last summand has cancelled


class Algebra:
    """Turns expressions into polynomials, and differentiates them. It numbers the atoms as it meets them.

    The atom of a variable q is (q − centre) / scale.
    """

    def __init__(self, centre: Mapping[str, float], scale: Mapping[str, float]) -> None:
        self.centre, self.scale = centre, scale
        self.atoms: list[sp.Expr] = []
        self._numbers: dict[sp.Expr, int] = {}
        self._atom_derivatives: dict[tuple[int, sp.Symbol], Polynomial] = {}

    def polynomial(self, expression: sp.Expr, origin: Origin) -> Polynomial:
        """Return an expression with its powers taken about `origin`. The arguments of functions do not move."""
        if expression.is_Symbol:  # q − origin = scale · atom + (centre − origin)
            shift = self.centre.get(expression.name, 0.0) - origin.get(expression.name, 0.0)
            return {(self._number(expression),): self.scale.get(expression.name, 1.0)} | ({(): shift} if shift else {})
        if expression.is_number:
            return {(): float(expression)} if expression != 0 else {}
        if expression.is_Add:
            return added(self.polynomial(argument, origin) for argument in expression.args)
        if expression.is_Mul:
            return multiplied(self.polynomial(argument, origin) for argument in expression.args)
        if _is_whole_power(expression):
            return multiplied([self.polynomial(expression.base, origin)] * int(expression.exp))
        if isinstance(expression, sp.Abs):  # as z·sign(z), so that a drag force is one monomial
            (z,) = expression.args
            return multiplied([self.polynomial(z, {}), {(self._number(sp.sign(z)),): 1.0}])
        return {(self._number(expression),): 1.0}

    def derivative(self, polynomial: Polynomial, variable: sp.Symbol) -> Polynomial:
        """Return the partial derivative by a raw variable, by the product rule."""
        return added(
            multiplied([{monomial[:place] + monomial[place + 1 :]: value}, partial])
            for monomial, value in polynomial.items()
            for place, atom in enumerate(monomial)
            if (partial := self._atom_derivative(atom, variable))
        )

    def along(self, polynomial: Polynomial, rates: Mapping[sp.Symbol, sp.Expr]) -> Polynomial:
        """Return the total derivative, where each variable changes at its rate."""
        return added(
            multiplied([partial, self.polynomial(rate, {})])
            for variable, rate in rates.items()
            if (partial := self.derivative(polynomial, variable))
        )

    def symbols(self, monomial: Monomial) -> set[sp.Symbol]:
        """Return the variables in a monomial."""
        return set().union(*(self.atoms[atom].free_symbols for atom in monomial))

    def expression(self, monomial: Monomial) -> sp.Expr:
        """Return a monomial as a formula. Outside a function, a variable stands for its centred and scaled atom."""
        return sp.Mul(*(self.atoms[atom] for atom in monomial))

    def _number(self, atom: sp.Expr) -> int:
        if atom not in self._numbers:
            self._numbers[atom] = len(self.atoms)
            self.atoms.append(atom)
        return self._numbers[atom]

    def _atom_derivative(self, atom: int, variable: sp.Symbol) -> Polynomial:
        if (atom, variable) not in self._atom_derivatives:
            shape = self.atoms[atom]
            partial: Polynomial = {}
            if shape == variable:
                partial = {(): 1 / self.scale.get(shape.name, 1.0)}
            elif not (shape.is_Symbol or isinstance(shape, sp.sign)):
                partial = self.polynomial(derivative(shape, variable), {})
            self._atom_derivatives[atom, variable] = partial
        return self._atom_derivatives[atom, variable]


class Products(dict[Monomial, np.ndarray]):
    """The values of monomials at some states. Each is computed when it is first asked for, from a shorter one."""

    def __init__(self, algebra: Algebra, state: Mapping[sp.Symbol, np.ndarray], shape: Sequence[int]) -> None:
        self.algebra, self.state, self.shape = algebra, state, shape

    def __missing__(self, monomial: Monomial) -> np.ndarray:
        if not monomial:
            values = np.ones(self.shape)
        elif len(monomial) > 1:
            values = self[monomial[:-1]] * self[monomial[-1:]]
        elif (atom := self.algebra.atoms[monomial[0]]).is_Symbol:
            centre, scale = self.algebra.centre.get(atom.name), self.algebra.scale.get(atom.name, 1.0)
            values = (self.state[atom] - centre if centre else self.state[atom]) * (1 / scale)
        else:
            with np.errstate(all="ignore"):
                values = evaluate(atom, self.state)
        self[monomial] = values
        return values

    def of(self, polynomial: Polynomial) -> np.ndarray:
        """Return a polynomial's values at the states."""
        return sum((value * self[monomial] for monomial, value in polynomial.items()), np.zeros(self.shape))


def added(polynomials: Iterable[Polynomial]) -> Polynomial:
    """Return the sum of some polynomials, without the monomials that cancel to within rounding."""
    total: Polynomial = {}
    for polynomial in polynomials:
        for monomial, value in polynomial.items():
            before = total.get(monomial, 0.0)
            total[monomial] = before + value if abs(before + value) > _ROUNDING * abs(value) else 0.0
    return {monomial: value for monomial, value in total.items() if value}


def multiplied(polynomials: Iterable[Polynomial]) -> Polynomial:
    product: Polynomial = {(): 1.0}
    for factor in polynomials:
        product = added({tuple(sorted(a + b)): x * y for b, y in factor.items()} for a, x in product.items())
    return product


def scale_polynomial(polynomial: Polynomial, factor: float) -> Polynomial:
    return {monomial: value * factor for monomial, value in polynomial.items()}


def shift_to_origin(expression: sp.Expr, origin: Mapping[str, float | sp.Symbol]) -> sp.Expr:
    """Return the expression with q − origin in place of each variable q that stands outside a function.

    It is what `Algebra.polynomial` makes of the expression about `origin`, as a formula.
    """
    if expression.is_Symbol:
        return expression - origin[expression.name] if origin.get(expression.name) else expression
    if origin and (expression.is_Add or expression.is_Mul or _is_whole_power(expression)):
        return expression.func(*(shift_to_origin(argument, origin) for argument in expression.args))
    return expression


def _is_whole_power(expression: sp.Expr) -> bool:
    return bool(expression.is_Pow and expression.exp.is_Integer and expression.exp > 0)


def is_quadratic(term: sp.Expr) -> bool:
    """Return whether a term is a polynomial of at most the second degree, and so gives a linear force."""
    return bool(term.is_polynomial() and sp.total_degree(term) <= 2)
