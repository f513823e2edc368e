"""The result of Algorithms 1 and 2, and the tests of its residuals that may call for the likelihood instead."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from stochlag.data.recording import Recording
from stochlag.estimation.estimate import Diagnosis
from stochlag.estimation.laws.screen import may_offer_laws
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import fit_lagrangian
from stochlag.estimation.regression.algorithm2_volatility import VolatilityFit, depends_on_state
from stochlag.estimation.regression.omitted_forces import Increments
from stochlag.estimation.regression.residuals import variances_of
from stochlag.library.candidates import FEW_COORDINATES
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.model import Caution, Model, Part

_REWEIGHTINGS = 2  # a noise that depends on the state was first fitted with the weights of a constant one
_SAMPLES_FOR_INPUTS = 200_000  # on which the inputs' rates are tested
_SAMPLES_FOR_FORCES = 30_000  # fewer, since every fit pays for the tests for a pump and for hysteresis
_FIRST_LAG_OF_A_FILM = 3  # its windows in time overlap


@dataclass(frozen=True, eq=False)
class RegressionEstimate:
    """The regression's `Estimate`. It has no blocks, and no law with parameters inside a term."""

    problem: Problem
    recording: Recording
    volatility: VolatilityFit
    has_a_law = False
    untried: tuple[str, ...] = ()

    @classmethod
    def of(cls, problem: Problem, recording: Recording, lagrangian: Model) -> Self:
        """Run Algorithm 2 on the result of Algorithm 1."""
        volatility = VolatilityFit(problem, lagrangian, problem.survey.prepared(recording))
        if depends_on_state(volatility.model):
            for _ in range(_REWEIGHTINGS):
                volatility = replace(volatility, before=volatility.model)
        return cls(problem, recording, volatility)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        residuals = dict(zip(self.problem.survey.coordinates, self.volatility.statistics, strict=True))
        return Diagnosis(residuals, _FIRST_LAG_OF_A_FILM if self.problem.survey.is_filmed else 1)

    @property
    def is_nonlinear(self) -> bool:
        return not all(
            is_quadratic(term.expression) for term in self.volatility.model.terms if term.part != Part.VARIANCE
        )

    def has_a_block(self, kind: str) -> bool:
        return False

    def sensor_fault(self) -> str:
        """Return what the residuals show to be wrong with the positions or velocities themselves, if anything."""
        if not self.problem.survey.is_filmed:
            for name, residuals in self.diagnosis.residuals.items():
                if fault := residuals.sensor_fault():
                    return f"{name} or {name}_t {fault}"
        return ""

    def fault_of_the_force(self) -> str:
        """Return what the residuals show to be wrong with the forces or the inputs, if anything."""
        if not self.diagnosis.is_white:
            return "the increments' residuals are not white"
        survey, penalty, model = self.problem.survey, self.problem.penalty, self.volatility.model
        is_small = len(survey.coordinates) <= FEW_COORDINATES
        if not (survey.inputs or is_small):
            return ""
        batch = survey.prepared(self.recording).loaders[0]().part(during=slice(_SAMPLES_FOR_INPUTS))
        if survey.inputs and Increments(model, batch).chi_squared_of_input_rates() > penalty:
            return "the increments' residuals follow an input's changes"
        if is_small:
            realizations = math.ceil(_SAMPLES_FOR_FORCES / len(batch.time))
            first = Increments(model, batch.part(slice(realizations), slice(_SAMPLES_FOR_FORCES)))
            if first.show_a_pump():
                return "the increments' residuals show a stiffness that varies in time"
            if self.is_nonlinear and may_offer_laws(self.problem) and first.chi_squared_of_hysteresis() > penalty:
                return "the increments' residuals show a force with a memory"
        return ""

    def model(self) -> Model:
        model = self.volatility.model
        if fault := self.sensor_fault():
            message = (
                f"The residuals show that {fault}, which biases this estimator. Use estimator=auto with its defaults."
            )
            return replace(model, warnings=(Caution("doubtful_velocities", message), *model.warnings))
        return model


def refit_given_the_noise(estimate: RegressionEstimate) -> RegressionEstimate | None:
    """Run Algorithm 1 again with what Algorithm 2 has shown; or return None, if that would change nothing.

    A noise that depends on the state gives the rows new weights. Residuals that are not white raise the terms' prices.
    """
    problem, model, is_white = estimate.problem, estimate.volatility.model, estimate.diagnosis.is_white
    if is_white and not depends_on_state(model):
        return None
    if depends_on_state(model):
        variances = variances_of(model, problem.operator)
        statistics = [problem.statistics(estimate.recording, variance=variance) for variance in variances]
    else:
        statistics = [problem.statistics(estimate.recording)]
    again = fit_lagrangian(problem, statistics, is_white)
    motion = [term for term in again.terms if term.part != Part.VARIANCE]
    noise = [term for term in model.terms if term.part == Part.VARIANCE]
    with_the_noise = replace(again, terms=(*motion, *noise))
    return replace(estimate, volatility=replace(estimate.volatility, before=with_the_noise))
