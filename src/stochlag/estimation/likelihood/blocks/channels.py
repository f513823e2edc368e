"""The channels that read a rate: those beside a position, and the offsets and gains of all."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from stochlag.estimation.likelihood import starts
from stochlag.estimation.likelihood.blocks.costs import Criterion
from stochlag.estimation.likelihood.blocks.race import RACE, raced, retimed, stretch_of
from stochlag.estimation.likelihood.blocks.search import offered
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate, first_fit, first_samples
from stochlag.estimation.likelihood.signs import Signs
from stochlag.estimation.likelihood.starts import fitted_block
from stochlag.library.candidates import Candidate, sensor_of
from stochlag.library.operator import Values
from stochlag.mechanics.instruments import BlockRecord, Channel
from stochlag.mechanics.model import Part

_NEUTRAL = {"offset": 0.0, "gain": 1.0}
_OWN_FAULTS = ("delay", "lag", "drift", "hum")
_DEAF = 1e12  # times a channel's squared scale: a sensor's variance at which the filter ignores its readings


def other_channels(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Read the coordinates' further channels too, each with a gain and an offset, if the model then holds for all.

    A velocity that was computed from the positions, or smoothed, does not pass.
    """
    recording, view = estimate.recording, estimate.view
    further = [Channel.named(name, recording.coordinates) for name in recording.channels]
    further = [channel for channel in further if channel not in view.channels]
    if not further or not estimate.diagnosis.is_white or "channels" in estimate.tried:
        return None
    blocks = [fitted_block(kind, channel.name, "value") for channel in further for kind in _NEUTRAL]
    blocks = [estimate.block_settings.granted(block) for block in blocks if not estimate.block_settings.forbids(block)]
    start = estimate.fit.values | starts.sensors(estimate.prepared, further)
    start |= {value: _NEUTRAL[block.kind] for block, value in _fitted_values(blocks)}
    both = estimate.under(replace(view.adding(blocks), channels=(*view.channels, *further)), start)

    search = replace(both.search, objective=replace(both.likelihood, samples=first_samples(both.screened)))
    both = replace(both, search=search, tried=estimate.tried - {"blocks"} | {"channels"})
    both = replace(both, fit=first_fit(search, both.fit.values | _calibration(both, blocks, further)))
    if both.fit.is_usable and not both.diagnosis.is_white:
        both = _with_a_block(both, {channel.name for channel in further}, estimate.fit.values) or both
    if not (both.fit.is_usable and both.diagnosis.is_white):
        return None
    both = both.without_outliers()
    return both if both.diagnosis.is_white else None


def needless_offsets(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Take out each offset that the data cannot tell from 0, and each gain that they cannot tell from 1."""
    fit, needless = estimate.fit, []
    for block, value in _fitted_values(estimate.view.blocks):
        if not estimate.block_settings.demands(block):
            chi2 = ((fit.values[value] - _NEUTRAL[block.kind]) / fit.error(value)) ** 2
            if chi2 < estimate.problem.penalty:
                needless.append(block)
    if not needless:
        return None
    plainer = estimate.under(estimate.view.without(needless), fit.values)
    likelihood = replace(plainer.likelihood, samples=estimate.likelihood.samples)
    plainer = replace(plainer, search=replace(plainer.search, prices=estimate.search.prices))
    return plainer.refitted(likelihood, gated_out=estimate.gated_out)


def _fitted_values(blocks: Iterable[BlockRecord]) -> Iterator[tuple[BlockRecord, Candidate]]:
    """The offsets and gains that are being fitted, each with the parameter that stands for its value."""
    for block in blocks:
        value = block.values.get("value")
        if isinstance(value, Candidate):
            yield block, value


def _with_a_block(both: LikelihoodEstimate, names: set[str], known: Values) -> LikelihoodEstimate | None:
    """The other channels fit already, so the fault is in the new ones. They are worth one kind of block."""
    options = []
    noise = {term: value for term, value in known.items() if term.part == Part.VARIANCE}
    for option in offered(both, both, Signs(both.likelihood, both.fit.values)):
        own = [block for block in option.added if block.signal in names and block.kind in _OWN_FAULTS]
        if own and not option.is_afresh:
            options.append(option._replace(added=own, start=option.start | noise))
    for entrant in raced(both, stretch_of(both, RACE), options):
        if entrant.estimate.diagnosis.is_white:
            found = entrant.estimate
            whole = replace(found.under(found.view, found.fit.values, both.prepared), tried=both.tried)
            new_blocks = [block for block in found.view.blocks if block.signal in names]
            return retimed(whole.settled(), Criterion.of(found), new_blocks)
    return None


def _calibration(both: LikelihoodEstimate, blocks: list[BlockRecord], further: list[Channel]) -> Values:
    """First gains and offsets: a line through each new channel's readings, against what the others predict of them."""
    deaf = {sensor_of(channel.name): _DEAF * both.screened.scales[channel.name] ** 2 for channel in further}
    output = both.likelihood.output(both.fit.values | deaf)
    values: Values = {}
    for channel in further:
        c = both.view.channels.index(channel)
        is_counted = output.counted[:, c]
        expected = output.predictions[is_counted, c]
        readings = both.likelihood.samples.stamps["readings"][is_counted, c]
        if len(readings) > 2 and np.isfinite(expected).all() and expected.std():
            line = dict(zip(("gain", "offset"), np.polyfit(expected, readings, 1).tolist(), strict=True))
            values |= {
                value: line[block.kind] for block, value in _fitted_values(blocks) if block.signal == channel.name
            }
    return values
