"""The regression that a survey and the settings pose."""

import math
from dataclasses import dataclass
from typing import Self

from stochlag.library.features import Features
from stochlag.library.library import Library
from stochlag.library.operator import Operator
from stochlag.library.survey import Survey
from stochlag.settings import Settings


@dataclass(frozen=True, eq=False)
class Problem:
    settings: Settings
    library: Library
    features: Features

    @classmethod
    def of(cls, survey: Survey, settings: Settings) -> Self:
        library = Library.of(survey, settings.library)
        return cls(settings, library, Features.of(Operator(survey), library.motion))

    @property
    def operator(self) -> Operator:
        return self.features.operator

    @property
    def penalty(self) -> float:
        return penalty(len(self.library.motion), self.settings.selection.false_alarm)


def penalty(candidates: int, false_alarm: float) -> float:
    """A term's cost in χ²: the PASTIS criterion of Gerardos and Ronceray."""
    return 2 * math.log(max(candidates, 1) / false_alarm)
