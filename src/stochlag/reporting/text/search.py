"""The search that found a model, in words: its tolerance, its moves and its work."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from stochlag.mechanics.model import Model
from stochlag.mechanics.number_words import percent
from stochlag.trace import Outcome


def tolerance_words(model: Model) -> str:
    """Return a predicate such as "explains the readings to within 4 %". It is empty if the model has no tolerance."""
    tolerance = _finite(model.details.get("tolerance"))
    if not tolerance:
        return ""
    return f"explains the readings to within {percent(tolerance)}"


def tolerance_lines(model: Model) -> list[str]:
    """Return the printout's line on the tolerance, if the model has one."""
    words = tolerance_words(model)
    return [f"the model {words} of each channel's spread; finer detail is taken as noise"] if words else []


class Step(NamedTuple):
    """One move of the search, as a row of a table."""

    number: int  # its place among all moves, from 1
    move: str
    outcome: str
    gain: str  # empty where the costs do not compare
    remark: str

    @classmethod
    def of(cls, number: int, entry: Mapping[str, Any]) -> Self:
        """Return the row for an entry of the stored trace."""
        gain = _finite(entry.get("gain"))
        shown = "" if gain is None else f"{gain:z,.{0 if abs(gain) >= 10 else 1}f}".replace("-", "−")
        return cls(number, entry["move"], entry["outcome"], shown, entry.get("remark", ""))


class History(NamedTuple):
    """The moves of a search, each list in the order in which they were weighed."""

    taken: list[Step]
    others: list[Step]
    spent: str  # the share of the budget, as a sentence

    @classmethod
    def of(cls, model: Model) -> Self | None:
        """Return the model's history; or None if it has no trace, as one of an earlier release has not."""
        search = model.details.get("search")
        if not search:
            return None
        steps = [Step.of(number, entry) for number, entry in enumerate(search["moves"], 1)]
        taken = [step for step in steps if step.outcome == Outcome.TAKEN]
        others = [step for step in steps if step.outcome != Outcome.TAKEN]
        return cls(taken, others, _budget_sentence(_finite(search["work"]), _finite(search["budget"])))

    @property
    def tally(self) -> str:
        """The other moves by their outcome, such as "5 refused, 1 failed"."""
        outcomes = [step.outcome for step in self.others]
        return ", ".join(f"{outcomes.count(outcome)} {outcome}" for outcome in Outcome if outcome in outcomes)


def _budget_sentence(work: float | None, budget: float | None) -> str:
    """Return a sentence on the share of the budget that was used. It is empty if either number is not known."""
    if work is None or not budget:
        return ""
    share = work / budget
    amount = "less than 1 %" if share < 0.01 else f"{100 * share:.0f} %"
    sentence = f"The search used {amount} of its budget: work worth {work:,.0f} of {budget:,.0f} filter steps."
    if share > 1:
        sentence += " The first and the last fit are always finished, even beyond the budget."
    return sentence


def _finite(number: float | None) -> float | None:
    return number if number is not None and math.isfinite(number) else None
