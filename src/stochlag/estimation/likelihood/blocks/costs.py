"""What a model with blocks costs: its misfit, the prices of its terms, and those of its blocks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stochlag.estimation.likelihood.blocks.lines import LINE_KINDS, is_likely_hum
from stochlag.estimation.likelihood.blocks.options import unlikely_stand_ins
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate
from stochlag.estimation.likelihood.limits import lacks_resonance
from stochlag.estimation.problem import penalty
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord, find

_PER_VALUE = 2.0  # in χ², as Akaike has it
# Ties go to the commoner block, and to the one that assumes less of the instrument.
_SURCHARGES = {"lag": 3.0, "exposure": 2.0, "coloured_noise": 2.0, "band_force": 4.0, "delay": 2.0}
_UNLIKELY = 6.0  # for a block or a term that only mimics a far commoner block
_DRIFT_LIKE = 20.0  # radians of the motion. A noise that lasts longer is a drift
_NARROWEST_BAND = 0.001  # as a damping ratio
NOT_SEARCHED = ("offset", "gain", "anti_alias", "steps", "clipping", "stop", "jump", "feedback")


@dataclass(frozen=True)
class Criterion:
    """The information criterion: a cost that compares across views.

    Two views may count a few readings more or fewer, at the ends and the starts. So each reading's misfit is measured
    from the usual one of its channel.
    """

    usual: np.ndarray  # for each channel, a reading's ν² / S + ln S: 1 plus the median of ln S

    @classmethod
    def of(cls, estimate: LikelihoodEstimate) -> Self:
        output = estimate.likelihood.output(estimate.fit.values)
        logarithms = np.log(np.where(output.counted, output.variances, np.nan))
        return cls(np.nan_to_num(1 + np.nanmedian(logarithms, axis=0)))

    def usual_misfit(self, estimate: LikelihoodEstimate) -> float:
        readings = estimate.likelihood.output(estimate.fit.values).counted.sum(axis=0)
        return float(readings @ self.usual)

    def cost(self, estimate: LikelihoodEstimate) -> float:
        if not estimate.fit.is_usable or _has_a_false_band(estimate):
            return np.inf
        surcharge = _UNLIKELY * len(unlikely_stand_ins(estimate))
        return estimate.search.cost(estimate.fit) - self.usual_misfit(estimate) + _price_of_blocks(estimate) + surcharge


def _price_of_blocks(estimate: LikelihoodEstimate) -> float:
    blocks = [block for block in estimate.view.blocks if block.kind not in NOT_SEARCHED]
    exposures = [block for block in blocks if block.kind == "exposure"]  # one camera's
    return price_of(estimate, [block for block in blocks if block not in exposures[1:]])


def price_of(estimate: LikelihoodEstimate, blocks: list[BlockRecord]) -> float:
    """The blocks' prices together, in χ².

    Each is one of so many that might have been tried. One force for all only takes values away, and is free.
    """
    base = penalty(len(KINDS) * len(estimate.view.channels), estimate.problem.settings.selection.false_alarm)
    total = 0.0
    for block in blocks:
        if block.kind != "common_force" and not estimate.block_settings.demands(block):
            total += base + _PER_VALUE * (len(KINDS[block.kind].values) - 1) + _SURCHARGES.get(block.kind, 0.0)
        if _is_unlikely(estimate, block):
            total += _UNLIKELY
    return total


def _is_unlikely(estimate: LikelihoodEstimate, block: BlockRecord) -> bool:
    """Whether a block of another kind is the commoner name for these values."""
    values = {name: estimate.fit.values.get(value, value) for name, value in block.values.items()}
    if block.kind in LINE_KINDS:
        return is_likely_hum(estimate, values["frequency"]) != (block.kind == "hum")
    if block.kind == "coloured_force":  # a memory within one step is more often the instrument's
        return values["time"] < estimate.view.step / 2
    return block.kind == "coloured_noise" and values["time"] * estimate.problem.survey.highest_frequency > _DRIFT_LIKE


def _has_a_false_band(estimate: LikelihoodEstimate) -> bool:
    """One so narrow that it is a line; or one that has taken the resonance, and left the mass nothing to show."""
    band = find(estimate.view.blocks, "band_force")
    if not band:
        return False
    ratio = estimate.fit.values.get(band.values["damping_ratio"], np.inf)
    return ratio < _NARROWEST_BAND or lacks_resonance(estimate.likelihood, estimate.fit)
