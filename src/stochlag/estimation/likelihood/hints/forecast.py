"""How well a model predicts one period ahead.

The likelihood looks one step ahead. Where the model is misspecified, it can gain there by following the sensor,
and lose the motion. A longer look shows that.
"""

from dataclasses import replace

import numpy as np

from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.result.data_checks import check_inertia
from stochlag.library.candidates import additive_noise, spring, viscous_friction
from stochlag.mechanics.model import Part
from stochlag.statespace.filter import run_filter
from stochlag.statespace.observations import Observations
from stochlag.statespace.tables import Tables

_FEWEST_STAMPS = 4  # of a period
_WORSE = 1.25  # in squared error: less is no reason to give up the better likelihood
_JUDGED_FROM = 1.75  # periods into a pair, which leaves the last quarter of the blind one
_LEAST_ERROR, _WORST_ERROR = 1e-30, 1e6  # squared, in units of the readings' variance. They keep a logarithm finite


def plain_oscillator_if_better(best: Hypothesis) -> Hypothesis | None:
    """Return a damped oscillator for each coordinate, if that predicts one period ahead better than `best` does."""
    survey = best.problem.survey
    plain = {make(name) for name in survey.coordinates for make in (spring, viscous_friction, additive_noise)}
    drives = {term for term in best.library.motion if str(term.expression) in survey.inputs}
    if not (best.library.is_free and plain <= set(best.library.candidates)):
        return None  # the user has chosen the terms
    start = {term: value for term, value in best.plain_start().items() if term.part != Part.FORCING or term in drives}
    library = best.library.where(lambda term: term in plain | drives)
    few = replace(best, library=library).refitted_from(start).require_usable()
    few.likelihood.count_work(passes=2)
    grid = few.likelihood.grid
    ours, theirs = (_forecast_errors(trial.likelihood.tables(trial.fit.values), grid) for trial in (best, few))
    if not _is_worse(ours, theirs):
        return None
    oscillator = few.with_selection(best.selection).fitted().require_usable()
    check_inertia(oscillator.likelihood, oscillator.fit, best.problem.penalty)
    return oscillator


def _forecast_errors(tables: Tables, grid: Observations) -> np.ndarray:
    """Return the squared errors of forecasts one period ahead, in units of the readings' variance.

    The filter reads for a period, and is blind for the next. Each such pair gives one error, at its end.
    """
    period = max(round(2 * np.pi / (grid.frequency * grid.usual_step)), _FEWEST_STAMPS)
    stamps = grid.stamps.copy()
    number = np.arange(len(stamps))
    since_start = number - np.maximum.accumulate(np.where(stamps["is_start"], number, 0))
    phase = since_start % (2 * period)
    stamps["readings"][phase >= period] = np.nan
    # A filter that never settles follows the most likely path. A mean over so wide a Gaussian would not hold.
    output = run_filter(replace(tables, settling=len(stamps) + 1, second_start=-1), stamps)

    judged = (phase >= _JUDGED_FROM * period) & np.isfinite(grid.stamps["readings"]).any(axis=1)
    readings = grid.stamps["readings"][judged]
    with np.errstate(all="ignore"):
        misses = (readings - output.predictions[judged]) / np.nanstd(grid.stamps["readings"], axis=0)
        squares = np.sum(misses**2, axis=1, where=np.isfinite(readings))
    squares = np.nan_to_num(squares, nan=_WORST_ERROR).clip(_LEAST_ERROR, _WORST_ERROR)
    _, pairs = np.unique((number - phase)[judged], return_inverse=True)
    return np.bincount(pairs, squares) / np.bincount(pairs)


def _is_worse(errors: np.ndarray, rival: np.ndarray) -> bool:
    """Return whether some forecasts err more than a rival's, by two standard errors of their mean log ratio."""
    if len(errors) < 2:
        return False
    ratios = np.log(errors / rival)
    return bool(ratios.mean() - 2 * ratios.std(ddof=1) / np.sqrt(len(ratios)) > np.log(_WORSE))
