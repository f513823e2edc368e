"""The problem that a survey and the settings pose: which terms to choose from, and at what price."""

import math
from dataclasses import dataclass
from typing import Self

from stochlag.data.recording import Recording
from stochlag.estimation.columns.sampling import sampler_of
from stochlag.estimation.columns.statistics import Statistics, sum_statistics
from stochlag.library.features import Features
from stochlag.library.library import Library
from stochlag.library.operator import Operator
from stochlag.library.parameters import Laws
from stochlag.mechanics.algebra.polynomials import Polynomial
from stochlag.preparation.survey import Survey
from stochlag.settings import Settings


@dataclass(frozen=True, eq=False)
class Problem:
    """The settings, the library of candidates, and the features from which their columns are formed."""

    settings: Settings
    library: Library
    features: Features

    @classmethod
    def of(cls, survey: Survey, settings: Settings, laws: Laws | None = None) -> Self:
        library = Library.of(survey, settings.library, laws)
        return cls(settings, library, Features.of(Operator(survey, library.laws), library.motion))

    @property
    def operator(self) -> Operator:
        return self.features.operator

    @property
    def survey(self) -> Survey:
        return self.operator.survey

    @property
    def penalty(self) -> float:
        """The price in χ² of one term of the motion."""
        return penalty(len(self.library.motion), self.settings.selection.false_alarm)

    def statistics(
        self, recording: Recording, with_mean: bool = False, variance: Polynomial | None = None
    ) -> Statistics:
        """Return the cross products of the library's columns, from one pass over the data.

        They are weighted by a `variance`, if one is given.
        """
        is_three_point = self.settings.library.derivatives == "three_point"
        sampler = sampler_of(self.features, self.survey.stride, is_three_point)
        with_mean = with_mean or self.settings.estimator == "ensemble_mean"
        return sum_statistics(self.survey.prepared(recording), sampler, with_mean, variance)


def penalty(candidates: int, false_alarm: float) -> float:
    """Return the price in χ² of one of so many candidates, by the PASTIS criterion of Gerardos and Ronceray."""
    return 2 * math.log(max(candidates, 1) / false_alarm)
