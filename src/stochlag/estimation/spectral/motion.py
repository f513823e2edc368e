"""The normal coordinates behind the readings, by Wiener's filter: their mean, given all channels.

Q = the response to the known causes + √g h L Fᴴ S⁻¹ (Y − T z)
"""

from dataclasses import replace

import numpy as np

from stochlag.estimation.spectral.fitting import ModalFit
from stochlag.estimation.spectral.responses import Responses
from stochlag.estimation.spectral.structure import Spectrum, adjoint

_ENTRIES = 500_000  # lines × channels × poles that are formed at once
_SAME_FILTER = 8  # lines in a row share it where channels are many. Its matrix inverse would take too long


def modal_motion(fit: ModalFit, segment: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions and the velocities in a leading segment, over (sample, pole). Its ends are faded as it was."""
    structure, evidence = fit.structure, fit.evidence
    omega, at_once = np.arange(evidence.segmentation.lines) * evidence.resolution, _lines_at_once(fit)
    random = random_motion(fit, segment)
    transforms = np.array([random, 1j * omega[:, None] * random])
    for first in range(0, len(omega) if evidence.causes else 0, at_once):
        lines = np.arange(first, min(first + at_once, len(omega)))
        for order in (0, 1):  # as a sensor on each normal coordinate would read them
            on_modes = Responses(structure, replace(evidence, orders=np.array([order])), omega[lines])
            by_mode = on_modes.by_mode(np.ones((1, len(structure))), structure.gains)[:, 0]
            transforms[order, lines] += np.einsum("kjm,kj->km", by_mode, evidence.causes_in(segment, lines))

    return evidence.signals_of(transforms[0], segment), evidence.signals_of(transforms[1], segment)


def random_motion(fit: ModalFit, segment: int) -> np.ndarray:
    """The transforms of what the random forces add to the positions, over (line, pole). They are 0 outside the band."""
    omega = np.arange(fit.evidence.segmentation.lines) * fit.evidence.resolution
    low, high = fit.evidence.band
    inside, at_once = np.flatnonzero((omega >= low) & (omega <= high)), _lines_at_once(fit)
    transforms = np.zeros((len(omega), len(fit.structure)), dtype=complex)
    for first in range(0, len(inside), at_once):
        lines = inside[first : first + at_once]
        transforms[lines] = _filtered(fit, segment, lines)
    return transforms


def _lines_at_once(fit: ModalFit) -> int:
    return max(_ENTRIES // fit.structure.shapes.size // max(fit.evidence.causes, 1), 1)


def _filtered(fit: ModalFit, segment: int, lines: np.ndarray) -> np.ndarray:
    structure, evidence = fit.structure, fit.evidence
    omega, channels = lines * evidence.resolution, len(evidence.channels)
    readings = evidence.transforms[segment, lines, :channels]
    if evidence.causes:
        caused = Responses(structure, evidence, omega).total()
        readings = readings - np.einsum("kcj,kj->kc", caused, evidence.causes_in(segment, lines))

    run = _SAME_FILTER if channels > _SAME_FILTER else 1
    spectrum = Spectrum(structure, evidence, omega[::run])
    coloured = np.sqrt(spectrum.colour)[:, None] * spectrum.receptance
    filters = coloured[:, :, None] * (structure.forces @ adjoint(np.linalg.solve(spectrum.matrices, spectrum.factor)))
    return np.einsum("kmc,kc->km", filters[np.arange(len(lines)) // run], readings)
