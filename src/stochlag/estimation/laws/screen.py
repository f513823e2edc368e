"""Which laws are worth a fit by the likelihood, and from which first guesses. No result rests on this alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochlag.data.recording import Recording
from stochlag.estimation.laws.balance import Balance
from stochlag.estimation.laws.equations import Choice, Equation
from stochlag.estimation.laws.projection import Backgrounds, Forces, Projection
from stochlag.estimation.problem import Problem
from stochlag.library.candidates import FEW
from stochlag.library.parameters import Laws
from stochlag.library.textbook import SURCHARGE, Family, textbook_families, users_family
from stochlag.mechanics.model import Part

_FEWEST_ROWS = 60
_COARSE_ROWS = 500  # on which every guess is tried
_FINALISTS = 3  # that get their own choice of plain terms
_MOST_CONTENDERS = 2
_MOST_LAWS = 4  # in one model
_CLOSE = 0.1  # in χ² for each row: rough states cannot decide between two models whose noises differ by less


@dataclass(frozen=True, eq=False)
class Trial:
    """Some laws with their parameters fitted, beside some plain terms."""

    families: tuple[Family, ...]
    values: np.ndarray  # of the families' parameters, one family after another
    backgrounds: Backgrounds
    cost: float

    @property
    def laws(self) -> Laws:
        return sum(self.members, Laws())

    @cached_property
    def members(self) -> list[Laws]:
        edges = np.cumsum([len(family.law.parameters) for family in self.families])
        return [
            family.member(own.tolist())
            for family, own in zip(self.families, np.split(self.values, edges), strict=False)
        ]


def promising_laws(problem: Problem, recording: Recording) -> list[Laws]:
    """The contenders, best first. One that is empty stands for the plain candidates alone."""
    survey, users = problem.survey, problem.library.laws
    may_offer = problem.settings.library.laws and problem.library.is_free and len(survey.coordinates) <= FEW
    if survey.is_field or survey.is_short or not (users or may_offer):
        return [users]
    balance = Balance.of(recording, survey)
    if len(balance) < _FEWEST_ROWS:
        return [users]

    screen = Screen(problem, balance)
    if users:
        trials = screen.extended(screen.plain, [users_family(users, survey)])
        contenders = [trial.laws for trial in trials[:1]]
        # Smoothing hides much of a friction, and all of a variance. There the user's guess may be the better one.
        if not contenders or any(term.part in (Part.DISSIPATION, Part.VARIANCE) for term in users.terms):
            contenders.append(users)
        return list(dict.fromkeys(contenders))

    trials = screen.with_textbook_laws()
    close = [trial for trial in trials if trial.cost < trials[0].cost + _CLOSE * len(balance) + problem.penalty]
    contenders = [trial.laws for trial in close if trial.families][:_MOST_CONTENDERS]
    return [*contenders, Laws()] if screen.plain in close else contenders


class Screen:
    def __init__(self, problem: Problem, balance: Balance) -> None:
        self.problem, self.balance = problem, balance
        self.equations = [Equation.of(problem, balance, index) for index in range(len(problem.survey.coordinates))]
        self._choices = [equation.best() for equation in self.equations]
        self.plain = self._trial((), np.zeros(0), self._choices)
        self._coarse_rows = slice(None, None, -(-len(balance) // _COARSE_ROWS))

    def with_textbook_laws(self) -> list[Trial]:
        """The plain model and all trials that beat it, cheapest first. Laws are added for as long as that pays."""
        trials, best = [self.plain], self.plain
        while len(best.families) < _MOST_LAWS and self._leaves_room_for_a_law(best):
            taken = [parameter.name for parameter in best.laws.parameters]
            families = list(textbook_families(self.problem.survey, taken))
            better = [trial for trial in self.extended(best, families) if trial.cost < best.cost]
            if not better:
                break
            trials += better
            best = better[0]
        return sorted(trials, key=lambda trial: trial.cost)

    def extended(self, before: Trial, families: Sequence[Family]) -> list[Trial]:
        """The best few trials with one more law, cheapest first.

        A law may take the place of all plain forces, or of the nonlinear ones, or it may join them.
        """
        choices = [[equation.up_to_degree(degree) for equation in self.equations] for degree in (0, 1)]
        choices.append([tuple(members) for members in before.backgrounds])
        projections = {tuple(choice): Projection(self.equations, choice, self._coarse_rows) for choice in choices}
        rough = [trial for family in families if (trial := self._roughly(before, family, projections))]
        finalists = sorted(rough, key=lambda trial: trial.cost)[:_FINALISTS]
        trials = [trial for trial in map(self._finely, finalists) if all(trial.members)]
        return sorted(trials, key=lambda trial: trial.cost)

    def _leaves_room_for_a_law(self, trial: Trial) -> bool:
        """Whether a law could pay. It would have to save the prices of nonlinear terms, or explain what is left."""
        pairs = list(zip(self.equations, trial.backgrounds, strict=True))
        nonlinear = sum(equation.prices[k] for equation, members in pairs for k in members if equation.degrees[k] > 1)
        spent = sum(equation.prices[list(members)].sum() for equation, members in pairs) + self._price(trial)
        forces = self._forces(trial.families, self.balance).at(trial.values)
        everything = [equation.up_to_degree(2) for equation in self.equations]
        unexplained = trial.cost - spent - Projection(self.equations, everything).misfit(forces)
        by_chance = sum(len(everything[i]) - len(members) for i, (_, members) in enumerate(pairs))
        return bool(nonlinear + unexplained - by_chance > self.problem.penalty + SURCHARGE)

    def _roughly(self, before: Trial, family: Family, projections: dict[tuple, Projection]) -> Trial | None:
        """On a few of the rows: every guess on each background, and a descent from the best."""
        families = (*before.families, family)
        forces = self._forces(families, self.balance.where(self._coarse_rows))
        starts = [np.r_[before.values, guess] for guess in family.guesses]
        at_starts = [forces.at(start) for start in starts]
        trials = []
        for backgrounds, projection in projections.items():
            misfits = [projection.misfit(columns) for columns in at_starts]
            usable = (
                k for k in np.argsort(misfits, kind="stable") if self._is_usable(families, projection, at_starts[k])
            )
            if (first := next(usable, None)) is not None:
                values = projection.refined(forces, starts[first])
                if self._is_usable(families, projection, forces.at(values)):
                    trials.append(Trial(families, values, backgrounds, np.inf))
        # So few rows do not tell which background is the cheapest.
        whole = self._forces(families, self.balance)
        judged = [self._judged(trial, whole) for trial in trials]
        return min(judged, key=lambda trial: trial.cost, default=None)

    def _finely(self, trial: Trial) -> Trial:
        """On all rows: choose the plain terms, fit the parameters beside them, and again."""
        forces = self._forces(trial.families, self.balance)
        for _ in range(2):
            values = Projection(self.equations, trial.backgrounds).refined(forces, trial.values)
            columns = forces.at(values)
            choices = [
                equation.best(columns[index]) if index in columns else self._choices[index]
                for index, equation in enumerate(self.equations)
            ]
            before, trial = trial, self._trial(trial.families, values, choices)
            if list(map(set, before.backgrounds)) == list(map(set, trial.backgrounds)):
                break
        if not self._is_usable(trial.families, Projection(self.equations, trial.backgrounds), columns):
            return Trial(trial.families, trial.values, trial.backgrounds, np.inf)
        return trial

    def _judged(self, trial: Trial, forces: Forces) -> Trial:
        misfit = Projection(self.equations, trial.backgrounds).misfit(forces.at(trial.values))
        pairs = zip(self.equations, trial.backgrounds, strict=True)
        nonlinear = sum(equation.prices[k] for equation, members in pairs for k in members if equation.degrees[k] > 1)
        return Trial(trial.families, trial.values, trial.backgrounds, misfit + nonlinear + self._price(trial))

    def _trial(self, families: tuple[Family, ...], values: np.ndarray, choices: Sequence[Choice]) -> Trial:
        backgrounds = [choice.members for choice in choices]
        price = self._price(Trial(families, values, backgrounds, np.inf))
        return Trial(families, values, backgrounds, sum(choice.cost for choice in choices) + price)

    def _price(self, trial: Trial) -> float:
        """Of the laws, and of those of their parameters that have no plain value to rest at."""
        laws = trial.laws
        required = sum(parameter.is_required for parameter in laws.parameters)
        return sum(term.surcharge for term in laws.terms) + self.problem.penalty * (len(laws.terms) + required)

    def _forces(self, families: Sequence[Family], balance: Balance) -> Forces:
        return Forces(sum((family.law for family in families), Laws()), self.problem.survey, balance)

    def _is_usable(self, families: Sequence[Family], projection: Projection, forces: dict[int, np.ndarray]) -> bool:
        """Whether each equation gives the newest law one sign; and if it is a spring, the sign that pushes back."""
        family = families[-1]
        own = self._forces([family], self.balance).formulas
        _, coefficients = projection.solve(forces)
        factors = 1 + len(self.problem.survey.conditions)
        signs = {np.sign(coefficients[index][len(coefficients[index]) // factors - 1]) for index in own}
        if 0 in signs:
            return False
        return signs == {-1} if family.must_push_back else len(signs) <= 1 or len(family.law.terms) > 1
