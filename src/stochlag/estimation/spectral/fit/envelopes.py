"""What the signal within a narrow band shows and its spectrum does not. Near ω it is Re(z(t) exp(iωt)).

Under random forces the envelope z of a linear mode is Gaussian, and independent of every other peak's. A machine's is
steady. A harmonic's is a product of other envelopes. A nonlinear spring ties the rate of z's phase to its size.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.signal.fourier.spectra import fast_length

_STEADY = 0.1  # var |z|² / (mean |z|²)². It is 0 for a sinusoid, and 1 for a Gaussian envelope
_BURSTS = 3.0  # the least `unsteadiness`. Twenty independent values of a Gaussian envelope reach it once in 30,000
_FEWEST_LINES = 8  # on each side of a band's middle
_RIPPLE = 1.2  # times its net fall: the most that a smooth amplitude moves in all
_PIECES = 24  # of the data, whose scatter gives an error
_SAMPLES_A_LINE = 4  # of an envelope, for each line on one side of its band


class Band(NamedTuple):
    """A narrow band about a peak, and the sum of the channels in which that peak is heard best."""

    frequency: float
    reach: float  # on each side
    weights: np.ndarray  # the channels' sum in which it is heard best is weightsᴴ y


class Backbone(NamedTuple):
    """How a mode's ω depends on an amplitude."""

    at_rest: float
    at_rest_error: float
    shift: float  # as the square of the amplitude grows by its usual size
    shift_error: float


def heard_in(measured: MeasuredSpectra, band: Band, lines: np.ndarray) -> np.ndarray:
    """Return the transforms of the band's sum of the channels, over (segment, line)."""
    return measured.transforms[:, lines, : len(measured.channels)] @ band.weights.conj()


def is_steady(measured: MeasuredSpectra, band: Band) -> bool:
    """Return whether the amplitude in a band hardly varies, as a sinusoid's."""
    power = _amplitude(measured, band) ** 2
    return bool(np.mean(power.var(axis=1) / power.mean(axis=1) ** 2) < _STEADY)


def unsteadiness(measured: MeasuredSpectra, band: Band) -> float:
    """Return n, for a random force that acts only one part in n of the time: then mean |z|⁴ = 2 n (mean |z|²)².

    It is 1 for a force that may be steady, and where the inputs are known.
    """
    power = _amplitude(measured, band) ** 2
    ratio = float(np.mean(power**2) / (2 * power.mean() ** 2))
    return ratio if ratio > _BURSTS and not measured.known_inputs else 1.0


def comes_in_bursts(measured: MeasuredSpectra, band: Band) -> bool:
    return unsteadiness(measured, band) > 1


def rings_down_smoothly(measured: MeasuredSpectra, band: Band) -> bool:
    """Return whether the amplitude in a band only falls. Two modes in one band would beat."""
    size = _amplitude(measured, band)
    parts = np.array([part.mean(axis=1) for part in np.array_split(size, min(_PIECES, size.shape[1]), axis=1)])
    return bool(np.abs(np.diff(parts, axis=0)).sum() < _RIPPLE * np.sum(parts[0] - parts[-1]))


def coherence(measured: MeasuredSpectra, band: Band, parents: Sequence[tuple[Band, int]]) -> float:
    """Return the share of a band's power that the product of its parents' envelopes explains.

    Each parent has a sign, by which its ω is added or subtracted.
    """
    middle = sum(sign * _middle(measured, parent) for parent, sign in parents)
    samples = _samples(measured, [band, *(parent for parent, _ in parents)])
    own = _envelope(measured, band, middle, samples)
    product = np.ones_like(own)
    for parent, sign in parents:
        envelope = _envelope(measured, parent, _middle(measured, parent), samples)
        product *= envelope if sign > 0 else envelope.conj()
    return float(abs(np.vdot(product, own)) ** 2 / (np.vdot(own, own).real * np.vdot(product, product).real))


def backbone(measured: MeasuredSpectra, band: Band, other: Band) -> Backbone:
    """Fit the frequency of a band's envelope z against the envelope u of another band, or of the same.

    Im(z̄ z_t) is |z|² times the momentary ω. In any Gaussian signal, two close modes too, its mean at a given |z| is in
    proportion to |z|². So the fit Im(z̄ z_t) = (a + b |u|²) |z|² has b = 0 unless a spring is nonlinear.
    """
    middle = _middle(measured, band)
    samples = _samples(measured, [max(band, other, key=lambda one: one.reach)])
    envelope, rate = (_envelope(measured, band, middle, samples, order).ravel() for order in (0, 1))
    size = np.abs(envelope) / np.sqrt(np.mean(np.abs(envelope) ** 2))
    power = _amplitude(measured, other, samples).ravel() ** 2
    momentary = (rate / envelope).imag
    usual = np.average(power, weights=power) / 2  # the mean of a Gaussian one; more, if it comes in bursts

    # The scatter of the momentary ω falls as 1 / |z|, so these rows have equal errors.
    columns = np.column_stack([size, size * power / usual])
    target = size * momentary
    influence = np.linalg.pinv(columns)
    coefficients = influence @ target

    # Neighbouring rows are correlated, so the errors come from the scatter of whole pieces' pulls on the coefficients.
    pulls = influence * (target - columns @ coefficients)
    errors = np.linalg.norm([part.sum(axis=1) for part in np.array_split(pulls, _PIECES, axis=1)], axis=0)
    return Backbone(middle * measured.resolution + coefficients[0], errors[0], coefficients[1], errors[1])


def _middle(measured: MeasuredSpectra, band: Band) -> int:
    """Return the number of the spectral line at a band's middle."""
    return round(band.frequency / measured.resolution)


def _reach(measured: MeasuredSpectra, band: Band) -> int:
    """Return how many spectral lines a band has on each side."""
    return max(round(band.reach / measured.resolution), _FEWEST_LINES)


def _samples(measured: MeasuredSpectra, bands: Sequence[Band]) -> int:
    """Return how many samples the bands' envelopes need, so that no product of them is aliased."""
    return fast_length(_SAMPLES_A_LINE * sum(_reach(measured, band) for band in bands))


def _amplitude(measured: MeasuredSpectra, band: Band, samples: int | None = None) -> np.ndarray:
    """Return |z| over (segment, time), from so many samples a segment, or else from as many as the band needs."""
    return np.abs(_envelope(measured, band, _middle(measured, band), samples or _samples(measured, [band])))


def _envelope(measured: MeasuredSpectra, band: Band, middle: int, samples: int, order: int = 0) -> np.ndarray:
    """Return z or its rate over (segment, time), about the spectral line `middle`, without the segments' ends."""
    own, reach = _middle(measured, band), _reach(measured, band)
    lines = np.arange(max(own - reach, 1), min(own + reach + 1, measured.segmentation.lines))
    heard = heard_in(measured, band, lines)
    shifted = np.zeros((len(heard), samples), dtype=complex)
    shifted[:, (lines - middle) % samples] = heard * (1j * measured.resolution * (lines - middle)) ** order
    envelope = np.fft.ifft(shifted, axis=1)

    filled = int(samples * np.median([len(segment) for segment in measured.segments]) / measured.segmentation.length)
    margin = int(filled * (measured.segmentation.taper + 1 / _FEWEST_LINES / 2) / 2)
    return envelope[:, margin : max(filled - margin, margin + 2)]
