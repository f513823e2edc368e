"""Which poles are modes. The others are tones, harmonics, or a background that the floors could not follow."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stochlag.estimation.spectral.criteria import MATTERS, Assessments
from stochlag.estimation.spectral.fit.fitting import ModalFit
from stochlag.estimation.spectral.fit.minimizing import least_damping
from stochlag.estimation.spectral.poles import nonlinearity
from stochlag.estimation.spectral.poles.clusters import clusters, overlap
from stochlag.estimation.spectral.poles.search import PoleSearch

_MOST_PARENTS = 6  # the strongest peaks, whose harmonics are looked for
NEAR_THE_NOISE = "it stands only a little above the noise; record for longer"
VAGUE_DAMPING = "the data hardly tell its damping; record for longer"
_MAY_BE_A_HARMONIC = "its phase partly follows stronger modes, so it may be a harmonic; record a gentler motion"


class Role(Enum):
    """What a pole stands for."""

    MODE = auto()
    TONE = auto()
    HARMONIC = auto()
    BACKGROUND = auto()
    SHOULDER = auto()  # of a nonlinear mode's peak, which is lopsided
    FAINT = auto()  # a doubtful mode or a tone, within the tolerance


@dataclass(frozen=True)
class Assessment:
    """What is known of one pole beside its numbers."""

    role: Role
    is_nonlinear: bool = False
    doubt: str = ""
    is_sure: bool = True  # that it is a mode, though its numbers may be in doubt
    shoulders: tuple[int, ...] = ()  # the other poles that make up its peak


class _HarmonicRelations(NamedTuple):
    """How the peaks depend on each other. A peak is a list of poles."""

    own: list[list[int]]  # the peaks that are no harmonics
    harmonics: list[int]
    nonlinear: set[int]
    partly_locked: set[int]  # faint poles, whose phase partly follows stronger ones


def _harmonic_relations(fit: ModalFit, roles: dict[int, Role]) -> _HarmonicRelations:
    """Test each peak against the stronger ones, for whether it is their harmonic, and else for whether it is linear."""
    groups = sorted(clusters(fit, _in_role(roles, Role.MODE)), key=lambda group: -fit.strengths[group].sum())
    tones = [[pole] for pole in _in_role(roles, Role.TONE)]  # a sinusoid drives its harmonics in a nonlinear mode
    own: list[list[int]] = []
    harmonics: list[int] = []
    nonlinear: set[int] = set()
    partly_locked: set[int] = set()
    for group in groups:
        family, is_wholly_locked = nonlinearity.parents_of(fit, group, [*own, *tones][:_MOST_PARENTS])
        if nonlinearity.may_be_a_coincidence(fit, group, family, nonlinear):
            family, is_wholly_locked = [], False
        if is_wholly_locked:
            nonlinear.update(*family)
            harmonics += group
            continue
        own.append(group)
        if family and fit.strengths[group].sum() < MATTERS:  # a stronger one is a mode that others feed
            partly_locked.update(group)
        if nonlinearity.looks_nonlinear(fit, group):
            nonlinear.update(group)
    return _HarmonicRelations(own, harmonics, nonlinear, partly_locked)


@lru_cache(maxsize=1)
def assessments_of(search: PoleSearch) -> list[Assessment]:
    """Return an assessment on each pole: its role, whether it is nonlinear, and any doubt."""
    fit = search.fit
    if not len(fit.structure):
        return []
    roles = {pole: _role_by_width(fit, pole) for pole in range(len(fit.structure))}
    roles |= dict.fromkeys(nonlinearity.combination_tones(fit, _in_role(roles, Role.MODE)), Role.HARMONIC)
    own, harmonics, nonlinear, partly_locked = _harmonic_relations(fit, roles)
    roles |= dict.fromkeys(harmonics, Role.HARMONIC)

    # A nonlinear mode's peak is lopsided. Its strongest pole stands for it, and the others are its shoulders.
    shoulders = {}
    for group in own:
        if group[0] in nonlinear:
            main, *others = sorted(group, key=lambda pole: -fit.strengths[pole])
            shoulders[main] = tuple(others)
            roles |= dict.fromkeys(others, Role.SHOULDER)

    modes = _in_role(roles, Role.MODE)
    unsure = {
        mode: next(_doubts_of_its_existence(search, mode, modes), "") for mode in modes if not shoulders.get(mode)
    }
    unsure |= dict.fromkeys(partly_locked.intersection(modes), _MAY_BE_A_HARMONIC)
    doubts = {mode: unsure[mode] or next(_doubts_of_its_numbers(fit, mode), "") for mode in unsure}

    # Within the tolerance, tones and doubtful modes are not listed.
    for pole in np.flatnonzero(fit.strengths < fit.measured.tolerance**2).tolist():
        if doubts.pop(pole, "") or roles[pole] is Role.TONE:
            roles[pole] = Role.FAINT
    return [
        Assessment(role, pole in nonlinear, doubts.get(pole, ""), not unsure.get(pole), shoulders.get(pole, ()))
        for pole, role in roles.items()
    ]


def _in_role(roles: dict[int, Role], wanted: Role) -> list[int]:
    return [pole for pole, role in roles.items() if role is wanted]


def _role_by_width(fit: ModalFit, pole: int) -> Role:
    """Return the role that a pole's damping and place give it: a background, a tone, or else a mode."""
    structure, measured = fit.structure, fit.measured
    low, high = measured.band
    if structure.damping[pole] > Assessments.BACKGROUND or not low < structure.frequency[pole] < high:
        return Role.BACKGROUND
    if measured.starts:
        decay = structure.half_width[pole] * 2 * np.pi / measured.resolution  # ζ ω T
        is_tone = decay < Assessments.UNDAMPED or (decay < 1 and fit.errors.log_damping[pole] > Assessments.VAGUE)
    else:
        is_tone = structure.damping[pole] < Assessments.NEARLY_UNDAMPED * least_damping(structure, measured)[pole]
    return Role.TONE if is_tone else Role.MODE


def _doubts_of_its_existence(search: PoleSearch, mode: int, modes: list[int]) -> Iterator[str]:
    """Yield the reasons for which a pole may be no mode at all."""
    fit, structure, measured = search.fit, search.fit.structure, search.fit.measured
    frequency, half_width = structure.frequency[mode], structure.half_width[mode]
    if np.isnan(search.margins[mode]):
        yield "the search ended before it was tested; set effort=thorough"
    if search.margins[mode] < Assessments.CLEAR_MARGIN:
        yield NEAR_THE_NOISE
    if structure.damping[mode] > Assessments.BROAD:
        remedy = "look at the report's frequency response" if measured.inputs else "record the force"
        yield f"it is so broad that it may be a band of a force; {remedy}"
    if nonlinearity.is_a_by_product(fit, mode, modes):
        yield "it is faint, and lies where a flaw of stronger modes would put a peak; record a gentler motion"
    for other in modes:
        if other != mode and overlap(fit, mode, other):
            yield "it overlaps a peak of the same shape, and both may be one mode that drifts; add a sensor elsewhere"
    if min(frequency - measured.band[0], measured.band[1] - frequency) < Assessments.EDGE * half_width:
        yield "it lies at the edge of the band; widen the band"


def _doubts_of_its_numbers(fit: ModalFit, mode: int) -> Iterator[str]:
    """Yield the reasons for which a mode's damping may be wrong."""
    if not fit.measured.starts and fit.structure.half_width[mode] < Assessments.RESOLVED * fit.measured.resolution:
        yield "its peak is hardly wider than a spectral line, so its damping may be less; record for longer"
    if fit.errors.log_damping[mode] * np.sqrt(fit.inflation) > Assessments.VAGUE:
        yield VAGUE_DAMPING
