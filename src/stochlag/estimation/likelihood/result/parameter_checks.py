"""The warnings about the parameters that a user asked for."""

from collections.abc import Collection, Iterator

from stochlag.estimation.fitting import Fit, Status
from stochlag.estimation.likelihood.innovations.diagnosis import diagnose
from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.mechanics.model import Caution

_FEWEST_ERRORS = 2  # by which a term's coefficient must differ from zero, for the numbers inside it to mean anything


def parameter_cautions(likelihood: Likelihood, fit: Fit, asked_for: Collection[str]) -> Iterator[Caution]:
    """Yield a warning if parameters that were `asked_for` are left out, and one if those in the fit are vague."""
    laws = likelihood.operator.laws
    fitted = [parameter.name for parameter in laws.held_by(fit.values)]
    if unused := [name for name in asked_for if name not in fitted]:
        yield Caution(
            "parameters_not_used",
            f"No value of {', '.join(unused)} was found at which its term is worth its price, so the term is left out. "
            "Either the data do not call for it, or the fit did not converge from the first guess. Try another guess.",
        )
    if not fitted:
        return
    # Among coloured residuals a fit stops earlier on purpose, and their own warning stands.
    has_converged = fit.status is Status.CONVERGED or not diagnose(likelihood, fit.values).is_white
    is_vague = any(abs(fit.values[term]) < _FEWEST_ERRORS * fit.error(term) for term in laws.terms if term in fit.free)
    if is_vague or not has_converged:
        yield Caution(
            "parameters_not_converged",
            f"The fit did not converge to definite values of {', '.join(fitted)}, so they and their error bars may be "
            "far off. Record larger motions.",
        )
