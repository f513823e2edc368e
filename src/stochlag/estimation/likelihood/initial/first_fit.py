"""The first fit from a start that may be far off: on a few readings, and the noise before the motion."""

import numpy as np

from stochlag.estimation.fitting import Fit, fit_values
from stochlag.estimation.likelihood.innovations.diagnosis import diagnose
from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.estimation.selection.search import TermSearch
from stochlag.library.operator import Values
from stochlag.mechanics.model import Part
from stochlag.statespace.observations import Observations

_FIRST_READINGS, _FIRST_RADIANS = 3000, 200  # the first fit takes the more of these two
_FAR_OFF = 4.0  # the innovations' mean square at which a start's noise is raised before any fit
_MOST_RAISES = 6
_LOOSE = 2.0  # atanh ρ. Under a tighter correlation, a start that is a little off fits very badly


def first_size(samples: Observations) -> int:
    """Return how many readings of a channel are enough for a first fit."""
    return max(_FIRST_READINGS, int(_FIRST_RADIANS / (samples.frequency * samples.sampling_step)))


def first_fit(search: TermSearch, start: Values, ceiling: float = np.inf) -> Fit:
    """Fit the noise and the friction, and then all. While those are far off, the likelihood says little of the rest."""
    likelihood = search.objective
    assert isinstance(likelihood, Likelihood)
    start = _with_enough_noise(likelihood, start)
    given = {term: value for term, value in search.library.fixed.items() if term in start}

    def fit_holding(values: Values, *parts: Part) -> Values:
        held = {term: value for term, value in values.items() if term.part in parts}
        return fit_values(likelihood, values, fixed=held | given, ceiling=ceiling).values

    start = fit_holding(start, Part.LAGRANGIAN, Part.FORCING, Part.PARAMETER)
    if any(start.get(law) == 0 for law in search.library.laws.terms):  # its parameters tell nothing until it has a size
        start = fit_holding(start, Part.PARAMETER)
    return search.fit(start, ceiling)


def _with_enough_noise(likelihood: Likelihood, start: Values) -> Values:
    """Return a start with looser correlations, and with variances that are raised to match the innovations."""
    mains = {channel.coordinate: channel.name for channel in reversed(likelihood.view.channels)}
    correlations = [term for term in start if term.part == Part.CORRELATION]
    start = start | {term: float(np.clip(start[term], -_LOOSE, _LOOSE)) for term in correlations}
    for _ in range(_MOST_RAISES):
        residuals = diagnose(likelihood, start).residuals
        levels = {coordinate: residuals[name].mean_square for coordinate, name in mains.items()}
        if correlations:  # then the ratios of the variances are well told, and must stay
            levels = dict.fromkeys(levels, min(levels.values()))
        if not _FAR_OFF < max(levels.values()) < np.inf:
            break
        variances = [term for term in start if term.part == Part.VARIANCE]
        start = start | {term: start[term] * max(levels[str(term.coordinate)], 1) for term in variances}
    return start
