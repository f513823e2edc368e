"""The normal coordinates behind the readings, by Wiener's filter: their mean, given all channels.

    Q = the response to the known inputs + √g h L Fᴴ S⁻¹ (Y − T z)

Here h is each mode's receptance. The other symbols are those of `fit.structure` and `fit.known_inputs`.
"""

from dataclasses import replace

import numpy as np

from stochlag.estimation.spectral.fit.fitting import ModalFit
from stochlag.estimation.spectral.fit.known_inputs import Responses
from stochlag.estimation.spectral.fit.structure import Spectrum
from stochlag.numerics import adjoint

_ENTRIES = 500_000  # lines × channels × poles that are formed at once
_SAME_FILTER = 8  # lines in a row share it where channels are many. Its matrix inverse would take too long


def modal_motion(fit: ModalFit, segment: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and the velocities in a leading segment, over (sample, pole). Its ends stay faded."""
    structure, measured = fit.structure, fit.measured
    omega = np.arange(measured.segmentation.lines) * measured.resolution
    random = random_motion(fit, segment)
    transforms = np.array([random, 1j * omega[:, None] * random])
    if measured.known_inputs:
        for lines in _in_pieces(fit, np.arange(len(omega))):
            for order in (0, 1):  # as a sensor on each normal coordinate would read them
                on_modes = Responses(structure, replace(measured, orders=np.array([order])), omega[lines])
                by_mode = on_modes.by_mode(np.ones((1, len(structure))), structure.gains)[:, 0]
                transforms[order, lines] += np.einsum("kjm,kj->km", by_mode, measured.known_inputs_in(segment, lines))

    return measured.signals_of(transforms[0], segment), measured.signals_of(transforms[1], segment)


def random_motion(fit: ModalFit, segment: int) -> np.ndarray:
    """Return the transforms of the positions' random part, over (line, pole). They are 0 outside the band."""
    omega = np.arange(fit.measured.segmentation.lines) * fit.measured.resolution
    low, high = fit.measured.band
    inside = np.flatnonzero((omega >= low) & (omega <= high))
    transforms = np.zeros((len(omega), len(fit.structure)), dtype=complex)
    for lines in _in_pieces(fit, inside):
        transforms[lines] = _filtered(fit, segment, lines)
    return transforms


def _in_pieces(fit: ModalFit, lines: np.ndarray) -> list[np.ndarray]:
    """Return spectral lines in pieces whose arrays fit in memory."""
    at_once = max(_ENTRIES // fit.structure.shapes.size // max(fit.measured.known_inputs, 1), 1)
    return [lines[first : first + at_once] for first in range(0, len(lines), at_once)]


def _filtered(fit: ModalFit, segment: int, lines: np.ndarray) -> np.ndarray:
    """Return the random part of Q at these lines, over (line, pole)."""
    structure, measured = fit.structure, fit.measured
    omega, channels = lines * measured.resolution, len(measured.channels)
    readings = measured.transforms[segment, lines, :channels]
    if measured.known_inputs:
        caused = Responses(structure, measured, omega).total()
        readings = readings - np.einsum("kcj,kj->kc", caused, measured.known_inputs_in(segment, lines))

    run = _SAME_FILTER if channels > _SAME_FILTER else 1
    spectrum = Spectrum(structure, measured, omega[::run])
    solved = adjoint(np.linalg.solve(spectrum.matrices, spectrum.factor))  # Fᴴ S⁻¹
    filters = spectrum.coloured_receptance[:, :, None] * (structure.forces @ solved)
    return np.einsum("kmc,kc->km", filters[np.arange(len(lines)) // run], readings)
