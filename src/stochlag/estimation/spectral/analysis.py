"""A modal analysis from end to end: the poles of a recording, and a verdict on each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.data.recording import Recording
from stochlag.estimation.spectral.fit.fitting import ModalFit
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.poles.search import Poles, find_poles
from stochlag.estimation.spectral.poles.simplifying import simplified
from stochlag.estimation.spectral.poles.splitting import with_split_peaks
from stochlag.estimation.spectral.poles.steady_tones import Tone, tone_at
from stochlag.estimation.spectral.poles.verdicts import Role, Verdict, verdicts_on
from stochlag.settings import Settings


@dataclass(frozen=True, eq=False)
class ModalAnalysis:
    poles: Poles
    recording: Recording
    settings: Settings

    @classmethod
    def of(cls, recording: Recording, settings: Settings, spectra: MeasuredSpectra | None = None) -> Self:
        measured = spectra or MeasuredSpectra.of(recording, settings.band)
        return cls(find_poles(Poles.none(measured, settings.selection.false_alarm)), recording, settings)

    @property
    def fit(self) -> ModalFit:
        return self.poles.fit

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return verdicts_on(self.poles) if len(self.fit.structure) else []

    @property
    def modes(self) -> list[int]:
        return self.poles_that_are(Role.MODE)

    @property
    def tones(self) -> list[Tone]:
        """The steady sinusoids, and the peaks that are too narrow to be told from one. The slowest comes first."""
        unresolved = (tone_at(self.fit.measured, self.fit.band_of(pole)) for pole in self.poles_that_are(Role.TONE))
        return sorted([*self.poles.tones, *unresolved], key=lambda tone: tone.frequency)

    def poles_that_are(self, *roles: Role) -> list[int]:
        """Their numbers, slowest first."""
        return [int(pole) for pole in np.argsort(self.fit.structure.frequency) if self.verdicts[pole].role in roles]

    def finished(self) -> Self:
        """With the modes that hide in another's peak, and as few other numbers as the data allow."""
        if not self.modes:
            return self
        poles = with_split_peaks(self.poles, [mode for mode in self.modes if not self.verdicts[mode].is_nonlinear])
        return replace(self, poles=replace(poles, fit=simplified(poles.fit, poles.false_alarm)))

    def with_one_pole_for(self, modes: list[int]) -> Self:
        """Each of these becomes the linear mode whose peak is most like its own."""
        shoulders = [pole for mode in modes for pole in self.verdicts[mode].shoulders]
        if not shoulders:
            return self
        kept = np.delete(np.arange(len(self.verdicts)), shoulders)
        fit = self.fit.refitted(self.fit.structure.of_modes(kept))
        return replace(self, poles=replace(self.poles, fit=fit, margins=tuple(np.take(self.poles.margins, kept))))
