"""Whether standardized residuals z are the white Gaussian noise that the model takes them for.

With enough data any flaw is significant. So most tests here also ask that it be large enough to matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from stochlag.estimation.scatter import is_beyond_chance
from stochlag.mechanics.model import Caution
from stochlag.preparation.survey import Survey

LAGS = 12  # of the autocorrelation
BINS = 16  # into which the range of a position or a velocity is cut
EDGES = np.linspace(-6, 6, 49)  # of the histogram of z
GLITCH = 7  # a Gaussian z passes this size about once in 4·10¹¹ samples

_GAUSSIAN_KURTOSIS = 3
_KURTOSIS_VARIANCE = 24  # over the count, for Gaussian z
_FEWEST_IN_A_BIN = 30  # residuals, for its mean and spread to be tested

# How many standard errors make a flaw significant
_SENSOR_FAULT_ERRORS = 4.5
_KURTOSIS_ERRORS = 6

# The least flaws that matter
LEAST_AUTOCORRELATION = 0.01
_LEAST_SENSOR_AUTOCORRELATION = 0.004
_LEAST_EXCESS_KURTOSIS = 0.2
_LEAST_VARIANCE_CHANGE = 0.1  # between a bin and the whole, as a share


@dataclass(frozen=True)
class Leeway:
    """What the residuals of a true model may show, since the estimator is itself approximate."""

    autocorrelation: float = LEAST_AUTOCORRELATION
    dependence: float = 0.0  # their correlation ratio with the position or the velocity
    short_tails: bool = False  # as a sensor's rounding gives them


@dataclass(frozen=True)
class ResidualStatistics:
    """Sums over one equation's residuals z. Those of two stretches of data add up to those of both."""

    count: float
    sum_of_squares: float
    sum_of_fourth_powers: float
    glitches: int
    lagged_products: np.ndarray  # Σ z(t) z(t + lag), for the lags from 1 on
    histogram: np.ndarray
    # The count, Σ z and Σ z² by the state, each over (position or velocity, bin)
    bin_counts: np.ndarray
    bin_sums: np.ndarray
    bin_squares: np.ndarray

    @classmethod
    def of(cls, z: np.ndarray, valid: np.ndarray, bins: Sequence[np.ndarray], every: int = 1) -> Self:
        """Return the sums over residuals `z`, which are over (series, time) and zero where they are not `valid`.

        `bins` are those of the position and of the velocity, at one of `every` so many times. The residuals up to the
        next such time go into the same bin.
        """
        squares = z * z
        run_starts = np.arange(0, z.shape[1], every)

        def by_bin(values: np.ndarray) -> np.ndarray:
            run_sums = np.add.reduceat(values, run_starts, axis=1, dtype=float).ravel()
            return np.array([np.bincount(numbers.ravel(), run_sums, BINS) for numbers in bins])

        return cls(
            count=float(np.count_nonzero(valid)),
            sum_of_squares=squares.sum(),
            sum_of_fourth_powers=np.vdot(squares, squares),
            glitches=int(np.count_nonzero(squares > GLITCH**2)),
            lagged_products=np.array([np.vecdot(z[:, :-lag], z[:, lag:]).sum() for lag in range(1, LAGS + 1)]),
            histogram=_histogram(z[:, ::every][valid[:, ::every]]),
            bin_counts=by_bin(valid),
            bin_sums=by_bin(z),
            bin_squares=by_bin(squares),
        )

    @classmethod
    def empty(cls) -> Self:
        """Return the statistics of no residuals, as those of a single one that is not valid."""
        first_bin = np.zeros(1, dtype=int)
        return cls.of(np.zeros((1, 1)), np.zeros((1, 1), dtype=bool), [first_bin, first_bin])

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))

    @property
    def mean_square(self) -> float:
        return float(self.sum_of_squares / max(self.count, 1))

    @property
    def autocorrelation(self) -> np.ndarray:
        """The autocorrelation at the lags from 1 to `LAGS`."""
        return self.lagged_products / (self.sum_of_squares or 1)

    @property
    def kurtosis(self) -> float:
        return float(self.sum_of_fourth_powers * self.count / (self.sum_of_squares**2 or 1))

    @property
    def variance_of_squares(self) -> float:
        """Var(z²)/E[z²]², which is the kurtosis less one; and no less than for Gaussian z."""
        return max(self.kurtosis, _GAUSSIAN_KURTOSIS) - 1

    @property
    def has_heavy_tails(self) -> bool:
        return self.kurtosis > _GAUSSIAN_KURTOSIS and not self._is_gaussian()

    def is_white(self, first_lag: int = 1, least: float = LEAST_AUTOCORRELATION) -> bool:
        """Return whether they pass Box and Pierce's test, χ² = n Σ ρ², from `first_lag` on.

        They also pass if no ρ is above the `least` that matters.
        """
        rho = self.autocorrelation[first_lag - 1 :]
        chi2 = self.count * rho @ rho / self._tail_widening
        return not (is_beyond_chance(chi2, len(rho)) and np.abs(rho).max() > least)

    def sensor_fault(self) -> str:
        """Return what is wrong with the signals themselves, as the end of a sentence; or an empty string."""
        if self.glitches:
            return "hold glitches"
        # A sensor's fault fades within a few lags, and a fault of the model does not. Noise enters two
        # successive increments with opposite signs, and smoothing makes them alike.
        excess = self.autocorrelation[0] - self.autocorrelation[LAGS // 2 :].mean()
        error = np.sqrt(self._tail_widening / self.count)
        if abs(excess) > max(_SENSOR_FAULT_ERRORS * error, _LEAST_SENSOR_AUTOCORRELATION):
            return "are noisy" if excess < 0 else "are smoothed"
        return ""

    def cautions(self, name: str, first_lag: int, leeway: Leeway) -> Iterator[Caution]:
        """Yield a caution for each test that the residuals of the channel `name` fail."""
        if not self.is_white(first_lag, leeway.autocorrelation):
            rho = self.autocorrelation[first_lag - 1 :]
            yield Caution(
                "residuals_not_white",
                f"The residuals of {name} are not white: their autocorrelation reaches "
                f"{rho[np.abs(rho).argmax()]:.2f}. The force may be coloured, the sensor filtered, or a mode or a term "
                "missing, and then the damping and the volatility are biased. Look for the cause in the report's "
                "spectrum.",
            )
        if not (self._is_gaussian() or (leeway.short_tails and self.kurtosis < _GAUSSIAN_KURTOSIS)):
            yield Caution(
                "residuals_not_gaussian",
                f"The residuals of {name} are not Gaussian: their kurtosis is {self.kurtosis:.1f}, not 3. There may be "
                "impacts, or a noise whose strength changes. Choose a steady part with window=[start,end].",
            )
        for index, variable in enumerate(("position", "velocity")):
            in_mean, in_spread = self._dependence_on(index, leeway.dependence)
            if in_mean or in_spread:
                moment, part = ("mean", "force") if in_mean else ("spread", "noise")
                yield Caution(
                    "residuals_depend_on_state",
                    f"The {moment} of the residuals of {name} still depends on the {variable}, by up to "
                    f"{100 * (in_mean or in_spread):.0f} % of their size, so a term of the {part} is missing. A "
                    "precise record shows even a tiny one. Offer further candidates with library.extra.",
                )
                break

    def record(self) -> dict[str, Any]:
        """Return what a report shows of them, as plain data."""
        density = self.histogram / (self.histogram.sum() or 1) / np.diff(EDGES)
        return {
            "count": int(self.count),
            "kurtosis": self.kurtosis,
            "autocorrelation": self.autocorrelation.round(5).tolist(),
            "edges": EDGES.tolist(),
            "density": density.round(6).tolist(),
        }

    @property
    def _tail_widening(self) -> float:
        """The factor by which heavy tails may raise the variance of an autocorrelation."""
        return max(self.kurtosis / _GAUSSIAN_KURTOSIS, 1)

    def _is_gaussian(self) -> bool:
        error = np.sqrt(_KURTOSIS_VARIANCE / max(self.count, 1))
        allowed = max(_LEAST_EXCESS_KURTOSIS, _KURTOSIS_ERRORS * error)
        return not abs(self.kurtosis - _GAUSSIAN_KURTOSIS) > allowed

    def _dependence_on(self, variable: int, least: float) -> tuple[float, float]:
        """Return how far the mean of z, and its spread, change with the position (0) or the velocity (1).

        Each is the largest change in a bin, as a share of the spread of z; or zero, if chance explains the changes.
        They also count as none if their correlation ratio, which is √(χ² / n) beyond chance, is below the `least`.
        """
        is_full = self.bin_counts[variable] >= _FEWEST_IN_A_BIN
        counts = self.bin_counts[variable, is_full]
        means = self.bin_sums[variable, is_full] / counts
        variance_ratios = self.bin_squares[variable, is_full] / counts / self.mean_square

        def is_notable(chi2: float) -> bool:
            return is_beyond_chance(chi2, len(counts)) and chi2 - len(counts) > least**2 * self.count

        # χ² = Σ n mean²/variance, with a bin's own variance where that is the larger
        variances = self.mean_square * variance_ratios.clip(1)
        in_mean = is_notable(counts @ (means**2 / variances))

        # χ² = Σ n (ratio − 1)²/Var(z²)
        changes = variance_ratios - 1
        is_significant = is_notable(counts @ changes**2 / self.variance_of_squares)
        in_spread = is_significant and np.abs(changes).max() > _LEAST_VARIANCE_CHANGE
        return (
            float(np.abs(means).max() / np.sqrt(self.mean_square)) if in_mean else 0.0,
            float(np.abs(np.sqrt(variance_ratios) - 1).max()) if in_spread else 0.0,
        )


def bins_of(survey: Survey, name: str, values: np.ndarray) -> np.ndarray:
    """Return the bin of each value of a signal. The bins span its range, or one turn of an angle that rotates."""
    values = np.nan_to_num(values)
    if survey.rotates(name):
        shares = values / (2 * np.pi) % 1
    else:
        low, high = survey.range[name]
        shares = (values - low) / (high - low)
    return (shares * BINS).clip(0, BINS - 1).astype(int)


def _histogram(z: np.ndarray) -> np.ndarray:
    """Return the counts between `EDGES`. They are evenly spaced, so a division finds each value's place."""
    inside = z[np.abs(z) < EDGES[-1]]
    places = ((inside - EDGES[0]) / (EDGES[1] - EDGES[0])).astype(int)
    return np.bincount(places, minlength=len(EDGES))[:-1]
