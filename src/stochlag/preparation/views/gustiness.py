"""The factor on the random force's variance, as it changes along a recording."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochlag.statespace.layouts import stamp_layout
from stochlag.statespace.observations import Observations


@dataclass(frozen=True, eq=False)
class Gustiness:
    """A factor on the random force's variance, whose logarithm runs on straight lines between some knots."""

    knots: np.ndarray  # as `places`
    logarithms: np.ndarray

    @property
    def extremes(self) -> dict[str, float]:
        """The least and the greatest factor on the volatility."""
        return {
            "weakest": float(np.exp(self.logarithms.min() / 2)),
            "strongest": float(np.exp(self.logarithms.max() / 2)),
        }

    @property
    def mean(self) -> float:
        return float(np.mean(np.exp(self.logarithms)))

    def normalized(self) -> Self:
        """Return it with a mean of 1, so that the volatility is the force's root mean square."""
        return replace(self, logarithms=self.logarithms - np.log(self.mean))

    def added_to(self, observations: Observations) -> Observations:
        """Return observations that have it as a further input, just before the time."""
        old = observations.stamps
        sizes = old["guess"].shape[1] // 2, old["readings"].shape[1], old["inputs"].shape[2] + 1
        stamps = np.zeros(len(old), stamp_layout(*sizes))
        for field in set(old.dtype.names or ()) - {"inputs"}:
            stamps[field] = old[field]
        factors = np.exp(np.interp(places(observations), self.knots, self.logarithms))
        stamps["inputs"] = np.insert(old["inputs"], -1, factors[:, None], axis=2)
        return replace(observations, stamps=stamps)


STEADY = Gustiness(np.zeros(1), np.zeros(1))


def places(observations: Observations) -> np.ndarray:
    """Return how far along each stamp lies: the number of its record, plus the share of that which has passed."""
    shares = [
        (observations.time[record] - observations.time[record.start]) / (np.ptp(observations.time[record]) or 1.0)
        for record in observations.records()
    ]
    return observations.stamps["record"] + np.concatenate(shares)
