"""A spring whose stiffness varies periodically, as an ion trap's does."""

import sympy as sp

from stochlag.measurement.kind import PumpingKind


class PumpKind(PumpingKind):
    name = "pump"
    noun = "a stiffness that is pumped"
    sentence = "the stiffness of {signal} is pumped at {frequency} {Hz}"
    surcharge = 2.0  # so that a pendulum's small swings, which fit both alike, get the pump of its true restoring force

    def potential(self, position: sp.Expr, origin: sp.Expr) -> sp.Expr:
        return (position - origin) ** 2 / 2
