"""The outcomes of a study's trials, as `pipeline/jobs/trials.py` stores them, and the statistics of a group of them."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, NotRequired, Self, TypedDict

import numpy as np

Key = Literal["system", "method", "axis", "value"]
_NORMAL_95 = 1.96  # standard errors to each side of a 95 % interval


class Trial(TypedDict):
    """One method's fit to one simulated ensemble."""

    system: str
    method: str
    axis: str  # the quantity or the fault that the study sweeps. It is empty if there is none
    value: float  # on that axis
    is_fault: bool  # whether the axis is a fault
    refusal: str  # why there is no model, if there is none
    warnings: list[str]  # their codes
    is_exact: bool  # whether the model has just the true terms
    estimates: dict[str, list[float]]  # each parameter's true value, estimate and standard error
    limits: dict[str, float]  # each parameter's relative Cramér–Rao limit, where that was computed
    true_blocks: list[str]  # the kinds of block that were found rightly
    false_blocks: list[str]
    series: NotRequired[dict[str, Any]]  # in a study of a Taylor series


class Tally(NamedTuple):
    """The numbers of trials that ended in each way."""

    exact: int
    told: int  # wrong, with a warning or a refusal
    silent: int  # wrong, with neither

    @classmethod
    def of(cls, trials: Sequence[Trial]) -> Self:
        wrong = [trial for trial in trials if not trial["is_exact"]]
        told = sum(map(has_told, wrong))
        return cls(len(trials) - len(wrong), told, len(wrong) - told)


def has_told(trial: Trial) -> bool:
    """Return whether a fit gave a warning or was refused."""
    return bool(trial["warnings"] or trial["refusal"])


def grouped(trials: Sequence[Trial], *keys: Key) -> dict[tuple, list[Trial]]:
    """Return the trials by their values of some keys. Names keep the order in which they appear, and numbers rise."""
    order = {key: list(dict.fromkeys(trial[key] for trial in trials)) for key in keys if key != "value"}

    def rank(trial: Trial) -> list[Any]:
        return [order[key].index(trial[key]) if key in order else trial[key] for key in keys]

    groups: dict[tuple, list[Trial]] = {}
    for trial in sorted(trials, key=rank):
        groups.setdefault(tuple(trial[key] for key in keys), []).append(trial)
    return groups


def rms_error(trials: Sequence[Trial]) -> float:
    """Return the root mean square of the parameters' relative errors."""
    miss, _, _ = _relative_errors(trials)
    return float(np.sqrt(np.mean(miss**2)))


def coverage(trials: Sequence[Trial]) -> float:
    """Return the share of the parameters' 95 % intervals that hold the truth."""
    miss, error, _ = _relative_errors(trials)
    return float(np.mean(np.abs(miss) <= _NORMAL_95 * error)) if np.isfinite(miss).all() else np.nan


def error_over_limit(trials: Sequence[Trial]) -> float:
    """Return the root mean square of each error over its Cramér–Rao limit. It is 1 for an efficient estimator."""
    miss, _, limit = _relative_errors(trials)
    return float(np.sqrt(np.mean((miss / limit) ** 2)))


def rms_limit(trials: Sequence[Trial]) -> float:
    """Return the root mean square of the parameters' relative Cramér–Rao limits, or NaN if there are none."""
    squares = [limit**2 for trial in trials for limit in trial["limits"].values()]
    return float(np.sqrt(np.mean(squares))) if squares else np.nan


def _relative_errors(trials: Sequence[Trial]) -> np.ndarray:
    """Return three rows: each parameter's error, standard error and limit, as shares of its true value.

    Only the trials that found the true terms count. If none did, each row is one NaN.
    """
    rows = [
        [found / true - 1, error / abs(true), trial["limits"].get(name, np.nan)]
        for trial in trials
        for name, (true, found, error) in trial["estimates"].items()
        if trial["is_exact"] and true
    ]
    return np.array(rows or [[np.nan] * 3]).T
