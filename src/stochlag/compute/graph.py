"""Formulas as polynomials in shared atoms, with exact derivatives.

An atom is a variable, or a function of an earlier polynomial. A bracket such as (b − a) is an atom too, so its
powers are never multiplied out. SymPy could take the same derivatives, but a search needs thousands of them.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import sympy as sp

from stochlag.compute.table import ATAN, BELL, COS, ERF, EXP, IDENTITY, LOG, RECIPROCAL, SIN, SQRT, TANH

Monomial = tuple[int, ...]  # the atoms' numbers, sorted, each as often as its power
_OPERATIONS = {sp.sin: SIN, sp.cos: COS, sp.exp: EXP, sp.log: LOG, sp.atan: ATAN, sp.tanh: TANH}


class Node:
    """A polynomial in atoms, Σ coefficient · monomial. It can be added to, or multiplied by, any `Operand`."""

    __slots__ = ("graph", "summands")

    def __init__(self, graph: Graph, summands: dict[Monomial, float]) -> None:
        self.graph = graph
        self.summands = summands

    def __bool__(self) -> bool:
        return bool(self.summands)

    def __add__(self, other: Operand) -> Node:
        return self.graph.sum([self, self.graph.node(other)])

    __radd__ = __add__

    def __sub__(self, other: Operand) -> Node:
        return self + self.graph.node(other) * -1.0

    def __mul__(self, other: Operand) -> Node:
        product: dict[Monomial, float] = defaultdict(float)
        for second, y in self.graph.node(other).summands.items():
            for first, x in self.summands.items():
                product[tuple(sorted(first + second))] += x * y
        return Node(self.graph, dict(product))

    def without(self, variables: Iterable[sp.Symbol]) -> Node:
        """Return the sum of those summands that have none of these variables as a factor."""
        atoms = {self.graph.atom_of(variable) for variable in variables}
        kept = {monomial: value for monomial, value in self.summands.items() if atoms.isdisjoint(monomial)}
        return Node(self.graph, kept)


Operand: TypeAlias = Node | sp.Expr | float
Gradient = dict[sp.Symbol, Node]  # without the derivatives that are zero


class Function(NamedTuple):
    """An atom that applies one of the operations of `table.py` to a polynomial."""

    operation: int
    argument: Node


class Graph:
    """The atoms that a set of formulas share, and the operations on their nodes.

    sign(x) and |x| are replaced by their means over a Gaussian x. For the node x, `jump_variances` returns two
    variances: that of x itself, and that of a further blur.
    """

    def __init__(self, jump_variances: Callable[[Node], tuple[Node, Node]]) -> None:
        self.atoms: list[sp.Symbol | Function] = []
        self.zero = Node(self, {})
        self._jump_variances = jump_variances
        self._numbers: dict[object, int] = {}
        self._nodes: dict[sp.Expr, Node] = {}
        self._gradients: dict[tuple[frozenset[sp.Symbol], bool], dict[int, Gradient]] = defaultdict(dict)

    def node(self, operand: Operand) -> Node:
        """Return a number or a SymPy expression as a node."""
        if isinstance(operand, Node):
            return operand
        if not isinstance(operand, sp.Expr) or operand.is_number:
            return Node(self, {(): float(operand)}) if operand != 0 else self.zero
        if operand not in self._nodes:
            self._nodes[operand] = self._translate(operand)
        return self._nodes[operand]

    def sum(self, nodes: Iterable[Node]) -> Node:
        total: dict[Monomial, float] = defaultdict(float)
        for node in nodes:
            for monomial, value in node.summands.items():
                total[monomial] += value
        return Node(self, {monomial: value for monomial, value in total.items() if value})

    def function(self, operation: int, argument: Node) -> Node:
        """Return the node operation(argument). Equal calls share one atom."""
        key = operation, frozenset(argument.summands.items())
        return Node(self, {(self._atom_number(key, Function(operation, argument)),): 1.0})

    def bracket(self, node: Node) -> Node:
        """Return the same value as a single factor, which is computed once however often it is used."""
        return self.function(IDENTITY, node) if len(node.summands) > 1 else node

    def atom_of(self, variable: sp.Symbol) -> int:
        """Return the number of a variable's atom."""
        return self._atom_number(variable, variable)

    def derivative(self, node: Node, variable: sp.Symbol) -> Node:
        """Return ∂node/∂variable as it is almost everywhere, so that a jump gives no impulse."""
        return self.gradient(node, frozenset([variable])).get(variable, self.zero)

    def gradient(self, node: Node, variables: frozenset[sp.Symbol], across_jumps: bool = False) -> Gradient:
        """Return the derivatives in all these variables, by the product rule.

        A smoothed sign counts as a constant, unless its slope is asked for by `across_jumps`.
        """
        known = self._gradients[variables, across_jumps]
        pieces = defaultdict(list)
        for monomial, value in node.summands.items():
            for place, atom in enumerate(monomial):
                if atom not in known:
                    known[atom] = self._chain_rule(atom, variables, across_jumps)
                for variable, derivative in known[atom].items():
                    others = Node(self, {monomial[:place] + monomial[place + 1 :]: value})
                    pieces[variable].append(others * derivative)
        return {variable: total for variable, summands in pieces.items() if (total := self.sum(summands))}

    def _chain_rule(self, atom: int, variables: frozenset[sp.Symbol], across_jumps: bool) -> Gradient:
        """Return the gradient of an atom g(x), by ∂g(x)/∂z = g′(x) ∂x/∂z."""
        function = self.atoms[atom]
        if not isinstance(function, Function):
            return {function: self.node(1.0)} if function in variables else {}
        if function.operation in (ERF, BELL) and not across_jumps:
            return {}
        inner = self.gradient(function.argument, variables, across_jumps)
        if not inner:
            return {}
        outer = self._outer_derivative(function, Node(self, {(atom,): 1.0}))
        return {variable: outer * self.bracket(derivative) for variable, derivative in inner.items()}

    def _outer_derivative(self, function: Function, value: Node) -> Node:
        """Return g′(x), for the function g(x) whose node is `value`."""
        x = function.argument
        derivatives: dict[int, Callable[[], Node]] = {
            IDENTITY: lambda: self.node(1.0),
            RECIPROCAL: lambda: value * value * -1.0,
            SQRT: lambda: self.function(RECIPROCAL, value) * 0.5,
            SIN: lambda: self.function(COS, x),
            COS: lambda: self.function(SIN, x) * -1.0,
            EXP: lambda: value,
            LOG: lambda: self.function(RECIPROCAL, x),
            ATAN: lambda: self.function(RECIPROCAL, x * x + 1.0),
            TANH: lambda: self.bracket(value * value * -1.0 + 1.0),
            ERF: lambda: self.function(BELL, x) * (2 / math.sqrt(math.pi)),
            BELL: lambda: self.bracket(x) * value * -2.0,
        }
        return derivatives[function.operation]()

    def _translate(self, expression: sp.Expr) -> Node:
        if expression.is_Symbol:
            return Node(self, {(self.atom_of(expression),): 1.0})
        arguments = [self.node(argument) for argument in expression.args]
        if expression.is_Add:
            return self.sum(arguments)
        if expression.is_Mul:
            return math.prod(map(self.bracket, arguments), start=self.node(1.0))
        x = self.bracket(arguments[0])
        if expression.is_Pow and not expression.exp.is_number:
            return self.function(EXP, self.function(LOG, x) * arguments[1])
        if expression.is_Pow:
            return self._power(x, float(expression.exp))
        if expression.func in (sp.sign, sp.Abs):
            return self._smooth_jump(expression.func, x)
        if expression.func == sp.tan:
            return self.function(SIN, x) * self.function(RECIPROCAL, self.function(COS, x))
        if expression.func in (sp.sinh, sp.cosh):
            return self.node(expression.rewrite(sp.exp))
        return self.function(_OPERATIONS[expression.func], x)

    def _power(self, base: Node, exponent: float) -> Node:
        """Return a whole or half power as a product, and any other as exp(exponent · log base)."""
        if not (2 * exponent).is_integer():
            return self.function(EXP, self.function(LOG, base) * exponent)
        if not exponent.is_integer():
            return self._power(self.function(SQRT, base), 2 * exponent)
        if exponent < 0:
            base = self.function(RECIPROCAL, base)
        return math.prod([base] * int(abs(exponent)), start=self.node(1.0))

    def _smooth_jump(self, function: sp.FunctionClass, x: Node) -> Node:
        """Return the mean of sign(x) or |x|, for a Gaussian x of the variance s² that is blurred by a further b²:

            ⟨sign x⟩ = erf(x / w)        ⟨|x|⟩ = x erf(x / w) + (2 s² + b²) exp(−x² / w²) / (w √π).

        Here w² = 2 (s² + b²). The blur counts half in the last summand, so that it adds nothing to the area under |x|.
        """
        own, blur = self._jump_variances(x)
        inverse_width = self.function(RECIPROCAL, self.function(SQRT, (own + blur) * 2.0))
        sign = self.function(ERF, x * inverse_width)
        if function == sp.sign:
            return sign
        height = self.bracket(own * 2.0 + blur) * inverse_width * math.pi**-0.5
        return x * sign + self.function(BELL, x * inverse_width) * height

    def _atom_number(self, key: object, atom: sp.Symbol | Function) -> int:
        """Return the number of the atom with this key, after adding the atom if it is new."""
        if key not in self._numbers:
            self._numbers[key] = len(self.atoms)
            self.atoms.append(atom)
        return self._numbers[key]
