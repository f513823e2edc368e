"""The transform of a channel of the order o, as a sum of terms whose coefficients are real numbers.

With s = iω, the input's transform U and its delay τ, and D = ω_m² + 2 ζ ω_m s + s² for each pole,

    Y = [Σ_m (a_m s^o + b_m s^(o ± 1)) / D_m + r₀ + r₁ s + r₂ s²] exp(−sτ) U + transients.

a is a modal constant, and b its part that is out of phase. The residual terms r stand for the modes outside the band:
a slower mode gives an accelerometer r₀, and a faster one r₂ s². A segment does not end as it began, so each pole λ adds
a transient c / (1 − exp((λ − s) Δ)), with its conjugate. This is exact, and so no window is needed (Pintelon, Schoukens
and Vandersteen, 1997). If the segment starts at rest, c follows from the input. Otherwise it is fitted.
"""

from typing import NamedTuple, Self

import numpy as np

from stochlag.estimation.spectral.fit.oscillators import Poles
from stochlag.estimation.spectral.response.lines import Bins, ExcitedLines

RESIDUAL_POWERS = np.arange(3)  # of s


class Layout(NamedTuple):
    """The places of the terms in a channel's regression.

    The poles' terms come first, as rows with an entry for each pole: a, b, and two for the c of each fitted start.
    """

    poles: int
    fitted_starts: int

    @classmethod
    def of(cls, lines: ExcitedLines, poles: Poles) -> Self:
        return cls(poles.count, 0 if lines.starts_at_rest else len(lines.inputs))

    @property
    def of_poles(self) -> np.ndarray:
        """The places of the poles' terms, over (row, pole)."""
        rows = 2 + 2 * self.fitted_starts
        return np.arange(rows * self.poles).reshape(rows, self.poles)

    @property
    def residual_terms(self) -> np.ndarray:
        """The places of r₀, r₁ and r₂."""
        return self.of_poles.size + RESIDUAL_POWERS

    @property
    def size(self) -> int:
        """The number of terms. The last are a constant for each fitted start: the residual terms' transient."""
        return self.of_poles.size + len(RESIDUAL_POWERS) + self.fitted_starts


def _out_of_phase(order: int) -> int:
    """Return the power of s that goes with b. It is the lower one, so that an accelerometer reads q_tt and q_t."""
    return order - 1 if order else 1


def complex_constants(lines: ExcitedLines, poles: Poles, coefficients: np.ndarray) -> np.ndarray:
    """Return the modal constants over (channel, pole): at its peak, a pole adds constant · s^o U / D."""
    in_phase, quadrature = (coefficients[:, places] for places in Layout.of(lines, poles).of_poles[:2])
    powers = np.array([_out_of_phase(order) - order for order in lines.measured.orders])
    return in_phase + quadrature * (1j * poles.frequency) ** powers[:, None]


def terms_at(bins: Bins, lines: ExcitedLines, poles: Poles, order: int) -> np.ndarray:
    """Return the terms of a channel of this order, over (bin, term)."""
    s, step, rates = 1j * bins.omega[:, None], lines.measured.segmentation.step, poles.rates
    force = bins.force[:, None] * np.exp(-s * poles.delay)
    forced = force * poles.receptance(bins.omega)
    rising, falling = (1 / (1 - np.exp(-s * step) * np.exp(rate * step)) for rate in (rates, rates.conj()))

    powers = order, _out_of_phase(order)
    terms = [s**power * forced for power in powers]
    if lines.starts_at_rest:
        for term, power in zip(terms, powers, strict=True):
            sizes = transients_from_rest(lines, poles, power)
            term += rising * (bins.starts @ sizes) + falling * (bins.starts @ sizes.conj())
        return np.hstack([*terms, force * s**RESIDUAL_POWERS])
    for start in bins.starts.T[:, :, None]:
        terms += [start * (rising + falling), 1j * start * (rising - falling)]
    return np.hstack([*terms, force * s**RESIDUAL_POWERS, bins.starts])


def transients_from_rest(lines: ExcitedLines, poles: Poles, power: int) -> np.ndarray:
    """Return c over (segment, pole), for the term s^power / D. It takes away what rings on beyond the end."""
    rates = poles.rates
    residues = rates**power / (2j * rates.imag)
    return -residues * np.exp(-rates * poles.delay) * lines.final_states(rates)
