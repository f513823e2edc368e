"""The samples that a fitted model shows to be no part of the motion."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochlag.estimation.likelihood.kalman import Dynamics
from stochlag.estimation.likelihood.track import Track
from stochlag.library.operator import Values

GATE = 5.5  # standard deviations of an innovation
MANY = 0.03  # of the samples: more are not left out in silence


@dataclass(frozen=True)
class Gated:
    """A track without its glitches, and without the ends at which the model abruptly stops holding."""

    track: Track
    glitches: int
    handled: int

    @property
    def lost(self) -> int:
        return self.glitches + self.handled

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, dynamics: Dynamics, values: Values, screened: Track) -> Self:
        track = replace(screened, seen=screened.seen.copy(), starts=screened.starts.copy())
        stretch = next(dynamics.run(values, track, len(track), gate=GATE))
        surprise = np.nan_to_num(stretch.standard**2, nan=GATE**2).clip(max=GATE**2).max(axis=1)
        counted, kept = (stretch.variances != 0).any(axis=1), np.ones(len(track), dtype=bool)
        for span in track.spans():
            for way in (1, -1):
                stamps = (span.start + np.flatnonzero(counted[span]))[::way]
                level = max(np.median(surprise[stamps]) / 0.455, 1) if len(stamps) else 1
                excess = np.cumsum(surprise[stamps[: int(0.45 * len(stamps))]] / level - 4)
                if len(excess) and excess.max() > 100:
                    end = int(excess.argmax()) + 1
                    reach = min(end, 100)
                    if surprise[stamps[end - reach : end]].mean() > 4 * surprise[stamps[end : end + reach]].mean():
                        kept[slice(span.start, stamps[end]) if way == 1 else slice(stamps[end] + 1, span.stop)] = False
        glitches = np.isnan(track.seen) & np.isfinite(screened.seen)
        return cls(track.where(kept), int(glitches[kept].sum()), int((~kept).sum()))
