"""An input that an accelerometer reads directly, as one that moves with a base reads the base's acceleration."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from stochlag.measurement.block import AddedState, Contribution
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Mixture, rate_name
from stochlag.mechanics.model import Part


@dataclass(frozen=True)
class InputIntegral:
    """w_t = u. An accelerometer's reading is the change of its integral, so the state must hold that of u too."""

    signal: str

    @property
    def name(self) -> str:
        return f"integral of {self.signal}"  # no coordinate can have this name

    def added_states(self) -> list[AddedState]:
        return [AddedState(self.name, spread=sp.S.Zero)]

    def contributions(self) -> Iterator[Contribution]:
        yield Contribution(Part.FORCING, (self.name,), symbol(self.signal))


def with_integrated_inputs(channel: Mixture, inputs: Sequence[str]) -> tuple[Mixture, list[InputIntegral]]:
    """Return an accelerometer that reads each input as the rate of its integral, and those integrals."""
    integrals = {name: InputIntegral(name) for name in inputs if name in channel.weights and channel.order == 2}
    names = {name: rate_name(integral.name) for name, integral in integrals.items()}
    weights = {names.get(name, name): weight for name, weight in channel.weights.items()}
    return replace(channel, weights=weights), list(integrals.values())
