"""What a fit shows of blocks that it lacks: before the search, as a reason for it; and after, as a warning."""

from stochlag.estimation.likelihood.blocks import verdicts
from stochlag.estimation.likelihood.blocks.lines import LINE_KINDS
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate
from stochlag.estimation.likelihood.signs import Signs
from stochlag.estimation.scatter import Split
from stochlag.mechanics.model import Caution, Part

# Among residuals that stay coloured, any block gains something. It must remove a real share of their flaw.
WORTHWHILE = 0.2
_DISAGREEMENT = 0.01  # in χ² for each reading: as much as an autocorrelation of 0.1 would add
_SIGNIFICANT = 3  # standard errors, by which a variance must exceed zero


def has_signs(estimate: LikelihoodEstimate, signs: Signs) -> bool:
    """Whether the fit gives a reason to search for blocks."""
    if _runs_disagree(estimate):
        return False
    is_judged = bool(estimate.diagnosis.judged)
    return is_flawed(estimate, signs) or (is_judged and _follows_a_steady_line(estimate, signs))


def is_flawed(estimate: LikelihoodEstimate, signs: Signs) -> bool:
    """Whether the innovations are not white. Heavy tails give the finer signs by chance, and then those are ignored."""
    diagnosis = estimate.diagnosis
    is_gaussian = all(caution.code != "residuals_not_gaussian" for caution in diagnosis.cautions())
    return bool(diagnosis.judged) and (not diagnosis.is_white or (is_gaussian and signs.flaw > 0))


def unmended(estimate: LikelihoodEstimate, kinds: set[str]) -> list[Caution]:
    """The cautions about flaws that remain. `kinds` are those of the blocks that helped, but not enough."""
    signs, fit = Signs(estimate.likelihood, estimate.fit.values), estimate.fit
    if signs.line and signs.line.strength > WORTHWHILE * signs.flaw and not estimate.diagnosis.is_white:
        kinds = kinds | {"drive"}
    cautions = list(dict.fromkeys(verdicts.UNMENDED[kind] for kind in sorted(kinds) if kind in verdicts.UNMENDED))
    is_linear = all(
        term.expression.is_polynomial() and term.expression.as_poly().total_degree() <= 2
        for term in fit.values
        if term.moves
    )
    # A free oscillator wanders under its random force and decays by its friction, and that is how those are known.
    telling = [term for term in fit.values if term.part in (Part.VARIANCE, Part.DISSIPATION)]
    is_free = any(fit.values[term] > _SIGNIFICANT * fit.error(term) for term in telling)
    if is_linear and not (is_free and estimate.diagnosis.is_white) and _follows_a_steady_line(estimate, signs):
        return [verdicts.STEADY_SINE]
    return cautions


def _runs_disagree(estimate: LikelihoodEstimate) -> bool:
    """Whether the runs are of different systems. That colours the innovations too, and no block can mend it."""
    split = Split(estimate.fit, (1,))
    return split.differs and split.chi2 > _DISAGREEMENT * estimate.likelihood.rows


def _follows_a_steady_line(estimate: LikelihoodEstimate, signs: Signs) -> bool:
    """Whether the model's own free motion is all that accounts for a steady line."""
    is_driven = estimate.problem.survey.inputs or any(block.kind in LINE_KINDS for block in estimate.view.blocks)
    return not is_driven and signs.steady_line is not None
