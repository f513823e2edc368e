"""A modal analysis from end to end: the poles of a recording, and an assessment on each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.data.recording import Recording
from stochlag.estimation.spectral.fit.fitting import ModalFit
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.poles.assessments import Assessment, Role, assessments_of
from stochlag.estimation.spectral.poles.finishing import simplify, split_peaks
from stochlag.estimation.spectral.poles.search import PoleSearch, find_poles
from stochlag.estimation.spectral.poles.steady_tones import Tone, tone_at
from stochlag.estimation.spectral.poles.tolerance import find_poles_and_tolerance
from stochlag.settings import Settings


@dataclass(frozen=True, eq=False)
class ModalAnalysis:
    """The poles that a recording's spectra call for, and what each of them is."""

    search: PoleSearch
    recording: Recording
    settings: Settings

    @classmethod
    def of(cls, recording: Recording, settings: Settings, spectra: MeasuredSpectra | None = None) -> Self:
        """Search for the poles, and for a tolerance unless one is set. The spectra may be given, if at hand."""
        measured = spectra or MeasuredSpectra.of(recording, settings.band)
        start = PoleSearch.start(measured, settings.selection.false_alarm)
        if settings.tolerance is None:
            return cls(find_poles_and_tolerance(start), recording, settings)
        return cls(find_poles(start.with_tolerance(settings.tolerance)), recording, settings)

    @property
    def tolerance(self) -> float:
        """The share of each channel's spread that the modes need not explain. It is 0 for an exact fit."""
        return self.fit.measured.tolerance

    @property
    def fit(self) -> ModalFit:
        return self.search.fit

    @cached_property
    def assessments(self) -> list[Assessment]:
        return assessments_of(self.search)

    @property
    def modes(self) -> list[int]:
        return self.poles_that_are(Role.MODE)

    @property
    def tones(self) -> list[Tone]:
        """The steady sinusoids, and the peaks that are too narrow to be told from one. The slowest comes first."""
        unresolved = (tone_at(self.fit.measured, self.fit.band_of(pole)) for pole in self.poles_that_are(Role.TONE))
        return sorted([*self.search.tones, *unresolved], key=lambda tone: tone.frequency)

    def poles_that_are(self, *roles: Role) -> list[int]:
        """Return the numbers of the poles with one of these roles, the slowest first."""
        return [int(pole) for pole in np.argsort(self.fit.structure.frequency) if self.assessments[pole].role in roles]

    def finished(self) -> Self:
        """Return the analysis with the modes that hide in another's peak, and as few other numbers as will do."""
        if not self.modes:
            return self
        linear = [mode for mode in self.modes if not self.assessments[mode].is_nonlinear]
        search = split_peaks(self.search, linear)
        return replace(self, search=replace(search, fit=simplify(search.fit, search.false_alarm)))
