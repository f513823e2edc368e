"""Where the spectra stand above a fit: the places at which a mode may be missing."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag.estimation.spectral.criteria import MATTERS
from stochlag.estimation.spectral.fit.fitting import COARSE, ModalFit, bins_for
from stochlag.estimation.spectral.fit.structure import Structure
from stochlag.estimation.spectral.fit.whittle import Whittle

_FINEST = 0.002  # of the frequency: the width of a bin in the search
_FEWEST_LINES = 2  # in a bin
_WIDEST, _WIDEST_SHARP = 0.4, 0.12  # of the frequency: a window, and one that is taken for a single peak
_MOST_PEAKS = 40
_BINS_TO_A_POLE = 4  # near a fitted peak, a bin's width is its distance from the pole over this
_TOUCHING = 3  # times the sum of their half widths: nearer peaks are taken for one
_FEWEST_CELLS = 6
_FOR_A_CHANNEL = 5  # χ² that each further channel adds to the hurdle
_LOUD = 3  # times the fit
_FLANK = 3  # cells from a window to those with which it is compared


class _Window(NamedTuple):
    """Neighbouring bins in which the whitened spectra exceed 1 by `excess`, along a direction among the channels."""

    bins: slice
    direction: np.ndarray
    excess: float
    gain: float
    is_sharp: bool


class Peak(NamedTuple):
    """A place where the measured spectra stand above a fit."""

    frequency: float
    half_width: float
    readings: np.ndarray  # the excess at the peak is readings · readingsᴴ, over the channels
    weights: np.ndarray  # it is heard best in the sum weightsᴴ y
    gain: float  # a χ²: by how much the excess stands out
    is_sharp: bool  # whether it stands above the spectra on both sides, and not only above the fit
    is_loud: bool  # whether it has no pole yet, lies far above the fit, and holds a share of variance that matters

    def touches(self, frequency: float, half_width: float) -> bool:
        return abs(self.frequency - frequency) < _TOUCHING * (self.half_width + half_width)

    def added_to(self, structure: Structure, fit: ModalFit) -> Structure:
        """Return the structure with a mode for this peak. At its own frequency, that has S = g |(iω)^o Φ L / 2ζω²|²."""
        colour = fit.whittle.colour_between_bins(self.frequency)
        shape = self.readings / (1j * self.frequency) ** fit.measured.orders
        size = np.linalg.norm(shape)
        force = size * 2 * self.half_width * self.frequency / np.sqrt(colour)
        return structure.with_mode(self.frequency, self.half_width / self.frequency, shape / size, force)


def peaks_above(fit: ModalFit, least_gain: float) -> list[Peak]:
    """Return the peaks that would gain at least so much, the sharp ones first and then the highest.

    They lie in windows of any width in which the whitened spectra have an eigenvalue far above 1.
    """
    measured, spectra = fit.measured, fit.measured.spectra
    widths = _FINEST * spectra.frequency
    for frequency, half_width in zip(fit.structure.frequency, fit.structure.half_width, strict=True):
        widths = np.minimum(widths, np.hypot(spectra.frequency - frequency, half_width) / _BINS_TO_A_POLE)
    widths = np.maximum(widths, _FEWEST_LINES * measured.resolution)
    if measured.known_inputs:  # their response varies within a bin, and that would look like a peak
        bins = bins_for(replace(measured, tolerance=0.0), [fit.structure], COARSE)
    else:
        bins = spectra.in_bins_of(widths)
    whittle = Whittle(fit.structure, measured, bins)

    found: list[Peak] = []
    for window in sorted(_windows(whittle, least_gain), key=lambda window: (not window.is_sharp, -window.gain)):
        middle, half_width = _middle_and_half_width(whittle, window)
        if not any(peak.touches(middle, half_width) for peak in found):
            found.append(_peak(whittle, window, middle, half_width))
    return found[:_MOST_PEAKS]


def _windows(whittle: Whittle, least_gain: float) -> Iterator[_Window]:
    """Yield the windows that stand out. Each is two neighbouring cells, which double in width from pass to pass."""
    bins, channels = whittle.bins, len(whittle.measured.channels)
    sums, counts = bins.count[:, None, None] * whittle.whitened, bins.count
    edges = np.arange(len(bins) + 1)
    while len(counts) >= _FEWEST_CELLS:
        count = counts[:-1] + counts[1:]
        means = (sums[:-1] + sums[1:]) / count[:, None, None]
        first, last = edges[:-2], edges[2:] - 1
        low, high = bins.frequency[first], bins.frequency[last]
        # In noise alone, the largest of C eigenvalues gains about 4 (C − 1): the edge of Marchenko and Pastur's law.
        # The hurdle lies a little above that.
        hurdle = least_gain + _FOR_A_CHANNEL * (channels - 1)
        # The norm bounds the largest eigenvalue, and so spares most windows a decomposition.
        upper_bound = 1 + np.linalg.norm(means - np.eye(channels), axis=(1, 2))
        tried = np.flatnonzero((_excess(upper_bound, count) > hurdle) & (high - low < _WIDEST * high))
        values, vectors = np.linalg.eigh(means[tried])
        level, direction = values[:, -1].clip(1), vectors[:, :, -1]

        # A window is sharp if it is narrow, and stands above the higher of its two flanks in the same direction.
        flanks = [(tried + shift).clip(0, len(means) - 1) for shift in (-_FLANK, _FLANK)]
        beside = [np.einsum("ki,kij,kj->k", direction.conj(), means[flank], direction).real for flank in flanks]
        ground = np.maximum(*beside).clip(1, level)
        flank_count = np.minimum(*(count[flank] for flank in flanks))
        contrast = _contrast(level, count[tried], ground, flank_count)
        is_sharp = (contrast > hurdle) & (high - low < _WIDEST_SHARP * high)[tried]
        gain = np.where(is_sharp, contrast, _excess(level, count[tried]))

        best = [k for k in np.lexsort((-gain, ~is_sharp))[: 2 * _MOST_PEAKS] if gain[k] > hurdle]
        for k in best:
            span = slice(first[tried[k]], last[tried[k]] + 1)
            yield _Window(span, direction[k], level[k] - 1, float(gain[k]), bool(is_sharp[k]))

        pairs = np.arange(0, len(counts), 2)
        sums, counts = np.add.reduceat(sums, pairs), np.add.reduceat(counts, pairs)
        edges = np.append(edges[pairs], len(bins))


def _middle_and_half_width(whittle: Whittle, window: _Window) -> tuple[float, float]:
    """Return the middle and the half width of a window's power. A Lorentzian's quartiles lie at its half heights."""
    frequency, direction = whittle.bins.frequency[window.bins], window.direction
    power = whittle.bins.count[window.bins] * (direction.conj() @ whittle.whitened[window.bins] @ direction).real
    low, middle, high = np.interp([0.25, 0.5, 0.75], (np.cumsum(power) - power / 2) / power.sum(), frequency)
    return float(middle), float(max((high - low) / 2, whittle.measured.resolution / 2))


def _peak(whittle: Whittle, window: _Window, middle: float, half_width: float) -> Peak:
    """Return the peak of this middle and half width that holds a window's excess."""
    direction = window.direction
    height = window.excess * max(np.ptp(whittle.bins.frequency[window.bins]) / (np.pi * half_width), 1)
    nearest = np.abs(whittle.bins.frequency - middle).argmin()
    readings = np.sqrt(height) * np.linalg.solve(whittle.whitener[nearest], direction)
    weights = whittle.whitener[nearest].conj().T @ direction
    # A Lorentzian's area is π times its half width and its height.
    share = np.max(np.pi * half_width * np.abs(readings) ** 2 / whittle.measured.areas)
    structure = whittle.structure
    is_taken = np.abs(structure.frequency - middle) < _TOUCHING * (structure.half_width + half_width)
    is_loud = share > MATTERS and height > _LOUD and not is_taken.any()
    return Peak(middle, half_width, readings, weights, window.gain, window.is_sharp, is_loud)


def _excess(level: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return twice the log-likelihood ratio for so many lines to have this level, and not 1."""
    return 2 * count * (level - 1 - np.log(level))


def _contrast(level: np.ndarray, count: np.ndarray, ground: np.ndarray, ground_count: np.ndarray) -> np.ndarray:
    """Return twice the log-likelihood ratio for two sets of lines to have a level each, and not one in common."""
    common = (count * level + ground_count * ground) / (count + ground_count)
    return 2 * (count * np.log(common / level) + ground_count * np.log(common / ground))
