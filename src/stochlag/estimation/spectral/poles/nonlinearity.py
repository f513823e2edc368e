"""The marks of a nonlinear force: a frequency that follows an amplitude, and harmonics."""

from collections.abc import Iterable, Iterator
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from stochlag.estimation.spectral.criteria import MATTERS, SIGNIFICANT, Nonlinearity, Tolerance
from stochlag.estimation.spectral.fit.envelopes import Band, backbone, coherence, comes_in_bursts, rings_down_smoothly
from stochlag.estimation.spectral.fit.fitting import ModalFit
from stochlag.estimation.spectral.fit.oscillators import Poles
from stochlag.estimation.spectral.fit.structure import Spectrum
from stochlag.estimation.spectral.poles.clusters import are_alike, band_of_cluster, overlap

Product = tuple[tuple[int, int], ...]  # its factors: each a parent's number, and the sign with which its ω counts

HARMONICS = range(2, 8)  # the multiples of a peak's frequency at which another may be its harmonic

_HIGHER_POWERS = range(4, 10)  # of one parent
_BAND_POINTS = 41  # at which a band's spectrum is summed


def looks_nonlinear(fit: ModalFit, group: list[int]) -> bool:
    """Return whether the peak that these poles make is that of a nonlinear mode."""
    measured = fit.measured
    # Known inputs make a linear mode ring as one exponential. Another decay needs several that overlap.
    if measured.known_inputs and any(overlap(fit, *pair) for pair in combinations(group, 2)):
        return True
    # The test of the shift needs a Gaussian signal, or a ring-down without beats. A measured input may be neither.
    if measured.inputs or (measured.is_decay and not rings_down_smoothly(measured, band_of_cluster(fit, group))):
        return False
    return shifts_with_amplitude(fit, group, group)


def shifts_with_amplitude(fit: ModalFit, group: list[int], other: list[int]) -> bool:
    """Return whether one peak's frequency depends on the amplitude of another, or of itself."""
    curve = backbone(fit.measured, band_of_cluster(fit, group), band_of_cluster(fit, other))
    least = Nonlinearity.LEAST_SHIFT * fit.structure.half_width[group].min()
    return abs(curve.shift) > max(Nonlinearity.SIGNIFICANT * curve.shift_error, least)


def parents_of(fit: ModalFit, group: list[int], stronger: list[list[int]]) -> tuple[list[list[int]], bool]:
    """Return the stronger peaks to whose product this one's phase is locked, and whether that is most of it.

    A product lies at ω = ±ω₁ ± ω₂ ± …. The list is empty if none is coherent with the peak.
    """
    band = band_of_cluster(fit, group)
    bands = [band_of_cluster(fit, parent) for parent in stronger]
    # Independent envelopes of n values are coherent beyond c with the chance exp(−n c).
    values = fit.structure.half_width[group].sum() * 2 * np.pi / fit.measured.resolution * len(fit.measured.segments)
    least = Nonlinearity.COHERENT * _own_share(fit, group, band)
    needed = np.clip(Nonlinearity.LOCKED / values, least, Nonlinearity.SURELY_LOCKED)
    # Bands that overlap hold the same signal, and are coherent whatever it is.
    apart = [k for k, other in enumerate(bands) if abs(other.frequency - band.frequency) > other.reach + band.reach]
    partly: list[list[int]] = []
    for factors in _products(apart):
        frequency = sum(sign * bands[parent].frequency for parent, sign in factors)
        reach = band.reach + sum(bands[parent].reach for parent, _ in factors)
        if abs(frequency - band.frequency) < reach / 2 + fit.measured.resolution:
            share = coherence(fit.measured, band, [(bands[parent], sign) for parent, sign in factors])
            family = [stronger[parent] for parent, _ in factors]
            if share > needed:
                return family, True
            if values * share > Nonlinearity.BEYOND_CHANCE and not fit.measured.known_inputs:
                partly = partly or family
    return partly, False


def may_be_a_coincidence(fit: ModalFit, group: list[int], family: list[list[int]], nonlinear: set[int]) -> bool:
    """Return whether a peak may only seem locked to a family of parents.

    A blow sets all modes going in step, so any whose frequencies happen to add up seem locked. The lock is believed for
    a faint overtone of one parent, and under known inputs for a parent that is itself nonlinear.
    """
    if not (
        fit.measured.known_inputs or any(comes_in_bursts(fit.measured, band_of_cluster(fit, each)) for each in family)
    ):
        return False
    is_faint = fit.strengths[group].sum() < MATTERS
    is_overtone = len({parent[0] for parent in family}) == 1
    has_a_nonlinear_parent = bool(fit.measured.known_inputs) and any(parent[0] in nonlinear for parent in family)
    return not (has_a_nonlinear_parent or (is_faint and is_overtone))


def is_a_by_product(fit: ModalFit, pole: int, modes: list[int]) -> bool:
    """Return whether a faint pole lies where a slight flaw of far stronger modes, or of their sensors, puts one.

    A mode that wavers has sidebands of its own shape. In a ring-down, a product of two modes lies at the sum or the
    difference of their frequencies, and dies at the sum of their rates.
    """
    frequency, rate, strengths = fit.structure.frequency, fit.structure.half_width, fit.strengths
    if strengths[pole] > Tolerance.FAINT**2:
        return False
    parents = [mode for mode in modes if strengths[mode] > max(MATTERS, Nonlinearity.STRONGER * strengths[pole])]
    if fit.measured.is_decay and any(_products_at(fit.structure.poles, pole, parents, rate[pole])):
        return True
    is_near = np.abs(frequency / frequency[pole] - 1) < Nonlinearity.SIDEBAND
    return any(is_near[mode] and are_alike(fit, mode, pole) for mode in parents)


def combination_tones(fit: ModalFit, poles: list[int]) -> list[int]:
    """Return the poles of a ring-down that are products of two stronger ones, if a difference tone is among them.

    A sum tone alone may be a mode, as on a string. But a difference tone dies far faster than a mode so slow would.
    """
    if not fit.measured.is_decay:
        return []
    signs: dict[int, int] = {}
    for pole in poles:
        error = fit.errors.log_frequency[pole]
        for factors in products_of_the_strongest(fit.structure.poles, pole, error, poles, fit.strengths):
            if len(factors) == 2:
                signs[pole] = min(sign for _, sign in factors)
    return list(signs) if -1 in signs.values() else []


def products_of_the_strongest(
    poles: Poles, pole: int, error: float, candidates: Iterable[int], strengths: np.ndarray
) -> Iterator[Product]:
    """Yield the products of the strongest candidates that ring as a pole does. `error` is that of its ln ω."""
    strongest = sorted(candidates, key=lambda other: -strengths[other])[: Nonlinearity.MOST_PARENTS]
    parents = [parent for parent in strongest if strengths[parent] > max(MATTERS, strengths[pole])]
    reach = Nonlinearity.AT_A_PRODUCT * poles.half_width[pole] + SIGNIFICANT * error * poles.frequency[pole]
    return _products_at(poles, pole, parents, reach)


def _products_at(poles: Poles, pole: int, parents: list[int], reach: float) -> Iterator[Product]:
    """Yield the products of ringing parents that lie within this reach of a pole, and die as fast as it does."""
    frequency, rate = poles.frequency, poles.half_width
    for factors in _products(parents):
        place, decay = sum(sign * frequency[mode] for mode, sign in factors), sum(rate[mode] for mode, _ in factors)
        if abs(place - frequency[pole]) < reach and abs(np.log(rate[pole] / decay)) < Nonlinearity.SAME_RATE:
            yield factors


def _products(parents: list[int]) -> Iterator[Product]:
    """Yield all products of two or three parents, and the higher powers of each one."""
    for order in (2, 3):
        yield from combinations_with_replacement(product(parents, (1, -1)), order)
    for parent, order in product(parents, _HIGHER_POWERS):
        yield ((parent, 1),) * order


def _own_share(fit: ModalFit, group: list[int], band: Band) -> float:
    """Return the share of a band's power that these poles make. The rest is the floor and the neighbours."""
    omega = band.frequency + band.reach * np.linspace(-1, 1, _BAND_POINTS)
    others = fit.structure.of_modes(np.delete(np.arange(len(fit.structure)), group))
    with_them, without = (
        np.sum(band.weights.conj() @ Spectrum(structure, fit.measured, omega).matrices @ band.weights).real
        for structure in (fit.structure, others)
    )
    return 1.0 if fit.measured.known_inputs else float(np.clip(1 - without / with_them, 0, 1))
