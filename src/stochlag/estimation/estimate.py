"""What the loop of discovery knows of an estimator's work so far."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from stochlag.data.recording import Recording
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.problem import Problem
from stochlag.mechanics.model import Caution, Model


@dataclass(frozen=True)
class Diagnosis:
    """What a fit's residuals look like."""

    residuals: dict[str, ResidualStatistics]  # by coordinate
    first_lag: int = 1  # at which the residuals of a true model are uncorrelated

    @property
    def is_white(self) -> bool:
        return all(residuals.is_white(self.first_lag) for residuals in self.residuals.values())

    def cautions(self) -> list[Caution]:
        """Of each kind, that of the first coordinate which has it."""
        found: dict[str, Caution] = {}
        for name, residuals in self.residuals.items():
            for caution in residuals.cautions(name, self.first_lag):
                found.setdefault(caution.code, caution)
        return list(found.values())


class Estimate(Protocol):
    """A fitted model, with the estimator and the data that it was fitted on."""

    @property
    def problem(self) -> Problem: ...

    @property
    def recording(self) -> Recording: ...

    @property
    def diagnosis(self) -> Diagnosis: ...

    def model(self) -> Model: ...


# A change that may suit the data better: other terms, another block, or other samples. It takes an estimate and
# returns it refitted with the change; or None where the diagnosis does not call for it, or the refit does not pay.
Proposal = Callable[[Any], Estimate | None]
Proposals = Sequence[Proposal]
