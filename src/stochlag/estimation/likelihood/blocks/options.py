"""For each kind of block: where it may be, and values from which its fit can start."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from stochlag.data.clocks import is_even, on_own_clock
from stochlag.estimation.likelihood import libraries, starts
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate
from stochlag.estimation.likelihood.starts import fitted_block
from stochlag.estimation.selection.one_sided import is_one_sided
from stochlag.library.candidates import FEW, Candidate, correlation, spring, viscous_friction
from stochlag.library.operator import Values
from stochlag.mechanics.instruments import BlockRecord, find, rate_name
from stochlag.mechanics.model import Part
from stochlag.preparation.views.view import View
from stochlag.signal.screening import sensor_variance

_COLOURS = ("coloured_force", "band_force")
_NOISY_INPUT = 0.02  # of its spread
_NEARLY_ONE = 0.9  # of a correlation

# First values, from which a fit goes on
_LEAST_DAMPING = 0.01  # of the highest frequency
_BAND_FREQUENCIES = (0.7, 1.4, 3.0)  # of a band of the force, over the highest frequency
_BAND_DAMPING = 0.3  # its damping ratio
_LEAST_BAND_DAMPING = 0.02  # the same, where it takes over a mode's resonance
_DRIFT = 0.02  # of a channel's scale, in a radian of the fastest motion
_NOISE_STEPS = (1.5, 8.0)  # for which a sensor's coloured noise lasts
_NOISE_VARIANCE_DIVISOR = 3  # its variance is the innovations', times those steps, over this
_LEFT_TO_THE_FORCE = 0.5  # of its variance, beside such a noise
_SENSOR_DIVISOR = 10  # of the survey's high estimate of a sensor's variance


class Option(NamedTuple):
    """A change of the blocks, and the values that change with it."""

    added: list[BlockRecord]
    start: Values
    removed: tuple[BlockRecord, ...] = ()
    is_afresh: bool = False  # whether its terms start again from the peaks of the spectrum
    clock_shifts: tuple[float, ...] = ()

    @property
    def kind(self) -> str:
        return self.added[0].kind

    @property
    def is_exchange(self) -> bool:
        """Whether it keeps the blocks, and only gives a band's resonance to the mode and the mode's to the band."""
        return self.removed == tuple(self.added)

    def view(self, before: View) -> View:
        after = before.without(self.removed).adding(self.added)
        return replace(after, clock_shifts=self.clock_shifts or before.clock_shifts)


def coloured_forces(estimate: LikelihoodEstimate) -> Iterator[Option]:
    """A low-pass force, a band of the force, or an exchange of that band with the mode.

    The filter weakens the force at the motion's frequency ω, so the variance starts higher by that factor: 1 + (ω τ)²
    for a low pass, and |1 − (ω/ω₀)² + 2i ζ ω/ω₀|² for a band at ω₀.
    """
    view, omega = estimate.view, estimate.problem.survey.highest_frequency
    present = tuple(block for block in view.blocks if block.kind in _COLOURS)
    if not present:
        for time in _times(estimate):
            block = fitted_block("coloured_force", "", "time")
            yield Option([block], _values(block, time) | _variances(estimate, 1 + (omega * time) ** 2))
    if find(present, "band_force"):
        yield from _exchanged_band(estimate, present[0])
    elif present or len(view.survey.coordinates) == 1 or "band_force" in estimate.block_settings.demanded_kinds:
        before = 1 + (omega * _value(estimate, present[0], "time")) ** 2 if present else 1.0
        for ratio in _BAND_FREQUENCIES:
            block = fitted_block("band_force", "", "frequency", "damping_ratio")
            loss = abs(1 - ratio**-2 + 2j * _BAND_DAMPING / ratio) ** 2
            start = _values(block, ratio * omega / (2 * np.pi), _BAND_DAMPING) | _variances(estimate, loss / before)
            yield Option([block], start, present)


def _exchanged_band(estimate: LikelihoodEstimate, band: BlockRecord) -> Iterator[Option]:
    """Two resonances in a row look the same in either order, but for the nonlinear terms."""
    name, *others = estimate.problem.survey.coordinates
    values = estimate.fit.values
    stiffness = -2 * values.get(spring(name), 0.0)
    friction = 2 * values.get(viscous_friction(name), 0.0)
    if others or stiffness <= 0 or not isinstance(band.values["frequency"], Candidate):
        return
    omega = 2 * np.pi * values[band.values["frequency"]]
    ratio = values[band.values["damping_ratio"]]
    start = {spring(name): -(omega**2) / 2, viscous_friction(name): ratio * omega}
    start |= _values(
        band, np.sqrt(stiffness) / (2 * np.pi), max(friction / (2 * np.sqrt(stiffness)), _LEAST_BAND_DAMPING)
    )
    start |= _variances(estimate, (omega**2 / stiffness) ** 2)
    nonlinear = [term for term in values if term.moves and term not in {*estimate.search.library.kept, *start}]
    yield Option([band], start | dict.fromkeys(nonlinear, 0.0), (band,))
    if nonlinear:  # they may be right all the same
        yield Option([band], start, (band,))


def common_force(estimate: LikelihoodEstimate) -> Iterator[Option]:
    """One random force for all coordinates, if their forces are all but fully correlated."""
    pairs = [correlation(*pair) for pair in combinations(estimate.problem.survey.coordinates, 2)]
    correlations = [np.tanh(estimate.fit.values.get(pair, 0.0)) for pair in pairs]
    is_likely = all(abs(rho) > _NEARLY_ONE for rho in correlations)
    is_demanded = "common_force" in estimate.block_settings.demanded_kinds
    if pairs and (is_likely or is_demanded) and not find(estimate.view.blocks, "common_force"):
        start = {pair: rho or 1.0 for pair, rho in zip(pairs, correlations, strict=True)}
        yield Option([BlockRecord("common_force")], start)


def lags(estimate: LikelihoodEstimate) -> Iterator[Option]:
    """A lag in each channel that has none. It weakens the motion at ω, so the variance starts 1 + (ω τ)² higher."""
    omega = estimate.problem.survey.highest_frequency
    for time in _times(estimate):
        blocks = _for_channels(estimate, "lag", "time")
        start = {block.values["time"]: time for block in blocks}
        yield Option(blocks, start | _variances(estimate, 1 + (omega * time) ** 2))


def drifts(estimate: LikelihoodEstimate) -> Iterator[Option]:
    """A drift in each channel that has none. A large one has spoiled the terms, so they start afresh too."""
    blocks, scales = _for_channels(estimate, "drift", "strength"), estimate.screened.scales
    root_frequency = np.sqrt(estimate.problem.survey.highest_frequency)
    start = {block.values["strength"]: _DRIFT * scales[block.signal] * root_frequency for block in blocks}
    yield Option(blocks, start)
    yield Option(blocks, start, is_afresh=True)


def coloured_noises(estimate: LikelihoodEstimate) -> Iterator[Option]:
    """A coloured noise in each channel that has none: a brief one, and a lasting one."""
    blocks = _for_channels(estimate, "coloured_noise", "time", "spread")
    output = estimate.likelihood.output(estimate.fit.values)
    columns = {channel.name: c for c, channel in enumerate(estimate.view.channels)}
    for steps in _NOISE_STEPS:
        start: Values = {}
        for block in blocks:
            c = columns[block.signal]
            usual = np.median(output.variances[output.counted[:, c], c])
            start |= _values(block, steps * estimate.view.step, np.sqrt(usual * steps / _NOISE_VARIANCE_DIVISOR))
        yield Option(blocks, start | _variances(estimate, _LEFT_TO_THE_FORCE))


def exposures(estimate: LikelihoodEstimate) -> Iterator[Option]:
    """An exposure of one step for all positions, which one camera films."""
    view, batch = estimate.view, estimate.prepared.pieces[0].batch
    has_delay = any(find(view.blocks, "delay", channel.name) for channel in view.channels)
    if not (any(view.windows.values()) or has_delay) and is_even(batch.time):
        names = [channel.name for channel in view.channels if not channel.order]
        yield Option([BlockRecord("exposure", name, {"time": view.step}) for name in names], {})


def delays(estimate: LikelihoodEstimate) -> Iterator[Option]:
    """Of each input and each channel, against the first channel. Terms that could stand in for one are set to zero."""
    view, values = estimate.view, estimate.fit.values
    signals = list(view.survey.inputs)
    if not any(block.kind == "exposure" for block in view.blocks):
        signals += [channel.name for channel in view.channels[1 : 2 * FEW]]
    for signal in signals:
        if not find(view.blocks, "delay", signal):
            yield Option([BlockRecord("delay", signal, {"time": 0.0})], dict.fromkeys(stand_ins(estimate), 0.0))
    for signal in view.survey.inputs:
        if not find(view.blocks, "hold", signal):
            hold = BlockRecord("hold", signal, {"time": view.survey.steps[signal]})
            yield Option([hold], dict.fromkeys(set(values) & set(stand_ins(estimate)), 0.0))


def stand_ins(estimate: LikelihoodEstimate) -> list[Candidate]:
    """The terms of a fit that a delay would also explain: an input's rate, and couplings through a velocity."""
    operator, rates = estimate.problem.operator, libraries.rate_terms(estimate.problem)

    def is_gyroscopic(term: Candidate) -> bool:
        is_linear = len(term.expression.free_symbols & set(operator.velocities)) == 2 and term.expression.is_Add
        return term.part == Part.LAGRANGIAN and is_linear

    terms = [term for term in estimate.fit.values if term not in estimate.search.library.kept]
    return [term for term in terms if term in rates or is_one_sided(term) or is_gyroscopic(term)]


def unlikely_stand_ins(estimate: LikelihoodEstimate) -> list[Candidate]:
    """All but an input's rate that acts with the input, as it does through a damper beside a spring."""
    values, inputs = estimate.fit.values, estimate.problem.survey.inputs
    drives = {(str(term.expression), term.coordinate): values[term] for term in values if term.part == Part.FORCING}
    through_dampers = {
        (rate_name(name), coordinate)
        for (name, coordinate), value in drives.items()
        if name in inputs and value * drives.get((rate_name(name), coordinate), 0.0) > 0
    }
    return [term for term in stand_ins(estimate) if (str(term.expression), term.coordinate) not in through_dampers]


def noisy_inputs(estimate: LikelihoodEstimate) -> Iterator[Option]:
    """A noise in each input whose samples are rough."""
    survey = estimate.problem.survey
    for name in survey.inputs:
        time, rows = on_own_clock(estimate.prepared.pieces[0].batch, name)
        noise = float(np.sqrt(sensor_variance(time, rows)))
        is_noisy = noise > _NOISY_INPUT * np.nanstd(rows) or "input_noise" in estimate.block_settings.demanded_kinds
        # Only a smooth input can be told from its noise.
        if is_noisy and not any(find(estimate.view.blocks, kind, name) for kind in ("input_noise", "hold")):
            yield Option([BlockRecord("input_noise", name, {"spread": noise})], {})


def first_values(estimate: LikelihoodEstimate, option: Option, unfitted: LikelihoodEstimate) -> Values:
    """The whole start of an option. `unfitted` is the estimate under its view."""
    values, library = dict(unfitted.fit.values), unfitted.search.library
    if option.is_afresh:
        kept = {term: value for term, value in values.items() if term.part in (Part.BLOCK, Part.SENSOR, Part.FORCING)}
        settled = {term: value for term, value in library.fixed.items() if term in values}
        return starts.plain_oscillators(estimate.problem, library, unfitted.screened) | kept | settled
    # The wrong model may have a negative friction, or no sensor's noise. The new one cannot start from either.
    least = _LEAST_DAMPING * estimate.problem.survey.highest_frequency
    for friction in map(viscous_friction, estimate.problem.survey.coordinates):
        if friction in library.candidates and values.get(friction, 0.0) < 0 and friction not in library.fixed:
            values[friction] = least
    high_estimates = starts.sensors(estimate.prepared, estimate.view.channels)
    sensors = {term: value / _SENSOR_DIVISOR for term, value in high_estimates.items()}
    is_dropped = {term for term, value in option.start.items() if value == 0 and term.moves}
    return {term: value for term, value in (sensors | values).items() if term not in is_dropped}


def _times(estimate: LikelihoodEstimate) -> list[float]:
    """First values of a time constant: a short one, and one as slow as the motion."""
    short, slow = estimate.view.step, 1 / estimate.problem.survey.highest_frequency
    return [short, slow] if slow > 2 * short else [short]


def _for_channels(estimate: LikelihoodEstimate, kind: str, *names: str) -> list[BlockRecord]:
    """A block of this kind, with these values to be fitted, for each channel that has none."""
    signals = [channel.name for channel in estimate.view.channels]
    return [fitted_block(kind, signal, *names) for signal in signals if not find(estimate.view.blocks, kind, signal)]


def _values(block: BlockRecord, *numbers: float) -> Values:
    """The numbers as the start of a block's parameters, in their order."""
    return dict(zip(block.values.values(), map(float, numbers), strict=True))


def _value(estimate: LikelihoodEstimate, block: BlockRecord, name: str) -> float:
    """A block's value as a number, whether it was fitted or given."""
    return estimate.fit.values.get(block.values[name], block.values[name])


def _variances(estimate: LikelihoodEstimate, factor: float) -> Values:
    """The fitted terms of the random force's variance, times a factor."""
    variances = [term for term in estimate.fit.values if term.part == Part.VARIANCE]
    return {term: factor * estimate.fit.values[term] for term in variances if term not in estimate.library.fixed}


KINDS_OF_OPTION = (coloured_forces, common_force, lags, drifts, coloured_noises, exposures, delays, noisy_inputs)
