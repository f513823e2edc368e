"""A pendulum whose pivot moves up and down, so that the gravity which it feels varies periodically."""

import sympy as sp

from stochlag.measurement.kind import PumpingKind


class PumpedGravityKind(PumpingKind):
    name = "pumped_gravity"
    noun = "a pivot that moves up and down"
    sentence = "the gravity on {signal} is pumped at {frequency} {Hz}, as by a pivot that moves up and down"

    def potential(self, position: sp.Expr, origin: sp.Expr) -> sp.Expr:
        return -sp.cos(position)
