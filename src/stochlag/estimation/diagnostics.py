"""Whether standardized residuals are the white Gaussian noise that the model takes them for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from stochlag.estimation.scatter import is_beyond_chance
from stochlag.library.survey import Survey
from stochlag.mechanics.model import Caution

LAGS, BINS = 12, 16
EDGES = np.linspace(-6, 6, 49)
WILD = 7  # standard deviations


@dataclass(frozen=True)
class ResidualStatistics:
    """Sums over one equation's residuals. Tallies add."""

    moments: np.ndarray  # the count, Σz², Σz⁴, and the count of wild ones
    lagged: np.ndarray  # Σ z z at each lag
    histogram: np.ndarray
    binned: np.ndarray  # over (position or velocity; the count, Σz or Σz²; bin)

    @classmethod
    def of(cls, z: np.ndarray, valid: np.ndarray, bins: Sequence[np.ndarray], every: int = 1) -> Self:
        """`z` is over (row, time), and zero where not valid. `bins` are the state's, at `every` so many times."""
        squares = z * z
        moments = [
            np.count_nonzero(valid),
            squares.sum(),
            np.vdot(squares, squares),
            np.count_nonzero(squares > WILD**2),
        ]
        lagged = [np.vecdot(z[:, :-lag], z[:, lag:]).sum() for lag in range(1, LAGS + 1)]
        firsts = np.arange(0, z.shape[1], every)
        sums = [np.add.reduceat(each, firsts, axis=1, dtype=float).ravel() for each in (valid, z, squares)]
        binned = [[np.bincount(places.ravel(), each, BINS) for each in sums] for places in bins]
        some = z[:, ::every][valid[:, ::every]]
        places = ((some[np.abs(some) < EDGES[-1]] - EDGES[0]) / (EDGES[1] - EDGES[0])).astype(int)
        histogram = np.bincount(places, minlength=len(EDGES))[:-1]
        return cls(np.array(moments, dtype=float), np.array(lagged), histogram, np.array(binned))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    @property
    def count(self) -> float:
        return float(self.moments[0])

    @property
    def mean_square(self) -> float:
        return float(self.moments[1] / max(self.count, 1))

    @property
    def autocorrelation(self) -> np.ndarray:
        return self.lagged / (self.moments[1] or 1)

    @property
    def kurtosis(self) -> float:
        return float(self.moments[2] * self.count / (self.moments[1] ** 2 or 1))

    def is_white(self, first_lag: int = 1) -> bool:
        rho = self.autocorrelation[first_lag - 1 :]
        return not (
            is_beyond_chance(self.count * rho @ rho * 3 / max(self.kurtosis, 3), len(rho)) and np.abs(rho).max() > 0.01
        )

    def sensor_fault(self) -> str:
        """What is wrong with the signals themselves, if anything. A sensor's fault fades within a few lags."""
        near = self.autocorrelation[0] - self.autocorrelation[LAGS // 2 :].mean()
        if self.moments[3]:
            return "hold glitches"
        if abs(near) > max(4.5 * np.sqrt(max(self.kurtosis / 3, 1) / self.count), 0.004):
            return "are noisy" if near < 0 else "are smoothed"
        return ""

    def cautions(self, name: str, first_lag: int = 1) -> Iterator[Caution]:
        if not self.is_white(first_lag):
            rho = self.autocorrelation[first_lag - 1 :]
            yield Caution(
                "residuals_not_white",
                f"The residuals of {name} are not white: their autocorrelation reaches "
                f"{rho[np.abs(rho).argmax()]:.2f}. The force may be coloured, the sensor filtered, or a mode or a term "
                "missing, and then the damping and the volatility are biased. Record the missing coordinate or input, "
                "or try library.extra.",
            )
        if abs(self.kurtosis - 3) > max(0.2, 6 * np.sqrt(24 / self.count)):
            yield Caution(
                "residuals_not_gaussian",
                f"The residuals of {name} are not Gaussian: their kurtosis is {self.kurtosis:.1f}, not 3. There may be "
                "impacts, or a noise whose strength changes. Look at the record, and cut it where it changes.",
            )
        variance = self.moments[1] / self.count
        for variable, (counts, sums, squares) in zip((name, f"{name}_t"), self.binned, strict=True):
            full = counts >= 30
            means, spreads = sums[full] / counts[full], squares[full] / counts[full] / variance - 1
            in_mean = is_beyond_chance(counts[full] @ (means**2 / (variance * (spreads + 1).clip(1))), full.sum())
            in_spread = is_beyond_chance(counts[full] @ spreads**2 / max(self.kurtosis - 1, 2), full.sum())
            if in_mean or (in_spread and np.abs(spreads).max() > 0.1):
                yield Caution(
                    "residuals_depend_on_state",
                    f"The {'mean' if in_mean else 'spread'} of the residuals of {name} still depends on {variable}, so "
                    f"a term of the {'force' if in_mean else 'noise'} is missing. Add candidates with library.extra, "
                    "raise library.degree, or name periodic coordinates in angles.",
                )
                break

    def record(self) -> dict[str, Any]:
        density = self.histogram / (self.histogram.sum() or 1) / np.diff(EDGES)
        return {
            "count": int(self.count),
            "kurtosis": self.kurtosis,
            "autocorrelation": self.autocorrelation.round(5).tolist(),
            "edges": EDGES.tolist(),
            "density": density.round(6).tolist(),
        }


def bins_of(survey: Survey, name: str, values: np.ndarray) -> np.ndarray:
    low, high = survey.range[name]
    places = np.nan_to_num(values)
    places = places / (2 * np.pi) % 1 if survey.rotates(name) else (places - low) / (high - low)
    return (places * BINS).clip(0, BINS - 1).astype(int)
