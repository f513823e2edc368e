"""How well a model explains some data: one grade, one sentence, and the checks behind them."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum


class Grade(StrEnum):
    """From the best to the worst."""

    GOOD = "good"  # the model reproduces every signature, to within chance or its tolerance
    FAIR = "fair"  # the main motion is right, and something that is named is not
    POOR = "poor"  # do not use it

    @staticmethod
    def worst(grades: Iterable["Grade"]) -> "Grade":
        return max(grades, key=list(Grade).index, default=Grade.GOOD)


@dataclass(frozen=True)
class Check:
    """One comparison of the model with the data. A check that is no matter of degree has no numbers."""

    name: str
    grade: Grade
    finding: str  # what was seen, as part of a sentence
    misfit: float | None = None  # what chance does not account for, as a share
    limit: float | None = None  # the largest misfit that is still good

    @property
    def numbers(self) -> str:
        """The misfit with its limit, as "1.2 % (5 %)"; or nothing."""
        if self.misfit is None or self.limit is None:
            return ""
        return f"{100 * self.misfit:.1f} % ({100 * self.limit:.2g} %)"


@dataclass(frozen=True)
class Verdict:
    """The judgement of a model on some data. Its `summary` is one sentence."""

    grade: Grade
    summary: str
    checks: tuple[Check, ...]

    def __str__(self) -> str:
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in self.lines())

    def lines(self) -> list[str]:
        """Return the grade with its sentence, and then the numbers of the checks."""
        numbers = [f"{check.name.replace('_', ' ')} {check.numbers}" for check in self.checks if check.numbers]
        misfits = [f"misfits beyond chance, with their limits: {', '.join(numbers)}"] if numbers else []
        return [f"{self.grade}: {self.summary}", *misfits]
