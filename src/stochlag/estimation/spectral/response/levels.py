"""Records of one structure under inputs of several strengths, and how its poles move from one to the next."""

from typing import NamedTuple

import numpy as np

from stochlag.estimation.spectral.criteria import Nonlinearity, Response
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.oscillators import Poles
from stochlag.estimation.spectral.response.fitting import PoleErrors, ResponseFit
from stochlag.estimation.spectral.response.lines import ExcitedLines


class Level(NamedTuple):
    """The poles under an input of one strength."""

    spread: float  # of the input
    poles: Poles
    errors: PoleErrors


def gentlest_of(spectra: MeasuredSpectra) -> MeasuredSpectra | None:
    """Return the spectra of the records with the weakest input; or None if all inputs are about as strong."""
    groups = _groups(spectra)
    return spectra.of_segments(groups[0]) if len(groups) > 1 else None


def fit_each_level(gentlest: ResponseFit, spectra: MeasuredSpectra) -> tuple[Level, ...]:
    """Return the same poles as fitted to each level, the weakest first. Each fit starts where the last one ended."""
    levels, fit = [], gentlest
    for group in _groups(spectra):
        lines = ExcitedLines.of(spectra.of_segments(group))
        fit = ResponseFit.without_poles(lines).refit(fit.poles)
        levels.append(Level(float(_spreads(spectra)[group].mean()), fit.poles, fit.pole_errors))
    return tuple(levels)


def shifted_poles(levels: tuple[Level, ...]) -> np.ndarray:
    """Return for each pole whether its frequency or its damping differs between the weakest and the strongest level."""
    first, last = levels[0], levels[-1]

    def matters(ratio: np.ndarray, error: np.ndarray, size: np.ndarray | float) -> np.ndarray:
        """`size` is the change of the logarithm that moves a pole by a half width."""
        return np.abs(np.log(ratio)) > np.maximum(Nonlinearity.SIGNIFICANT * error, Nonlinearity.LEAST_SHIFT * size)

    frequency_error = np.hypot(first.errors.log_frequency, last.errors.log_frequency)
    damping_error = np.hypot(first.errors.log_damping, last.errors.log_damping)
    in_frequency = matters(last.poles.frequency / first.poles.frequency, frequency_error, first.poles.damping)
    return in_frequency | matters(last.poles.damping / first.poles.damping, damping_error, 1.0)


def _spreads(spectra: MeasuredSpectra) -> np.ndarray:
    """Return the spread of the input in each segment."""
    return np.array([segment[:, -1].std() for segment in spectra.segments])


def _groups(spectra: MeasuredSpectra) -> list[list[int]]:
    """Return the segments' numbers by level, the weakest first."""
    spreads = _spreads(spectra)
    groups: list[list[int]] = []
    for segment in np.argsort(spreads).tolist():
        if not groups or spreads[segment] > Response.NEXT_LEVEL * spreads[groups[-1][0]]:
            groups.append([])
        groups[-1].append(segment)
    return groups
