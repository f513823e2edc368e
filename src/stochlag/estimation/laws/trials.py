"""Laws on trial in the weak form: their parameters are fitted, and plain terms are chosen to stand beside them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochlag.estimation.laws.equations import Equation, Members
from stochlag.estimation.laws.projection import Forces, Projection
from stochlag.estimation.laws.weak_form import WeakForm
from stochlag.estimation.problem import Problem
from stochlag.library.parameters import Laws
from stochlag.library.textbook import SURCHARGE, Family

_COARSE_ROWS = 600  # on which every guess is tried
_LARGEST = 5  # times the whole acceleration, which no law's share may pass
_FINALISTS = 3  # that are fitted to all rows


@dataclass(frozen=True, eq=False)
class Trial:
    """Some laws at given values of their parameters, and the plain columns that stand beside them."""

    families: tuple[Family, ...]
    values: np.ndarray  # of the families' parameters, one family after another
    backgrounds: tuple[Members, ...]  # the plain columns of each equation
    cost: float = np.inf  # −2 log likelihood, plus the prices

    @cached_property
    def members(self) -> list[Laws]:
        """The law of each family that has these values."""
        values = iter(self.values.tolist())
        return [family.member([next(values) for _ in family.law.parameters]) for family in self.families]

    @property
    def scales(self) -> np.ndarray:
        """The usual size of a change in each value. A user's guesses span many powers, so there it is its own size."""
        is_users = np.concatenate([np.full(len(family.law.parameters), family.is_users) for family in self.families])
        spreads = np.concatenate([family.guesses.std(axis=0) for family in self.families])
        return np.where(is_users & (self.values != 0), np.abs(self.values), spreads)

    @property
    def laws(self) -> Laws:
        return sum(self.members, Laws())


class Trials:
    """The equations of one weak form, in which laws are tried. `plain` is their best model without a law."""

    def __init__(self, problem: Problem, weak_form: WeakForm) -> None:
        self.problem, self.weak_form = problem, weak_form
        self.equations = [Equation.of(problem, weak_form, index) for index in range(len(problem.survey.coordinates))]
        self._coarse_rows = slice(None, None, -(-len(weak_form) // _COARSE_ROWS))
        self.plain = self._with_cost(Trial((), np.zeros(0), tuple(equation.cheapest() for equation in self.equations)))

    def with_one_more(self, before: Trial, families: Sequence[Family]) -> list[Trial]:
        """Return the best few trials that add a law of one of these families, cheapest first."""
        coarse = [min(self._coarse_trials(before, family), key=_cost, default=before) for family in families]
        finalists = sorted((trial for trial in coarse if trial is not before), key=_cost)[:_FINALISTS]
        trials = [self._fit_on_all_rows(trial) for trial in finalists]
        return sorted((trial for trial in trials if np.isfinite(trial.cost)), key=_cost)

    def in_place_of_the_polynomial(self, families: Sequence[Family]) -> Trial | None:
        """Return the trial that does best with one law, and with no nonlinear plain term beside it."""
        linear = replace(self.plain, backgrounds=tuple(equation.up_to_degree(1) for equation in self.equations))
        trials = (trial for family in families for trial in self._coarse_trials(linear, family))
        return min(trials, key=_cost, default=None)

    def worth_a_search(self, trial: Trial, families: Sequence[Family]) -> list[Family]:
        """Return the families that could pay, by saving the prices of nonlinear terms or by explaining what is left."""
        forces = self._forces(trial.families).at(trial.values)
        everything = tuple(equation.up_to_degree(2) for equation in self.equations)
        misfits = Projection(self.equations, trial.backgrounds).misfits(forces)
        lowest_misfits = Projection(self.equations, everything).misfits(forces)
        savings = []
        for i, (equation, members) in enumerate(zip(self.equations, trial.backgrounds, strict=True)):
            by_chance = len(everything[i]) - len(members)  # each further column gains 1, on average
            unexplained = max(misfits[i] - lowest_misfits[i] - by_chance, 0.0)
            savings.append(equation.price(members, lowest_degree=2) + unexplained)
        touched = self.problem.operator.touched
        least_price = self.problem.penalty + SURCHARGE
        return [family for family in families if sum(savings[i] for i in touched(*family.law.terms)) > least_price]

    def _coarse_trials(self, before: Trial, family: Family) -> list[Trial]:
        """Return a family's trial beside each background, by a descent from its best guess on a few of the rows.

        A law may take the place of all plain forces in its equations, or of the nonlinear ones, or it may join them.
        """
        families = (*before.families, family)
        forces = self._forces(families, self._coarse_rows)
        acted_on = self._forces([family]).formulas
        starts = [np.r_[before.values, guess] for guess in family.guesses]
        at_starts = [forces.at(start) for start in starts]

        choices = [before.backgrounds]
        for degree in (0, 1):
            pairs = enumerate(zip(self.equations, before.backgrounds, strict=True))
            choice = (equation.up_to_degree(degree) if i in acted_on else old for i, (equation, old) in pairs)
            choices.append(tuple(choice))
        trials = []
        for backgrounds in dict.fromkeys(choices):
            projection = Projection(self.equations, backgrounds, self._coarse_rows)
            order = np.argsort([sum(projection.misfits(columns)) for columns in at_starts], kind="stable")
            first = next((k for k in order if self._is_sound(family, projection, at_starts[k])), None)
            if first is not None:
                start = Trial(families, starts[first], backgrounds)
                values = projection.fit_parameters(forces, start.values, start.scales)
                trials.append(self._with_cost(replace(start, values=values)))
        return [trial for trial in trials if np.isfinite(trial.cost)]

    def _fit_on_all_rows(self, trial: Trial) -> Trial:
        """Return a trial after fitting its parameters and choosing the plain terms beside them, at most twice."""
        forces = self._forces(trial.families)
        for _ in range(2):
            values = Projection(self.equations, trial.backgrounds).fit_parameters(forces, trial.values, trial.scales)
            columns = forces.at(values)
            backgrounds = tuple(
                equation.cheapest(columns[index]) if index in columns else self.plain.backgrounds[index]
                for index, equation in enumerate(self.equations)
            )
            before, trial = trial, Trial(trial.families, values, backgrounds)
            if backgrounds == before.backgrounds:
                break
        return self._with_cost(trial)

    def _with_cost(self, trial: Trial) -> Trial:
        """Return a trial with its cost on all rows. That stays infinite where the values make no law."""
        projection = Projection(self.equations, trial.backgrounds)
        forces = self._forces(trial.families).at(trial.values)
        if trial.families and not (all(trial.members) and self._is_sound(trial.families[-1], projection, forces)):
            return trial
        laws = trial.laws
        fitted = len(laws.terms) + sum(parameter.is_required for parameter in laws.parameters)
        price = self.problem.penalty * fitted + sum(term.surcharge for term in laws.terms)
        price += sum(map(Equation.price, self.equations, trial.backgrounds))
        return replace(trial, cost=sum(projection.misfits(forces)) + price)

    def _is_sound(self, newest: Family, projection: Projection, forces: dict[int, np.ndarray]) -> bool:
        """Return whether the laws do not cancel each other, and the newest has the right sign.

        Masses are positive, so all equations must give a potential the same sign. A spring's must push back.
        """
        if newest.is_users:
            return True
        _, coefficients = projection.solve(forces)
        for index, columns in forces.items():
            shares = np.abs(coefficients[index]) * columns.std(axis=0) / self.equations[index].target.std()
            if shares.max() > _LARGEST:
                return False
        place = -1 - len(self.problem.survey.conditions)  # of the newest law alone, among its columns
        signs = {np.sign(coefficients[index][place]) for index in self.problem.operator.touched(*newest.law.terms)}
        return signs == {-1} or (signs == {1} and not newest.must_push_back)

    def _forces(self, families: Sequence[Family], rows: slice = slice(None)) -> Forces:
        return Forces(sum((family.law for family in families), Laws()), self.problem.survey, self.weak_form.where(rows))


def _cost(trial: Trial) -> float:
    return trial.cost
