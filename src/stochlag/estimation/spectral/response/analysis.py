"""A frequency response from end to end: its poles, which of them are modes, and what they leave unexplained."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.data.recording import Recording
from stochlag.estimation.spectral.criteria import MATTERS, SIGNIFICANT, Assessments, Nonlinearity, Response, Tolerance
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.poles.assessments import NEAR_THE_NOISE, VAGUE_DAMPING, Role
from stochlag.estimation.spectral.poles.nonlinearity import products_of_the_strongest
from stochlag.estimation.spectral.response import sizes
from stochlag.estimation.spectral.response.fitting import ResponseFit
from stochlag.estimation.spectral.response.levels import Level, fit_each_level, gentlest_of, shifted_poles
from stochlag.estimation.spectral.response.lines import ExcitedLines
from stochlag.estimation.spectral.response.noise import Noise
from stochlag.estimation.spectral.response.search import (
    cost_of_a_pole,
    drop_needless_poles,
    find_poles,
    is_a_peak_in_the_band,
)
from stochlag.estimation.spectral.response.simplifying import simplify
from stochlag.settings import Settings

_CHANCE = 4  # standard deviations of the noise's own power


@dataclass(frozen=True, eq=False)
class ResponseAnalysis:
    """The poles that a frequency response calls for, and what each of them is."""

    fit: ResponseFit
    spectra: MeasuredSpectra  # of the fitted records, also beyond the input's band
    recording: Recording
    settings: Settings
    is_complete: bool  # whether every peak was tried
    levels: tuple[Level, ...] = ()  # the poles at each strength of the input, where they depend on it

    @classmethod
    def of(cls, recording: Recording, settings: Settings, spectra: MeasuredSpectra) -> Self:
        """Fit all records together; or the gentlest alone, if the modes change with the input's strength."""
        if gentlest := gentlest_of(spectra):
            analysis = cls._fit_together(recording, settings, gentlest)
            levels = fit_each_level(analysis.fit, spectra)
            if shifted_poles(levels)[analysis.modes].any():
                return replace(analysis, levels=levels)
        return cls._fit_together(recording, settings, spectra)

    @classmethod
    def _fit_together(cls, recording: Recording, settings: Settings, spectra: MeasuredSpectra) -> Self:
        fit, is_complete = find_poles(ExcitedLines.of(spectra), settings.selection.false_alarm)
        fit = drop_needless_poles(fit, settings.selection.false_alarm)
        return cls(fit, spectra, recording, settings, is_complete)

    def finished(self) -> Self:
        """Return the analysis with as few numbers beside the poles as the data allow."""
        return replace(self, fit=simplify(self.fit, self.settings.selection.false_alarm))

    @cached_property
    def shares(self) -> np.ndarray:
        return sizes.shares(self.fit)

    @property
    def strengths(self) -> np.ndarray:
        """Each pole's share in the channel where that is largest."""
        return self.shares.max(axis=0)

    @cached_property
    def roles(self) -> list[Role]:
        """What each pole stands for."""
        fit = self.fit
        decay = fit.poles.half_width * 2 * np.pi / fit.lines.measured.resolution  # ζ ω T
        is_undamped = (decay < Assessments.UNDAMPED) | ((decay < 1) & (fit.pole_errors.log_damping > Assessments.VAGUE))
        prominences = sizes.prominences(fit)
        is_tone = is_undamped & is_a_peak_in_the_band(fit) & (prominences > Response.A_TONE)
        is_faint = (prominences < Response.STANDS_OUT) & (self.strengths < MATTERS)
        is_faint |= self.strengths < (self.settings.tolerance or 0.0) ** 2

        def role_of(pole: int) -> Role:
            margin = self._margin(pole)
            if is_tone[pole] and (fit.lines.is_struck or margin < Assessments.CLEAR_MARGIN):
                return Role.TONE
            if is_faint[pole] or margin < 1 or (self.strengths[pole] < Tolerance.FAINT**2 and self.doubt(pole)):
                return Role.FAINT
            return Role.HARMONIC if self._is_a_sum_tone(pole) else Role.MODE

        return [role_of(pole) for pole in range(fit.poles.count)]

    @property
    def modes(self) -> list[int]:
        return self.poles_that_are(Role.MODE)

    def poles_that_are(self, role: Role) -> list[int]:
        """Return the numbers of the poles with this role, the slowest first."""
        return [int(pole) for pole in np.argsort(self.fit.poles.frequency) if self.roles[pole] is role]

    def doubt(self, mode: int) -> str:
        """Return why a mode or its numbers may be wrong; or nothing."""
        if self.fit.poles.damping[mode] >= Response.BACKGROUND:
            return "it is so broad that it may stand for several modes, or for a sensor's filter; check the sensor"
        if not is_a_peak_in_the_band(self.fit)[mode]:
            return "it lies outside the band, and may stand for several modes there; excite a wider band"
        if self._margin(mode) < Assessments.CLEAR_MARGIN:
            return NEAR_THE_NOISE
        if self.fit.pole_errors.log_damping[mode] > Assessments.VAGUE:
            return VAGUE_DAMPING
        return ""

    @cached_property
    def noise(self) -> Noise:
        """The residuals' density, fitted to every line in the band, also those that the input leaves empty."""
        return Noise.fitted(self.fit.lines.measured, self.fit.poles, self._omega, self._residual_power)

    @cached_property
    def random_forces(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances of the random forces on the modes, and their errors, each over (channel, pole).

        They are zero where they are insignificant or negligible, and in a hammer test, where the noise's peaks are a
        misfit.
        """
        measured = self.fit.lines.measured
        errors = self.noise.peak_errors(measured, self._omega) / np.sqrt(len(measured.segments))
        # A peak p |ω^o / D|² has the area π p ω^(2o − 3) / 4ζ.
        poles = self.fit.poles
        areas = np.pi * self.noise.peaks * poles.frequency ** (2 * measured.orders[:, None] - 3) / (4 * poles.damping)
        matters = areas > Response.NEGLIGIBLE**2 * measured.areas[:, None]
        is_shaken = (self.noise.peaks > SIGNIFICANT * errors) & matters & (not self.fit.lines.is_struck)
        return self.noise.peaks * is_shaken, errors * is_shaken

    @cached_property
    def floors(self) -> np.ndarray:
        """The usual density of each sensor's own noise."""
        floor = self.noise._replace(peaks=0 * self.noise.peaks)
        return np.median(floor.density(self.fit.lines.measured, self._omega), axis=0)

    @cached_property
    def coherence(self) -> float:
        """The least share of a channel's power that is the response to the input, or else the sensor's white noise."""
        spectra, channels = self.spectra.spectra, len(self.spectra.channels)
        low, high = self.fit.lines.measured.band
        power = spectra.power[:, :channels] * spectra.count[:, None] / len(self.spectra.segments)
        beyond = power[(spectra.frequency < low) | (spectra.frequency > high)]
        left = np.sum(self._residual_power - self.floors, axis=0) + np.sum(beyond - self.floors, axis=0).clip(0)
        return float(1 - np.max(left / power.sum(axis=0)))

    @cached_property
    def tolerance(self) -> float:
        """The share of a channel's spread within the band that neither the modes, the tones nor the noise explain."""
        if self.settings.tolerance is not None:
            return self.settings.tolerance
        measured, layout = self.fit.lines.measured, self.fit.layout
        unlisted = layout.of_poles[:, [*self.poles_that_are(Role.FAINT), *self.poles_that_are(Role.HARMONIC)]]
        left = sizes.residual_power(self.fit, np.delete(np.arange(layout.size), unlisted.ravel()))
        forces = self.noise._replace(floor=0 * self.noise.floor, peaks=self.random_forces[0])
        noise = self.floors + forces.density(measured, self._omega)
        excess = np.sum(left - noise, axis=0) - _CHANCE * np.linalg.norm(noise, axis=0)
        power = np.mean(np.abs(measured.transforms[:, self.fit.lines.across_the_band, :-1]) ** 2, axis=0).sum(axis=0)
        return round(float(np.sqrt(np.max(excess / power).clip(0))), 2)

    @cached_property
    def _omega(self) -> np.ndarray:
        return self.fit.lines.across_the_band * self.spectra.resolution

    @cached_property
    def _residual_power(self) -> np.ndarray:
        return sizes.residual_power(self.fit)

    def _margin(self, pole: int) -> float:
        """Return the evidence that the input drives a pole, over a pole's cost."""
        evidence = self.fit.evidence_for(self.fit.layout.of_poles[:2, pole])
        return evidence / cost_of_a_pole(self.fit, self.settings.selection.false_alarm)

    def _is_a_sum_tone(self, pole: int) -> bool:
        """Return whether a pole rings as a product of stronger modes does. Only after a blow is that fitted.

        A blow starts each mode as a sine. The product of two starts as a cosine, and is known by that phase too.
        A product of more must be far fainter than its parents.
        """
        if not self.fit.lines.is_struck:
            return False
        poles, strengths, constants = self.fit.poles, self.strengths, sizes.constants(self.fit)
        error = self.fit.pole_errors.log_frequency[pole]
        for factors in products_of_the_strongest(poles, pole, error, range(poles.count), strengths):
            if len(factors) == 2:
                # The squares of constants that are a quarter period apart have opposite signs.
                turn = np.sum(constants[:, pole] ** 2) / np.sum(constants[:, strengths.argmax()] ** 2)
                is_a_product = turn.real < 0
            else:
                weakest = min(strengths[parent] for parent, _ in factors)
                is_a_product = strengths[pole] < min(Tolerance.FAINT**2, weakest / Nonlinearity.STRONGER)
            if is_a_product:
                return True
        return False
