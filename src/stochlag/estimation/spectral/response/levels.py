"""Records of one structure under inputs of several strengths, and how its poles move from one to the next."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag.estimation.spectral.criteria import Nonlinearity, Response
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.response.fitting import ResponseFit
from stochlag.estimation.spectral.response.lines import ExcitedLines
from stochlag.estimation.spectral.response.terms import Poles


class Level(NamedTuple):
    spread: float  # of the input
    poles: Poles
    errors: Poles  # of ln ω_m and ln ζ


def gentlest_of(spectra: MeasuredSpectra) -> MeasuredSpectra | None:
    """Return the spectra of the records with the weakest input; or None if all inputs are about as strong."""
    groups = _groups(spectra)
    return spectra.of_segments(groups[0]) if len(groups) > 1 else None


def at_each_level(gentlest: ResponseFit, spectra: MeasuredSpectra) -> tuple[Level, ...]:
    """Return the same poles as fitted to each level, the weakest first. Each fit starts where the last one ended."""
    levels, fit = [], gentlest
    for group in _groups(spectra):
        fit = replace(
            ResponseFit.without_poles(ExcitedLines.of(spectra.of_segments(group))), poles=fit.poles
        ).refitted()
        levels.append(Level(float(_spreads(spectra)[group].mean()), fit.poles, fit.errors[0]))
    return tuple(levels)


def shifted_poles(levels: tuple[Level, ...]) -> np.ndarray:
    """Return for each pole whether its frequency or its damping differs between the weakest and the strongest level."""
    (_, first, first_errors), *_, (_, last, last_errors) = levels
    is_shifted = np.zeros(first.count, dtype=bool)
    for name, size in (("frequency", first.damping), ("damping", 1.0)):  # the change that moves a pole by a half width
        change = np.abs(np.log(getattr(last, name) / getattr(first, name)))
        error = np.hypot(getattr(first_errors, name), getattr(last_errors, name))
        is_shifted |= change > np.maximum(Nonlinearity.SIGNIFICANT * error, Nonlinearity.LEAST_SHIFT * size)
    return is_shifted


def _spreads(spectra: MeasuredSpectra) -> np.ndarray:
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
