"""The log likelihood of given models on the same readings.

With the innovation ν of each reading, and its variance S, the filter gives

    log p(readings) = −½ Σ (ν² / S + log 2πS).

Two such numbers can be compared only if they are densities of the same readings. So the data alone decide which
channels are read, whether as means, which glitches are left out, and which readings count.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.model import Model
from stochlag.prediction.observed import Observed, common_view
from stochlag.preparation.views.prepared import PreparedData
from stochlag.statespace.filter import run_filter
from stochlag.statespace.observations import Observations

_MARGIN = 10  # readings of each channel after a start, which fix the state and do not count
_OUTLYING = 50.0  # below the usual log density: a reading that lies ten standard deviations off
_STRETCHES = 20  # of readings, whose scatter gives the error of a difference


def log_densities(models: Sequence[Model], recording: Recording) -> np.ndarray:
    """Return the log density of each reading given the earlier ones, over (model, reading).

    A model's log likelihood is the sum of its row.
    """
    for model in models:
        model.domain.require_a_filter("likelihood")
    view = common_view(recording)
    prepared = PreparedData.of(recording, view)
    counted = _readings_that_count(prepared.observations(view), has_inputs=bool(recording.inputs))
    if not any(is_counted.any() for is_counted in counted):
        raise StochlagError("the data hold no stretch of three readings without a gap; give a longer record")
    return np.array([_log_densities(Observed.of(model, prepared, view), counted) for model in models])


def error_of_sum(differences: np.ndarray) -> float:
    """Return the standard error of the sum of two models' differences in log density.

    Neighbouring readings are alike where a model is wrong, so the error is taken from the scatter between long
    stretches.
    """
    sums = [stretch.sum() for stretch in np.array_split(differences, min(_STRETCHES, len(differences)))]
    return float(np.sqrt(len(sums)) * np.std(sums))


def unexpected_readings(densities: np.ndarray) -> str:
    """Return a warning if some readings lie far from what every model predicts; or nothing."""
    is_outlying = np.all(densities < np.median(densities, axis=1)[:, None] - _OUTLYING, axis=0)
    if not is_outlying.any():
        return ""
    first, last = 100 * np.flatnonzero(is_outlying)[[0, -1]] / len(is_outlying)
    subject = "The model did not expect" if len(densities) == 1 else "No model expected"
    return (
        f"{subject} {is_outlying.sum()} of the readings, which lie from {first:.0f} to {last:.0f} % of the way "
        "through the data. They can outweigh all others. If they are handling or faults, leave them out with "
        "window=[start,end]. If they lie throughout, check that the data have the right system, rate and units."
    )


def _readings_that_count(samples: Observations, has_inputs: bool) -> list[np.ndarray]:
    """Return for each channel which of its readings count: all but the first few after each start of the filter."""
    stretches = np.cumsum(samples.stamps["is_start"])
    counted = []
    for readings in samples.stamps["readings"].T:
        _, firsts, lengths = np.unique(stretches[np.isfinite(readings)], return_index=True, return_counts=True)
        place = np.arange(lengths.sum()) - np.repeat(firsts, lengths)  # of each reading, within its stretch
        length = np.repeat(lengths, lengths)
        margin = np.clip(length // 3, 2, _MARGIN)
        # A model may shift an input in time, and then lacks it at the end.
        end = length - margin if has_inputs else length
        counted.append((place >= margin) & (place < end))
    return counted


@np.errstate(all="ignore")
def _log_densities(observed: Observed, counted: list[np.ndarray]) -> np.ndarray:
    """Return one model's log density of each reading that counts."""
    stamps = observed.grid.stamps
    output = run_filter(replace(observed.tables, uncounted=0), stamps)
    densities = -(output.innovations**2 / output.variances + np.log(2 * np.pi * output.variances)) / 2

    is_counted = np.isfinite(stamps["readings"])
    for is_read, wanted in zip(is_counted.T, counted, strict=True):
        if is_read.sum() != len(wanted):
            raise StochlagError("a model's delay moves readings into the gaps at a stop; compare data without impacts")
        is_read[is_read.copy()] = wanted
    densities = densities[is_counted]
    return np.where(np.isnan(densities), -np.inf, densities)  # there the model's motion has run away
