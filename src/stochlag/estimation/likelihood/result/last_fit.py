"""The last fit, without the shortcuts that few samples or a noisy sensor make felt. It needs a model that holds."""

from dataclasses import replace

import numpy as np

from stochlag.estimation.fitting import Fit
from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.estimation.likelihood.result.bias import without_bias
from stochlag.estimation.selection.search import TermSearch
from stochlag.statespace.filter import new_trace, run_filter

# The share of a state's variance that the filter may leave unknown, for frozen gains to give the error bars.
# The information errs by about that share, and an error bar by half of it.
_WELL_KNOWN = 0.03
_ENOUGH_STAMPS = 2000  # to tell that share
_MANY_ROWS = 1000  # from which the few readings that are not counted make no difference


def last_fit(search: TermSearch, fit: Fit) -> Fit:
    """Fit the same terms with exact scores where they matter, take out the bias, and widen errors for few readings."""
    likelihood = search.objective
    assert isinstance(likelihood, Likelihood)
    if _unknown_share(likelihood, fit) > _WELL_KNOWN:
        exact_likelihood = replace(likelihood, is_exact=True)
        exact = replace(search, objective=exact_likelihood).fit(fit.values)
        if exact.is_usable and exact.values.keys() == fit.values.keys():
            likelihood, fit = exact_likelihood, exact
    if not likelihood.view.tolerance:  # or else the model is no exact one, and its draws would show nothing
        fit = without_bias(likelihood, fit)
    # p values that are fitted to n readings hide p / n of the noise; and Student's t has two more to pay.
    readings = likelihood.output(fit.values).counted.sum() if likelihood.rows < _MANY_ROWS else likelihood.rows
    return replace(fit, covariance=fit.covariance * readings / max(readings - len(fit.free) - 2, 1))


def _unknown_share(likelihood: Likelihood, fit: Fit) -> float:
    """Return the largest share of a position's or a velocity's variance that remains after the readings."""
    tables, stamps = likelihood.tables(fit.values), likelihood.grid.stamps[:_ENOUGH_STAMPS]
    trace = new_trace(tables, len(stamps))
    run_filter(tables, stamps, trace)
    size = stamps["guess"].shape[1]
    remaining = np.median(np.einsum("tii->ti", trace["covariance"][stamps["is_sample"]]), axis=0)[:size]
    names = likelihood.assembly.state_space(fit.values).equations.states[:size]
    return float(np.max(remaining / np.square([likelihood.samples.scales[name] for name in names])))
