"""The interface through which discovery sees the result of any estimator."""

from dataclasses import dataclass, field
from typing import Protocol

from stochlag.data.recording import Recording
from stochlag.estimation.diagnostics import Leeway, ResidualStatistics
from stochlag.estimation.problem import Problem
from stochlag.mechanics.model import Caution, Model

_MOST_PREDICTABLE = 0.02  # Σ ρ², which is about the share of the residuals' variance that their past predicts


@dataclass(frozen=True)
class Diagnosis:
    """What a fit's residuals look like."""

    residuals: dict[str, ResidualStatistics]  # by channel
    first_lag: int = 1  # at which the residuals of a true model are uncorrelated
    leeway: Leeway = field(default_factory=Leeway)
    excused: frozenset[str] = frozenset()  # the channels whose residuals are only an encoder's rounding

    @property
    def judged(self) -> dict[str, ResidualStatistics]:
        """The residuals of the channels that are not excused."""
        return {name: residuals for name, residuals in self.residuals.items() if name not in self.excused}

    @property
    def is_white(self) -> bool:
        least = self.leeway.autocorrelation
        return all(residuals.is_white(self.first_lag, least) for residuals in self.judged.values())

    @property
    def is_nearly_white(self) -> bool:
        """Whether so little of the residuals can be foretold from their past that no mode or motion is missing."""
        autocorrelations = (residuals.autocorrelation[self.first_lag - 1 :] for residuals in self.judged.values())
        return self.is_white or all(rho @ rho < _MOST_PREDICTABLE for rho in autocorrelations)

    def cautions(self) -> list[Caution]:
        """Return the warnings about the residuals. Each code comes once, for the first channel that has it."""
        found: dict[str, Caution] = {}
        for name, residuals in self.judged.items():
            for caution in residuals.cautions(name, self.first_lag, self.leeway):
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

    @property
    def has_a_law(self) -> bool: ...

    @property
    def untried(self) -> tuple[str, ...]:
        """What the search that found it had no work left for."""

    @property
    def is_nonlinear(self) -> bool: ...

    def has_a_block(self, kind: str) -> bool: ...

    def model(self) -> Model: ...
