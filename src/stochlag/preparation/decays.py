"""Whether the rough states of a record are those of a decay. They see through a drift, as its readings do not."""

import numpy as np

from stochlag.numerics import TINY
from stochlag.preparation.episodes.energy import NEARLY_LOUDEST, PARTS, fades
from stochlag.statespace.observations import Observations


def dies_down(observations: Observations, record: slice) -> bool:
    """Return whether a record's motion slows and shrinks. An orbit that gains energy slows too, but it widens."""
    if not fades(kinetic_energy(observations, record)):
        return False
    positions, _ = np.split(observations.stamps["guess"][record], 2, axis=1)
    first, *_, last = (part.var(axis=0).sum() for part in np.array_split(positions, PARTS // 2))
    return bool(first > last)


def rings_down_at_once(observations: Observations, record: slice) -> bool:
    """Return whether a record `dies_down`, and its very first period is about its fastest."""
    energy = kinetic_energy(observations, record)
    return dies_down(observations, record) and bool(energy[0] > NEARLY_LOUDEST * energy.max())


def kinetic_energy(observations: Observations, record: slice) -> np.ndarray:
    """Return Σ v² over the period that follows each stamp of a record, in no unit. A drift hardly shows in it."""
    _, velocities = np.split(observations.stamps["guess"][record], 2, axis=1)
    sums = np.cumsum(np.sum((velocities / velocities.std(axis=0).clip(TINY)) ** 2, axis=1))
    period = round(2 * np.pi / (observations.frequency * observations.usual_step))
    return sums[period:] - sums[: len(sums[period:])]
