"""From a response's modal constants to shapes and forcings: a constant is the product Φ b of the two."""

import numpy as np

from stochlag.estimation.spectral.fit.scaled_modes import ModalParameters, ScaledModes, pivots_of
from stochlag.estimation.spectral.response.analysis import ResponseAnalysis
from stochlag.estimation.spectral.response.sizes import constants
from stochlag.estimation.spectral.response.terms import complex_constants, transients_from_rest
from stochlag.numerics import TINY

_NUDGE = 1e-3  # of a standard error


def scaled_modes(analysis: ResponseAnalysis) -> ScaledModes:
    """Return the modes' numbers. The fit's covariance C becomes J C Jᵀ, with the Jacobian J from differences."""
    fit, modes, pivots = analysis.fit, analysis.modes, _pivots(analysis)
    numbers = 2 * fit.poles.count + 1
    variances, variance_errors = (each[pivots, modes] for each in analysis.random_forces)

    def parameters(change: np.ndarray) -> ModalParameters:
        poles = fit.poles.moved(change[:numbers])
        coefficients = fit.coefficients + change[numbers:].reshape(fit.coefficients.shape)
        products = complex_constants(fit.lines, poles, coefficients)[:, modes]
        gains = _gains(products[pivots, range(len(modes))])
        return ModalParameters(
            stiffness=poles.frequency[modes] ** 2,
            friction=2 * poles.half_width[modes],
            variance=variances,
            correlation=np.eye(len(modes)),
            in_phase=products.real / gains,
            quadrature=products.imag / gains,
            gain=gains[None],
            gain_ahead=np.zeros((1, len(modes))),
        )

    values = parameters(np.zeros(len(fit.covariance)))
    is_used = np.isin(np.arange(fit.layout.size), fit.layout.of_poles[:2, modes])
    used = np.flatnonzero(np.r_[np.ones(numbers), np.tile(is_used, len(fit.coefficients))])
    columns = []
    for place in used:
        change = np.zeros(len(fit.covariance))
        change[place] = _NUDGE * np.sqrt(fit.covariance[place, place]) + TINY
        columns.append((parameters(change).vector() - values.vector()) / change[place])
    jacobian = np.column_stack(columns)
    scaled = ScaledModes(values, jacobian @ fit.covariance[np.ix_(used, used)] @ jacobian.T, np.ones(len(modes)))
    scaled.covariance[scaled.places.variance, scaled.places.variance] = variance_errors**2
    # Half of the variance in a hammer's force is in its size, and half in its phase.
    scaled.covariance[scaled.places.gain, scaled.places.gain] += (fit.lines.force_error * values.gain) ** 2 / 2
    return scaled


def free_vibrations(analysis: ResponseAnalysis) -> np.ndarray:
    """Return A over (segment, mode): a normal coordinate is its periodic response plus Re(A exp(λ t))."""
    fit, modes, pivots = analysis.fit, analysis.modes, _pivots(analysis)
    products, rates, segmentation = constants(fit)[pivots, modes], fit.poles.rates[modes], analysis.spectra.segmentation
    if fit.lines.starts_at_rest:
        transients = _gains(products) * transients_from_rest(fit.lines, fit.poles, 0)[:, modes]
    else:
        parts = fit.coefficients[pivots, fit.layout.of_poles[2:, modes]]
        read = products / _gains(products) * rates ** analysis.spectra.orders[pivots]
        transients = (parts[::2] + 1j * parts[1::2]) / read
    # The samples of exp(λ t) have the transform √(Δ / N) (1 − exp(λ N Δ)) / (1 − exp((λ − iω) Δ)).
    scale = np.sqrt(segmentation.step / segmentation.length)
    return 2 * transients / (scale * (1 - np.exp(rates * segmentation.length * segmentation.step)))


def _pivots(analysis: ResponseAnalysis) -> np.ndarray:
    """Return for each mode the channel that sets its scale."""
    return pivots_of(constants(analysis.fit), analysis.shares)[analysis.modes]


def _gains(at_the_pivots: np.ndarray) -> np.ndarray:
    """Return real gains. Any phase of the constants goes to the shapes, whose size is 1 at their pivots."""
    return np.copysign(np.abs(at_the_pivots), at_the_pivots.real)
