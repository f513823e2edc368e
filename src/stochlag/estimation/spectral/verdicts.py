"""Which poles are modes. The others are lines, harmonics, or a background that the floors could not follow."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from stochlag.estimation.spectral.envelopes import Band, backbone, coherence, comes_in_bursts, rings_down_smoothly
from stochlag.estimation.spectral.fitting import MATTERS, ModalFit, least_damping, loudness
from stochlag.estimation.spectral.search import Poles
from stochlag.estimation.spectral.structure import Spectrum

_BACKGROUND = 0.2  # damping ratio. Such a peak is half an octave wide, as the knots of the splines are apart
_BROAD = 0.1  # damping ratio, from which a band of the force looks like a mode
_UNDAMPED = 0.02  # ζ ω T. A ring-down that loses less is a sinusoid
_ALIKE = 0.9  # the modal assurance criterion of two shapes that the sensors cannot tell apart
_TOUCHING = 3.0  # times the sum of their half widths: nearer peaks are one cluster
_OVERLAPPING = 0.75  # the same, for peaks with no dip between them
_SIGNIFICANT = 4.5  # standard errors of a frequency's shift with the amplitude
_LEAST_SHIFT = 0.1  # of the half width
_COHERENT = 0.4  # of a peak's own power. A mode that another only feeds has less
_BEYOND_CHANCE = 14.0  # n c: once in a million, since hundreds of products are tried
_MOST_PARENTS = 6  # the strongest peaks, whose harmonics are looked for
_VAGUE = 0.4  # the relative error of a damping ratio
_RESOLVED = 1.5  # spectral lines in a half width
_MAY_BE_A_HARMONIC = "its phase partly follows stronger modes, so it may be a harmonic; record a gentler motion"


class Role(Enum):
    MODE = auto()
    LINE = auto()
    HARMONIC = auto()
    BACKGROUND = auto()
    SHOULDER = auto()  # of a nonlinear mode's peak, which is lopsided


@dataclass(frozen=True)
class Verdict:
    role: Role
    is_nonlinear: bool = False
    doubt: str = ""
    is_sure: bool = True  # that it is a mode, though its numbers may be in doubt
    shoulders: tuple[int, ...] = ()  # the other poles that make up its peak


def verdicts_on(poles: Poles) -> list[Verdict]:
    """One for each pole."""
    fit = poles.fit
    roles = {pole: _role_by_width(fit, pole) for pole in range(len(fit.structure))}
    groups = sorted(clusters(fit, _with(roles, Role.MODE)), key=lambda group: -fit.strengths[group].sum())
    lines = [[pole] for pole in _with(roles, Role.LINE)]  # a sinusoid drives its harmonics in a nonlinear mode
    own: list[list[int]] = []  # the peaks that are no harmonics
    nonlinear: set[int] = set()
    partly_locked: set[int] = set()
    for group in groups:
        family, is_wholly_locked = _parents_of(fit, group, [*own, *lines][:_MOST_PARENTS])
        if _may_be_a_coincidence(fit, group, family, nonlinear):
            family, is_wholly_locked = [], False
        if is_wholly_locked:
            nonlinear.update(*family)
        if is_wholly_locked or any(_rings_with(fit, group, parent) for parent in own if parent[0] in nonlinear):
            roles |= dict.fromkeys(group, Role.HARMONIC)
            continue
        own.append(group)
        if family and fit.strengths[group].sum() < MATTERS:  # a stronger one is a mode that others feed
            partly_locked.update(group)
        if _is_nonlinear(fit, group):
            nonlinear.update(group)

    shoulders = {}
    for group in own:
        if group[0] in nonlinear:
            main, *others = sorted(group, key=lambda pole: -fit.strengths[pole])
            shoulders[main] = tuple(others)
            roles |= dict.fromkeys(others, Role.SHOULDER)

    modes = _with(roles, Role.MODE)
    unsure = {mode: next(_doubts_of_its_being(poles, mode, modes), "") for mode in modes if not shoulders.get(mode)}
    unsure |= dict.fromkeys(partly_locked.intersection(modes), _MAY_BE_A_HARMONIC)
    doubts = {mode: unsure[mode] or next(_doubts_of_its_numbers(fit, mode), "") for mode in unsure}
    return [
        Verdict(role, pole in nonlinear, doubts.get(pole, ""), not unsure.get(pole), shoulders.get(pole, ()))
        for pole, role in roles.items()
    ]


def assurance(fit: ModalFit, first: int, second: int) -> float:
    """The modal assurance criterion |aᴴ b|² / (|a|² |b|²), with each channel in units of its loudness."""
    pair = [first, second]
    a, b = fit.structure.shapes[:, pair].T / loudness(fit.structure, fit.evidence)[:, pair].mean(axis=1)
    return float(abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a).real * np.vdot(b, b).real))


def clusters(fit: ModalFit, poles: list[int]) -> list[list[int]]:
    """Poles whose peaks touch and whose shapes are alike may be parts of one peak."""
    groups = {pole: [pole] for pole in poles}
    for first, second in combinations(poles, 2):
        if _separation(fit, first, second) < _TOUCHING and assurance(fit, first, second) > _ALIKE:
            joined = sorted({*groups[first], *groups[second]})
            groups |= dict.fromkeys(joined, joined)
    return [group for pole, group in groups.items() if pole == group[0]]


def _with(roles: dict[int, Role], wanted: Role) -> list[int]:
    return [pole for pole, role in roles.items() if role is wanted]


def _role_by_width(fit: ModalFit, pole: int) -> Role:
    structure, evidence = fit.structure, fit.evidence
    low, high = evidence.band
    if structure.damping[pole] > _BACKGROUND or not low < structure.frequency[pole] < high:
        return Role.BACKGROUND
    if not evidence.starts:
        is_line = structure.damping[pole] < 2 * least_damping(structure, evidence)[pole]
    else:
        decay = structure.half_width[pole] * 2 * np.pi / evidence.resolution
        is_line = decay < _UNDAMPED or (decay < 1 and fit.errors.log_damping[pole] > _VAGUE)
    return Role.LINE if is_line else Role.MODE


def _separation(fit: ModalFit, first: int, second: int) -> float:
    """The distance of two peaks, over the sum of their half widths."""
    pair = [first, second]
    widths = np.maximum(fit.structure.half_width[pair], fit.evidence.resolution / 2)
    return float(np.ptp(fit.structure.frequency[pair]) / widths.sum())


def _overlap(fit: ModalFit, first: int, second: int) -> bool:
    return _separation(fit, first, second) < _OVERLAPPING and assurance(fit, first, second) > _ALIKE


def _band_of(fit: ModalFit, group: list[int]) -> Band:
    bands = [fit.band_of(pole) for pole in group]
    low = min(band.frequency - band.reach for band in bands)
    high = max(band.frequency + band.reach for band in bands)
    main = bands[int(np.argmax(fit.strengths[group]))]
    return Band((low + high) / 2, min((high - low) / 2, (low + high) / 4), main.weights)


def shifts_with_amplitude(fit: ModalFit, group: list[int], other: list[int]) -> bool:
    """Whether one peak's frequency depends on the amplitude of another, or of itself."""
    curve = backbone(fit.evidence, _band_of(fit, group), _band_of(fit, other))
    return abs(curve.shift) > max(
        _SIGNIFICANT * curve.shift_error, _LEAST_SHIFT * fit.structure.half_width[group].min()
    )


def _is_nonlinear(fit: ModalFit, group: list[int]) -> bool:
    evidence = fit.evidence
    # Known causes make a linear mode ring as one exponential. Another decay needs several that overlap.
    if evidence.causes and any(_overlap(fit, *pair) for pair in combinations(group, 2)):
        return True
    # The test of the shift needs a Gaussian signal, or a ring-down without beats. A measured input may be neither.
    if evidence.inputs or (evidence.is_decay and not rings_down_smoothly(evidence, _band_of(fit, group))):
        return False
    return shifts_with_amplitude(fit, group, group)


def _may_be_a_coincidence(fit: ModalFit, group: list[int], family: list[list[int]], nonlinear: set[int]) -> bool:
    """A blow sets all modes going in step, so any whose frequencies happen to add up seem locked."""
    if not fit.evidence.causes and not any(comes_in_bursts(fit.evidence, _band_of(fit, parent)) for parent in family):
        return False
    is_faint = fit.strengths[group].sum() < MATTERS
    is_overtone = len({parent[0] for parent in family}) == 1
    has_a_nonlinear_parent = bool(fit.evidence.causes) and any(parent[0] in nonlinear for parent in family)
    return not (has_a_nonlinear_parent or (is_faint and is_overtone))


def _rings_with(fit: ModalFit, group: list[int], parent: list[int]) -> bool:
    """In a ring-down the other poles drown a harmonic's envelope. It lies at a multiple, and dies sooner."""
    frequency, half_width = fit.structure.frequency, fit.structure.half_width
    if not fit.evidence.is_decay or half_width[group].min() < 1.5 * half_width[parent].min():
        return False
    orders = np.arange(2, 8)[:, None, None]
    distances = np.abs(frequency[group] - orders * frequency[parent, None])
    return bool((distances < half_width[group] + orders * half_width[parent, None]).any())


def _parents_of(fit: ModalFit, group: list[int], stronger: list[list[int]]) -> tuple[list[list[int]], bool]:
    """The peaks to whose product this one is locked, with ω = ±ω₁ ± ω₂ ± …, and whether that is most of it."""
    band, bands = _band_of(fit, group), [_band_of(fit, parent) for parent in stronger]
    # Independent envelopes of n values are coherent beyond c with the chance exp(−n c).
    values = fit.structure.half_width[group].sum() * 2 * np.pi / fit.evidence.resolution * len(fit.evidence.segments)
    needed = np.clip(7 / values, _COHERENT * _own_share(fit, group, band), 0.8)
    # Bands that overlap hold the same signal, and are coherent whatever it is.
    apart = [k for k, other in enumerate(bands) if abs(other.frequency - band.frequency) > other.reach + band.reach]
    partly: list[list[int]] = []
    for factors in _products(apart):
        frequency = sum(sign * bands[parent].frequency for parent, sign in factors)
        reach = band.reach + sum(bands[parent].reach for parent, _ in factors)
        if abs(frequency - band.frequency) < reach / 2 + fit.evidence.resolution:
            share = coherence(fit.evidence, band, [(bands[parent], sign) for parent, sign in factors])
            family = [stronger[parent] for parent, _ in factors]
            if share > needed:
                return family, True
            if values * share > _BEYOND_CHANCE and not fit.evidence.causes:
                partly = partly or family
    return partly, False


def _products(parents: list[int]) -> Iterator[tuple[tuple[int, int], ...]]:
    """Of two or three factors, each a parent and a sign; and the higher powers of one parent."""
    for order in (2, 3):
        yield from combinations_with_replacement(product(parents, (1, -1)), order)
    for parent, order in product(parents, range(4, 10)):
        yield ((parent, 1),) * order


def _own_share(fit: ModalFit, group: list[int], band: Band) -> float:
    """Of what is heard in a band, the share that these poles make. The rest is the floor and the neighbours."""
    omega = band.frequency + band.reach * np.linspace(-1, 1, 41)
    others = fit.structure.of_modes(np.delete(np.arange(len(fit.structure)), group))
    with_them, without = (
        np.sum(band.weights.conj() @ Spectrum(structure, fit.evidence, omega).matrices @ band.weights).real
        for structure in (fit.structure, others)
    )
    return 1.0 if fit.evidence.causes else float(np.clip(1 - without / with_them, 0, 1))


def _doubts_of_its_being(poles: Poles, mode: int, modes: list[int]) -> Iterator[str]:
    fit, structure, evidence = poles.fit, poles.fit.structure, poles.fit.evidence
    frequency, half_width = structure.frequency[mode], structure.half_width[mode]
    if poles.margins[mode] < 2:
        yield "it stands only a little above the noise; record for longer"
    if structure.damping[mode] > _BROAD:
        yield "it is so broad that it may be a band of the force; record the force, or try another one"
    for other in modes:
        if other != mode and _overlap(fit, mode, other):
            yield "it overlaps a peak of the same shape, and both may be one mode that drifts; add a sensor elsewhere"
    if min(frequency - evidence.band[0], evidence.band[1] - frequency) < 2 * half_width:
        yield "it lies at the edge of the band; widen the band"


def _doubts_of_its_numbers(fit: ModalFit, mode: int) -> Iterator[str]:
    if not fit.evidence.starts and fit.structure.half_width[mode] < _RESOLVED * fit.evidence.resolution:
        yield "its peak is hardly wider than a spectral line, so its damping may be less; record for longer"
    if fit.errors.log_damping[mode] * np.sqrt(fit.inflation) > _VAGUE:
        yield "the data hardly tell its damping; record for longer"
