"""A fitted structure in the numbers that a model states, with their covariance.

The fit leaves the scale of each normal coordinate open. Here q_m is the displacement that mode m gives the channel
which it moves most, and has unit mass.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stochlag.estimation.spectral.fit.fitting import ModalFit
from stochlag.estimation.spectral.fit.minimizing import natural_sizes
from stochlag.estimation.spectral.fit.structure import Structure
from stochlag.numerics import TINY

_NUDGE = 1e-5  # of a parameter's natural size
_HEARD = 0.01  # of its largest share of a channel's variance: only a channel that hears a mode may set its scale


class ModalParameters(NamedTuple):
    """The numbers that a model states for its modes. The last axis of each is the mode."""

    stiffness: np.ndarray  # ω²
    friction: np.ndarray  # 2 ζ ω
    variance: np.ndarray  # of the white force that equals the random one at the mode's own frequency
    correlation: np.ndarray  # of those forces
    in_phase: np.ndarray  # Re Φ, over (channel, mode)
    quadrature: np.ndarray  # Im Φ
    gain: np.ndarray  # Re b, over (input, mode)
    gain_ahead: np.ndarray  # Im b

    def vector(self) -> np.ndarray:
        return np.concatenate([part.ravel() for part in self])

    def like(self, vector: np.ndarray) -> Self:
        pieces = np.split(vector, np.cumsum([part.size for part in self])[:-1])
        return type(self)(*(piece.reshape(part.shape) for piece, part in zip(pieces, self, strict=True)))


@dataclass(frozen=True, eq=False)
class ScaledModes:
    """The modal parameters with their covariance."""

    values: ModalParameters
    covariance: np.ndarray  # of their vector
    scales: np.ndarray  # complex: a mode's q here, over its q in the fit

    @classmethod
    def of(cls, fit: ModalFit, modes: list[int]) -> Self:
        """Return these poles of a fit. Its covariance C becomes J C Jᵀ, with the Jacobian J from differences."""
        structure = fit.structure
        pivots = pivots_of(structure.shapes, fit.shares)[modes]
        values = _parameters(structure, fit, modes, pivots)

        vector, free = structure.vector(), np.flatnonzero(fit.free)
        columns = []
        nudges = _NUDGE * natural_sizes(structure, fit.measured)[free] + TINY
        for place, nudge in zip(free, nudges, strict=True):
            nudged = vector.copy()
            nudged.view(float)[place] += nudge
            columns.append((_parameters(structure.like(nudged), fit, modes, pivots).vector() - values.vector()) / nudge)
        jacobian = np.column_stack(columns)
        covariance = fit.inflation * jacobian @ fit.covariance[np.ix_(free, free)] @ jacobian.T
        return cls(values, covariance, structure.shapes[pivots, modes])

    def with_frequency(self, place: int, frequency: float, error: float) -> Self:
        """Return the modes with one's ω from another estimate, which is independent of the rest."""
        values, covariance, entry = self.values.vector(), self.covariance.copy(), self.places.stiffness[place]
        values[entry] = frequency**2
        covariance[entry, :] = covariance[:, entry] = 0
        covariance[entry, entry] = (2 * frequency * error) ** 2
        return replace(self, values=self.values.like(values), covariance=covariance)

    @property
    def errors(self) -> ModalParameters:
        return self.values.like(np.sqrt(self.covariance.diagonal().clip(0)))

    @property
    def places(self) -> ModalParameters:
        """Where each parameter stands in the vector."""
        return self.values.like(np.arange(len(self.covariance)))


def pivots_of(shapes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return for each pole the channel that sets its scale, from its shape and its shares of the channels' variance."""
    return np.argmax(np.abs(shapes) * (shares >= _HEARD * shares.max(axis=0)), axis=0)


def _parameters(structure: Structure, fit: ModalFit, modes: list[int], pivots: np.ndarray) -> ModalParameters:
    """Return a structure's numbers, with each mode's shape scaled to 1 at its pivot, which is a channel."""
    frequency, scales = structure.frequency[modes], structure.shapes[pivots, modes]
    colour = structure.colour_at(fit.measured, frequency)
    forces = structure.forces[modes] * (scales * np.sqrt(colour))[:, None]
    covariance = (forces @ forces.conj().T).real
    volatility = np.sqrt(covariance.diagonal()).clip(np.sqrt(TINY))
    shapes = structure.shapes[:, modes] / scales
    shapes[pivots, range(len(modes))] = 1  # without a trace of rounding
    gains = structure.gains[modes, : len(fit.measured.inputs)].T * scales
    return ModalParameters(
        stiffness=frequency**2,
        friction=2 * structure.half_width[modes],
        variance=covariance.diagonal(),
        correlation=covariance / np.outer(volatility, volatility),
        in_phase=shapes.real,
        quadrature=shapes.imag,
        gain=gains.real,
        gain_ahead=gains.imag,
    )
