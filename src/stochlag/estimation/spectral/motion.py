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
    structure, evidence, segmentation = fit.structure, fit.evidence, fit.evidence.segmentation
    omega = np.arange(segmentation.lines) * evidence.resolution
    low, high = evidence.band
    inside = np.flatnonzero((omega >= low) & (omega <= high))
    transforms = np.zeros((2, len(omega), len(structure)), dtype=complex)
    at_once = max(_ENTRIES // structure.shapes.size // max(evidence.causes, 1), 1)
    for first in range(0, len(inside), at_once):
        lines = inside[first : first + at_once]
        transforms[:, lines] = _of_the_random_part(fit, segment, lines)

    for first in range(0, len(omega) if evidence.causes else 0, at_once):
        lines = np.arange(first, min(first + at_once, len(omega)))
        for order in (0, 1):  # as a sensor on each normal coordinate would read them
            on_modes = Responses(structure, replace(evidence, orders=np.array([order])), omega[lines])
            by_mode = on_modes.by_mode(np.ones((1, len(structure))), structure.gains)[:, 0]
            transforms[order, lines] += np.einsum("kjm,kj->km", by_mode, evidence.causes_in(segment, lines))

    return evidence.signals_of(transforms[0], segment), evidence.signals_of(transforms[1], segment)


def _of_the_random_part(fit: ModalFit, segment: int, lines: np.ndarray) -> np.ndarray:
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
    positions = np.einsum("kmc,kc->km", filters[np.arange(len(lines)) // run], readings)
    return np.array([positions, 1j * omega[:, None] * positions])
