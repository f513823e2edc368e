"""The regression that a survey and the settings pose."""

import math
from dataclasses import dataclass
from typing import Self

from stochlag.library.choices import Choices
from stochlag.library.equations import Features, Operator
from stochlag.library.survey import Survey
from stochlag.settings import Settings


@dataclass(frozen=True, eq=False)
class Problem:
    settings: Settings
    choices: Choices
    features: Features

    @classmethod
    def of(cls, survey: Survey, settings: Settings) -> Self:
        choices = Choices.of(survey, settings.library)
        return cls(settings, choices, Features.of(Operator(survey), choices.motion))

    @property
    def operator(self) -> Operator:
        return self.features.operator

    @property
    def penalty(self) -> float:
        return penalty(len(self.choices.motion), self.settings.selection.false_alarm)


def penalty(candidates: int, false_alarm: float) -> float:
    """A term's cost in χ²: the PASTIS criterion of Gerardos and Ronceray."""
    return 2 * math.log(max(candidates, 1) / false_alarm)
