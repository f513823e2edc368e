"""An input that a controller computes from the readings.

Its next sample holds the next reading's noise. A curve through that sample, or a mean over it, would let the filter
see ahead, which fits better than the truth does. So such an input is held, and the samples are read one by one.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochlag.estimation.likelihood import starts
from stochlag.estimation.likelihood.blocks import verdicts
from stochlag.estimation.likelihood.blocks.search import other_blocks
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Part
from stochlag.preparation.feedback import controller_gains


def controlled_inputs(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """The estimate with a controller's inputs held; or with a caution, if that does not fit. None without any."""
    if "feedback" in estimate.tried:
        return None
    names = list(_controlled(estimate))
    if not names:
        return None
    view, tried = estimate.view, estimate.tried | {"feedback"}
    blocks = [BlockRecord("feedback", name) for name in names]
    blocks += [BlockRecord("hold", name, {"time": view.survey.steps[name]}) for name in names]
    causal = replace(view.without(block for block in view.blocks if block.signal in names), averaged=1).adding(blocks)
    start = starts.sensors(estimate.prepared, view.channels) | estimate.fit.values
    held = replace(estimate.under(causal, start).first_fitted(), tried=tried)
    if held.fit.is_usable:
        held = held.completed()
        if not held.diagnosis.is_white:
            held = other_blocks(held) or held
    if held.fit.is_usable and (held.diagnosis.is_white or "feedback" in estimate.block_settings.demanded_kinds):
        return held
    return replace(estimate, tried=tried, cautions=(*estimate.cautions, verdicts.feedback(names[0])))


def _controlled(estimate: LikelihoodEstimate) -> Iterator[str]:
    """The names of the inputs that a controller computes.

    An input that drives the motion also shows in the readings, but with it, and a controller's acts against it.
    """
    survey, signals = estimate.problem.survey, estimate.prepared.pieces[0].batch.signals
    channels = survey.rough_positions.channels
    readings = np.array([signals[channel.name][0] for channel in channels])
    for name in survey.inputs:
        setting = estimate.block_settings.about("feedback", name)
        gains = None if setting else controller_gains(signals[name][0], readings)
        drives = {
            term.coordinate: value
            for term, value in estimate.fit.values.items()
            if term.part == Part.FORCING and term.expression == symbol(name)
        }
        effects = [drives.get(channel.coordinate, 0.0) for channel in channels]
        if setting == "on" or (gains is not None and gains @ effects < 0):
            yield name
