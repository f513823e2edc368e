"""Read and check the hidden states that a user writes: their names, and their rates as formulas."""

import keyword
from collections.abc import Callable, Collection, Mapping, Sequence

import sympy as sp

from stochlag.errors import StochlagError
from stochlag.mechanics.formula import FUNCTIONS, symbol
from stochlag.mechanics.variation import state_names

Reader = Callable[[str, Sequence[str]], sp.Expr]  # parses a formula's text, given the variables that it may hold


def check_new_name(name: str, taken: Collection[str]) -> None:
    """Refuse a user's name that no formula could hold, or that means something else already."""
    if not name.isidentifier() or keyword.iskeyword(name) or name in (*taken, *FUNCTIONS, "pi"):
        raise StochlagError(f"{name!r:.40} is no plain name, or is in use; choose another")


def read_rates(
    texts: Mapping[str, str], coordinates: Sequence[str], taken: Collection[str], read: Reader
) -> dict[str, sp.Expr]:
    """Return the rate z_t of each hidden state z, as a formula of the positions, the velocities and the hidden states.

    `taken` are the names that no hidden state may have.
    """
    for name in texts:
        check_new_name(name, taken)
    motion = state_names(coordinates)
    rates = {name: read(text, [*motion, *texts]) for name, text in texts.items()}
    for name, rate in rates.items():
        from_zero = rate.xreplace(dict.fromkeys(map(symbol, texts), sp.S.Zero))
        if not from_zero.has(*map(symbol, motion)):
            raise StochlagError(
                f"the motion does not move {name} away from zero; give its rate a summand such as {motion[-1]}"
            )
    return rates


def check_only_in_potentials(lagrangian: sp.Expr, names: Collection[str], velocities: Collection[sp.Symbol]) -> None:
    """Refuse a Lagrangian whose momenta hold one of these variables. The equations of motion leave out their rates."""
    for name in names:
        if any(sp.diff(lagrangian, v).has(symbol(name)) for v in velocities):
            raise StochlagError(f"{name} may stand in a potential, but not beside a velocity; write that as a forcing")
