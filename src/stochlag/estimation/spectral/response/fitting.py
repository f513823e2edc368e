"""The poles and constants that fit a frequency response best: misfit = 2 Σ (ln v + |residual|² / v).

For given poles the constants follow from a linear regression in each channel. So Gauss and Newton's steps need only
move the poles. That is called variable projection (Golub and Pereyra, 1973).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from stochlag import work
from stochlag.estimation.spectral.criteria import Fitting, Search
from stochlag.estimation.spectral.fit.cross_spectra import bin_starts
from stochlag.estimation.spectral.fit.oscillators import Poles, distance_from_poles, keep_their_bins
from stochlag.estimation.spectral.response.lines import Bins, ExcitedLines
from stochlag.estimation.spectral.response.noise import Noise
from stochlag.estimation.spectral.response.terms import RESIDUAL_POWERS, Layout, terms_at
from stochlag.numerics import TINY

_FINENESS = 0.06  # a bin's width over its distance from the nearest pole. The response errs by 1/12 of the square
_LEAST_ERROR = 1e-3  # of the response in a bin. It covers that error
_LEVEL = 6  # half widths on each side of a peak, within which the bins have about one weight
_NUDGE = 1e-5  # of a natural size, for a derivative by a difference
_RIDGE = 1e-11  # added to a unit diagonal, so that it can be inverted
_MOST_STEPS, _MOST_TRIALS = 25, 6
_FIRST_STEP_DAMPING, _STEP_DAMPING_FACTOR = 0.1, 6  # Levenberg and Marquardt's λ
_LONGEST_STEP = 1.5  # in natural sizes
_NARROWEST_PEAK = 10  # ζ ω is at least the gap between two fitted lines over this
_MOST_CORRELATION = 0.98  # of neighbouring residuals
_BINS_AT_ONCE = 4096
_STEPS_A_PASS, _ENTRIES_A_STEP, _PRODUCTS_A_STEP = 1500, 12, 6000  # the work, as timed in filter steps


@dataclass(frozen=True)
class Form:
    """Which terms the response has, beside its modal constants."""

    left_out: frozenset[tuple[int, int]] = frozenset()  # each a channel and the place of a term
    has_a_delay: bool = True
    on_the_base: frozenset[int] = frozenset()  # the channels whose r₀ is exactly 1


class PoleErrors(NamedTuple):
    """The standard errors of each ln ω_m, each ln ζ, and τ."""

    log_frequency: np.ndarray
    log_damping: np.ndarray
    delay: float


class _Regression(NamedTuple):
    """One channel's regression. The bins' real parts stand above their imaginary parts, in units of their noise."""

    free: np.ndarray  # the places of its terms
    design: np.ndarray  # over (row, term)
    inverse: np.ndarray  # of designᵀ design
    coefficients: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True, eq=False)
class ResponseFit:
    """Poles beside the bins that they are to explain, with the best constants under a given noise."""

    lines: ExcitedLines
    poles: Poles
    bins: Bins
    noise: Noise
    form: Form = Form()

    @classmethod
    def without_poles(cls, lines: ExcitedLines) -> Self:
        poles = Poles(np.zeros(0), np.zeros(0))
        bins = _bins_for(lines, [poles])
        return cls(lines, poles, bins, Noise.fitted(lines.measured, poles, bins.omega, np.abs(bins.readings) ** 2))

    @property
    def layout(self) -> Layout:
        return Layout.of(self.lines, self.poles)

    @cached_property
    def terms(self) -> dict[int, np.ndarray]:
        """The terms over (bin, term), for each order that a channel has."""
        return self._terms(self.bins, self.poles)

    @cached_property
    def variance(self) -> np.ndarray:
        """The noise's variance v, over (bin, channel)."""
        return self.variance_in(self.bins)

    def variance_in(self, bins: Bins) -> np.ndarray:
        return self.noise.density(self.lines.measured, bins.omega) + np.abs(_LEAST_ERROR * bins.readings) ** 2

    def noise_of(self, omega: np.ndarray, power: np.ndarray) -> Noise:
        """Return the noise for these squared residuals, with peaks that are level across those of the modes.

        With peaks as sharp as theirs, a mode's flanks would decide its height, and a close neighbour pass for noise.
        """
        half_width = _LEVEL * np.maximum(self.poles.half_width, self.lines.spacing)
        broadened = replace(self.poles, damping=(half_width / self.poles.frequency).clip(max=0.5))
        return Noise.fitted(self.lines.measured, broadened, omega, power)

    @cached_property
    def regressions(self) -> list[_Regression]:
        return [self._regression(channel) for channel in range(len(self.lines.measured.channels))]

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The terms' coefficients, over (channel, term). Those that are left out are zero."""
        coefficients = np.zeros((len(self.regressions), self.layout.size))
        coefficients[list(self.form.on_the_base), self.layout.residual_terms[0]] = 1
        for row, regression in zip(coefficients, self.regressions, strict=True):
            row[regression.free] = regression.coefficients
        return coefficients

    @property
    def numbers(self) -> int:
        """How many numbers are fitted."""
        return 2 * self.poles.count + self.form.has_a_delay + sum(len(each.free) for each in self.regressions)

    @cached_property
    def residuals(self) -> np.ndarray:
        """The residuals over (bin, channel), each in units of √(v / 2)."""
        real, imaginary = np.split(np.array([regression.residuals for regression in self.regressions]).T, 2)
        return real + 1j * imaginary

    @cached_property
    def misfit(self) -> float:
        least = np.abs(_LEAST_ERROR * self.bins.readings) ** 2  # it is added to the residuals as it is to v
        return float(np.sum(2 * np.log(self.variance) + np.abs(self.residuals) ** 2 + 2 * least / self.variance))

    def response_in(self, bins: Bins, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the sum of all terms, or of those at some places, over (bin, channel)."""
        pieces, orders = [], self.lines.measured.orders
        for first in range(0, len(bins.omega), _BINS_AT_ONCE):
            terms = self._terms(Bins(*(values[first : first + _BINS_AT_ONCE] for values in bins)), self.poles)
            pairs = zip(orders, self.coefficients, strict=True)
            pieces.append(np.column_stack([terms[order][:, kept] @ row[kept] for order, row in pairs]))
        return np.vstack(pieces)

    def refit(self, poles: Poles | None = None, precision: float = 1.0) -> Self:
        """Return the best fit from these poles on, to within a precision in χ². The bins follow the poles."""
        fit = self if poles is None else replace(self, poles=poles)
        for _ in range(Fitting.MOST_REBINNINGS):
            before = fit.poles
            fit = replace(fit, bins=_bins_for(self.lines, [before]))._minimize_misfit(precision)
            if keep_their_bins(before, fit.poles, self.lines.measured.resolution):
                break
        return fit

    def refit_on_the_same_peaks(self, precision: float = 1.0) -> Self:
        """Return the best fit in which each sharp peak keeps its pole.

        Once a term is taken away, a faint mode's pole would leave its peak to stand in for that.
        """
        return replace(self, bins=_bins_for(self.lines, [self.poles]))._minimize_misfit(precision, home=self.poles)

    def gain_over(self, other: Self) -> float:
        """Return how much lower the misfit is than the other's, in bins that suit both."""
        bins = _bins_for(self.lines, [self.poles, other.poles])
        ours, theirs = (replace(fit, bins=bins)._refit_noise().misfit for fit in (self, other))
        return theirs - ours

    @cached_property
    def inflation(self) -> float:
        """The factor on a variance where neighbouring residuals have the correlation ρ: (1 + ρ) / (1 − ρ)."""
        residuals = self.residuals
        correlation = np.vdot(residuals[1:], residuals[:-1]).real / np.vdot(residuals, residuals).real.clip(TINY)
        correlation = np.clip(correlation, 0, _MOST_CORRELATION)
        return float((1 + correlation) / (1 - correlation))

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of every ln ω_m, every ln ζ and τ, and then of the `coefficients`.

        A random force disturbs all channels alike, which the weights leave out. So each error is at least that which
        the scatter of the bins' own pulls on the parameter gives (Huber, 1967).
        """
        sizes, size = self._natural_sizes, self.layout.size
        projections = list(self._projections())
        information = sum(slopes.T @ slopes for slopes, _ in projections)
        of_poles = np.linalg.inv(information + np.eye(len(sizes)) / Fitting.WIDEST_ERROR**2)
        pairs = list(zip(self.regressions, projections, strict=True))
        scores = sum(_by_bin(slopes * regression.residuals[:, None]) for regression, (slopes, _) in pairs)
        pulls_on_poles = scores @ of_poles

        # How each number follows the poles, and what it has of its own.
        following = np.vstack([np.diag(sizes), np.zeros((self.coefficients.size, len(sizes)))])
        own = np.zeros((len(following), len(following)))
        scatter = np.r_[np.sum((pulls_on_poles * sizes) ** 2, axis=0), np.zeros(self.coefficients.size)]
        for channel, (regression, (_, shifts)) in enumerate(pairs):
            places = len(sizes) + channel * size + regression.free
            following[places] = -shifts
            own[np.ix_(places, places)] = regression.inverse
            pulls = _by_bin(regression.design * regression.residuals[:, None]) @ regression.inverse
            scatter[places] = np.sum((pulls - pulls_on_poles @ shifts.T) ** 2, axis=0)

        # The bins' width and the noise of a hammer's force bend the response smoothly, which no residual shows.
        unseen = ((_FINENESS**2 / 12) ** 2 + self.lines.force_error**2 / 4) * np.eye(len(sizes))
        covariance = own + following @ (of_poles + unseen) @ following.T
        widening = np.sqrt(self.inflation * (scatter / covariance.diagonal().clip(TINY)).clip(1))
        return covariance * np.outer(widening, widening)

    @cached_property
    def pole_errors(self) -> PoleErrors:
        errors, count = np.sqrt(self.covariance.diagonal()), self.poles.count
        return PoleErrors(errors[:count], errors[count : 2 * count], errors[2 * count])

    @cached_property
    def coefficient_errors(self) -> np.ndarray:
        """The standard errors of the `coefficients`."""
        errors = np.sqrt(self.covariance.diagonal())
        return errors[2 * self.poles.count + 1 :].reshape(self.coefficients.shape)

    def evidence_for(self, places: np.ndarray) -> float:
        """Return the rise in χ² if these terms are left out of all channels, while the poles stay."""
        rise = 0.0
        for regression in self.regressions:
            own = np.flatnonzero(np.isin(regression.free, places))
            values = regression.coefficients[own]
            rise += values @ np.linalg.solve(regression.inverse[np.ix_(own, own)], values)
        return float(rise)

    def _terms(self, bins: Bins, poles: Poles) -> dict[int, np.ndarray]:
        orders = set(self.lines.measured.orders.tolist())
        work.spend(len(orders) * (_STEPS_A_PASS + len(bins.omega) * self.layout.size / _ENTRIES_A_STEP))
        return {order: terms_at(bins, self.lines, poles, order) for order in orders}

    def _in_rows(self, values: np.ndarray, channel: int) -> np.ndarray:
        """Return values over (bin, column) as the rows of a channel's regression."""
        weighted = values * np.sqrt(2 / self.variance[:, channel, None])
        work.spend(weighted.size * (1 / _ENTRIES_A_STEP + 2 * self.layout.size / _PRODUCTS_A_STEP))
        return np.vstack([weighted.real, weighted.imag])

    def _regression(self, channel: int) -> _Regression:
        """Fit the free terms to one channel's readings, by weighted least squares."""
        order, layout = self.lines.measured.orders[channel], self.layout
        is_free = np.ones(layout.size, dtype=bool)
        is_free[layout.residual_terms[order < RESIDUAL_POWERS]] = False
        is_free[[place for own, place in self.form.left_out if own == channel]] = False
        readings = self.bins.readings[:, [channel]]
        if channel in self.form.on_the_base:
            is_free[layout.residual_terms[0]] = False
            readings = readings - self.terms[order][:, layout.residual_terms[:1]]

        design, target = self._in_rows(self.terms[order][:, is_free], channel), self._in_rows(readings, channel)[:, 0]
        gram = design.T @ design
        scale = gram.diagonal().clip(TINY) ** -0.5
        scales = np.outer(scale, scale)
        inverse = scales * np.linalg.inv(scales * gram + _RIDGE * np.eye(len(gram)))
        coefficients = inverse @ (target @ design)
        return _Regression(np.flatnonzero(is_free), design, inverse, coefficients, target - design @ coefficients)

    @cached_property
    def _natural_sizes(self) -> np.ndarray:
        """For each ln ω_m, each ln ζ and τ, a change that would alter the response by about itself."""
        poles, measured = self.poles, self.lines.measured
        width = np.maximum(poles.half_width, self.lines.spacing / 2)
        delay = 1 / measured.band[1] if self.form.has_a_delay else 0.0
        return np.r_[width / poles.frequency, np.minimum(width / poles.half_width, 1), delay]

    def _projections(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each channel's slopes by the poles' numbers, in their natural sizes, split into two parts.

        The first is what no change of the constants could mimic, and the second that change. A pole's terms depend
        on no other pole, so one evaluation serves all.
        """
        count, sizes, places = self.poles.count, self._natural_sizes, self.layout.of_poles
        changes = []
        for moved in np.repeat(np.eye(3), [count, count, 1], axis=1):
            nudged = self._terms(self.bins, self.poles.moved(_NUDGE * sizes * moved))
            changes.append({order: (nudged[order] - terms) / _NUDGE for order, terms in self.terms.items()})
        for channel, (order, row) in enumerate(zip(self.lines.measured.orders, self.coefficients, strict=True)):
            by_poles = [np.sum(change[order][:, places] * row[places], axis=1) for change in changes[:2]]
            slopes = self._in_rows(np.column_stack([*by_poles, changes[2][order] @ row]), channel)
            regression = self.regressions[channel]
            shifts = regression.inverse @ (regression.design.T @ slopes)
            yield slopes - regression.design @ shifts, shifts

    def _refit_noise(self) -> Self:
        """Return the fit with the noise that its present residuals show."""
        power = np.abs(self.residuals) ** 2 * self.variance / 2
        return replace(self, noise=self.noise_of(self.bins.omega, power.clip(TINY)))

    def _minimize_misfit(self, precision: float, home: Poles | None = None) -> Self:
        """Return the fit after Levenberg and Marquardt's steps. The noise is estimated anew before each."""
        fit, step_damping = self, _FIRST_STEP_DAMPING
        for _ in range(_MOST_STEPS):
            fit = fit._refit_noise()
            slopes = [slope for slope, _ in fit._projections()]
            information = sum(slope.T @ slope for slope in slopes)
            score = sum(each.residuals @ slope for each, slope in zip(fit.regressions, slopes, strict=True))
            for _ in range(_MOST_TRIALS):
                step = np.linalg.solve(information + step_damping * np.eye(2 * fit.poles.count + 1), score)
                step = step.clip(-_LONGEST_STEP, _LONGEST_STEP)
                trial = replace(fit, poles=fit._bounded(fit.poles.moved(step * fit._natural_sizes), home))
                if trial.misfit < fit.misfit:
                    break
                step_damping = max(step_damping, _FIRST_STEP_DAMPING) * _STEP_DAMPING_FACTOR**2
            else:
                return fit
            gain = fit.misfit - trial.misfit
            fit = trial
            step_damping /= _STEP_DAMPING_FACTOR
            if gain < precision:
                break
        return fit

    def _bounded(self, poles: Poles, home: Poles | None) -> Poles:
        """Return the poles with their damping within its bounds, and each sharp one near its `home`, if given."""
        if home:
            low, high = self.lines.measured.band
            is_sharp = (home.damping < Search.PLAIN_DAMPING) & (low < home.frequency) & (home.frequency < high)
            reach = np.where(is_sharp, np.maximum(home.half_width, self.lines.spacing), np.inf)
            frequency = poles.frequency.clip(home.frequency - reach, home.frequency + reach)
            poles = Poles(frequency, np.minimum(poles.damping, home.damping + reach / home.frequency), poles.delay)
        # A peak must not hide between the lines of a periodic input.
        resolution = self.lines.measured.resolution
        least = (
            Fitting.SLOWEST_DECAY * resolution + (self.lines.spacing - resolution) / _NARROWEST_PEAK
        ) / poles.frequency
        return replace(poles, damping=poles.damping.clip(least, Fitting.HEAVIEST))


def _by_bin(rows: np.ndarray) -> np.ndarray:
    """Return the sum of each bin's two rows."""
    return np.add(*np.split(rows, 2))


def _bins_for(lines: ExcitedLines, sets: list[Poles]) -> Bins:
    """Return bins that are narrow at the peaks of these sets of poles, and wide between them."""
    omega = lines.each_line.omega
    return lines.each_line.merged(bin_starts(omega, _FINENESS * distance_from_poles(omega, sets)))
