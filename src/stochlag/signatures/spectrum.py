"""The spectrum of each channel, and its frequency response to the inputs, with the coherence.

Each record is transformed whole, which keeps a ring-down or a hammer's blow in one piece. Neighbouring lines of the
transforms are then averaged (Daniell's method). With Y for a channel's transform and U for the inputs',

    spectrum            S = ⟨|Y|²⟩
    frequency response  H = ⟨Y Uᴴ⟩ ⟨U Uᴴ⟩⁻¹        which is known as H₁
    coherence           γ² = H ⟨U Yᴴ⟩ / S          the share of S that follows the inputs
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stochlag.numerics import TINY
from stochlag.signal.fourier.spectra import cosine_taper, transforms
from stochlag.signatures.stretches import Stretch, Sums, centred

_FADING = 0.05  # of a record, at each end


def band_edges(length: int, step: float, width: float) -> np.ndarray:
    """Return the frequencies between bands that span this share of their frequency, or else one line of a record."""
    edges = [0.5]
    while edges[-1] < length / 2:
        edges.append(edges[-1] + max(round(width * edges[-1]), 1))
    return np.array(edges) / (length * step)


class Spectrum(NamedTuple):
    """One-sided densities over (…, channel, band), whose integral over the frequency is the variance."""

    frequency: np.ndarray  # in cycles per unit of time
    width: np.ndarray  # of each band
    density: np.ndarray
    averages: np.ndarray  # how many independent lines each density is the mean of

    @property
    def error(self) -> np.ndarray:
        """One standard error, for a random motion. A single line scatters by as much as its mean."""
        return self.density / np.sqrt(self.averages)

    @property
    def power(self) -> np.ndarray:
        return self.density * self.width


class FrequencyResponse(NamedTuple):
    frequency: np.ndarray
    response: np.ndarray  # H, over (…, channel, input, band)
    error: np.ndarray  # one standard error of |H|, and likewise of |H| times its phase
    coherence: np.ndarray  # γ², over (…, channel, band)
    input_power: np.ndarray  # over (input, band)
    width: np.ndarray  # of each band
    following: np.ndarray  # the share of each channel's whole power that follows the inputs


@dataclass(frozen=True)
class SpectralSums(Sums):
    """Sums over the lines in each band. The bands lie along the last axis."""

    lines: np.ndarray
    frequencies: np.ndarray
    powers: np.ndarray  # of |Y|², over (…, channel, band)
    crossed: np.ndarray  # of Y Uᴴ, over (…, channel, input, band)
    input_powers: np.ndarray  # of U Uᴴ, over (input, input, band)

    @classmethod
    def of(cls, stretch: Stretch, step: float, edges: np.ndarray) -> Self:
        inputs, length = centred(stretch.inputs), stretch.length
        taper = _taper(inputs)
        scale = np.sqrt(2 * step / _known_share(stretch))  # makes |Y|² a one-sided density
        channels, inputs = (scale * transforms(rows, taper, length) for rows in (centred(stretch.readings), inputs))
        frequency = np.fft.rfftfreq(length, step)
        firsts = np.searchsorted(frequency, edges)

        def in_bands(values: np.ndarray) -> np.ndarray:
            padded = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
            return np.add.reduceat(padded, firsts, axis=-1)[..., :-1] * (np.diff(firsts) > 0)

        records = len(stretch.inputs)
        return cls(
            lines=records * np.diff(firsts),
            frequencies=records * in_bands(frequency),
            powers=in_bands((channels.real**2 + channels.imag**2).sum(axis=-3)),
            crossed=in_bands(np.einsum("...rcf,rif->...cif", channels, inputs.conj())),
            input_powers=in_bands(np.einsum("rif,rjf->ijf", inputs, inputs.conj())),
        )

    def spectrum(self, edges: np.ndarray, reach: int) -> Spectrum:
        """Return the densities, each averaged with weights that fall to zero `reach` bands away."""
        lines, averages = self._lines(reach)
        density = _smoothed(self.powers, reach) / lines
        return Spectrum(self._frequency(edges), np.diff(edges), density, averages)

    def frequency_response(self, edges: np.ndarray, reach: int) -> FrequencyResponse:
        """Return H and γ², averaged as the densities are. Several inputs need as many times the reach."""
        reach *= len(self.input_powers)
        powers, crossed, input_powers = (
            _smoothed(sums, reach) for sums in (self.powers, self.crossed, self.input_powers)
        )
        lines, averages = self._lines(reach)
        inverse = np.linalg.pinv(np.moveaxis(input_powers, -1, 0), hermitian=True)
        response = np.einsum("...cib,bij->...cjb", crossed, inverse)
        explained = np.einsum("...cib,...cib->...cb", response, crossed.conj()).real
        coherence = (explained / powers.clip(TINY)).clip(0, 1)

        # Var |H| = ½ (1 − γ²) S ⟨U Uᴴ⟩⁻¹ / (averages − inputs), after Bendat and Piersol.
        freedom = (averages - len(input_powers)).clip(0.5)
        noise = (1 - coherence) * powers / (2 * freedom)
        error = np.sqrt(noise[..., None, :] * np.einsum("bii->ib", inverse).real.clip(0))
        width = np.diff(edges)
        input_power = np.einsum("iib->ib", input_powers).real / lines * width
        unexplained = (2 * noise * averages / lines) @ width / ((powers / lines) @ width).clip(TINY)
        following = (1 - unexplained).clip(0)
        return FrequencyResponse(self._frequency(edges), response, error, coherence, input_power, width, following)

    def _frequency(self, edges: np.ndarray) -> np.ndarray:
        return np.where(self.lines > 0, self.frequencies / self.lines.clip(1), (edges[:-1] + edges[1:]) / 2)

    def _lines(self, reach: int) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ w over the lines of each average; and (Σ w)² / Σ w², their worth in lines of equal weight."""
        weights = _smoothed(self.lines, reach).clip(np.finfo(float).eps)
        return weights, weights**2 / _smoothed(self.lines, reach, power=2).clip(np.finfo(float).eps)


def _smoothed(sums: np.ndarray, reach: int, power: int = 1) -> np.ndarray:
    """Return the sums over neighbouring bands, with weights in the shape of a triangle."""
    total = sums * 1.0
    for distance in range(1, reach):
        weight = (1 - distance / reach) ** power
        total[..., distance:] += weight * sums[..., :-distance]
        total[..., :-distance] += weight * sums[..., distance:]
    return total


def _taper(inputs: np.ndarray) -> np.ndarray:
    """Return weights that fade a record in and out, so that a strong peak does not leak over the whole spectrum.

    A triggered record has its blow in the first few samples. The fading in is over before such an input comes.
    """
    length = inputs.shape[-1]
    closing = opening = int(_FADING * length)
    if inputs.any():
        energy = np.cumsum(np.sum(inputs**2, axis=(0, 1)))
        opening = min(opening, int(np.searchsorted(energy, _FADING * energy[-1])) // 2)
    return cosine_taper(length, opening / length, closing / length)


def _known_share(stretch: Stretch) -> float:
    return float(np.isfinite(stretch.readings).mean()) or 1.0
