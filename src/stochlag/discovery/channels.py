"""The first fit to a coordinate's further channels, each of which may have a gain and an offset."""

from dataclasses import replace

import numpy as np

from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial import starts
from stochlag.library.candidates import Candidate, sensor_of
from stochlag.library.operator import Values
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import Channel

_DEAF = 1e12  # times a channel's squared scale: a sensor's variance at which the filter ignores its readings


def with_further_channels(best: Hypothesis, further: list[Channel]) -> Hypothesis:
    """Return the first fit to the present channels and the `further` ones."""
    settings = best.block_settings
    blocks = [starts.fitted_block(kind, channel.name, "value") for channel in further for kind in ("offset", "gain")]
    blocks = [settings.with_known_value(block) for block in blocks if not settings.forbids(block)]
    values = {(block.kind, block.signal): block.values["value"] for block in blocks}
    unknowns = {key: value for key, value in values.items() if isinstance(value, Candidate)}

    view = replace(best.view.adding(blocks), channels=(*best.view.channels, *further))
    neutral = {value: KINDS[kind].neutral["value"] for (kind, _), value in unknowns.items()}
    both = best.with_view(view, best.fit.values | starts.sensors(best.prepared, further) | neutral)
    return both.refitted_from(both.fit.values | _calibration(both, further, unknowns)).require_usable()


def _calibration(both: Hypothesis, further: list[Channel], unknowns: dict[tuple[str, str], Candidate]) -> Values:
    """Return first gains and offsets: a line through each new channel's readings, against what the others predict."""
    few = both.with_few_readings().likelihood
    deaf = {sensor_of(channel.name): _DEAF * both.whole.scales[channel.name] ** 2 for channel in further}
    output = few.output(both.fit.values | deaf)
    values: Values = {}
    for channel in further:
        c = both.view.channels.index(channel)
        expected = output.predictions[output.counted[:, c], c]
        readings = few.samples.stamps["readings"][output.counted[:, c], c]
        if len(readings) > 2 and np.isfinite(expected).all() and expected.std():
            line = dict(zip(("gain", "offset"), np.polyfit(expected, readings, 1).tolist(), strict=True))
            values |= {value: line[kind] for (kind, signal), value in unknowns.items() if signal == channel.name}
    return values
