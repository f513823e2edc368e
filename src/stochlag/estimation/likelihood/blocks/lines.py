"""A line in the spectrum is a hum in the sensors, or a drive on the motion. Both are offered."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stochlag.data.clocks import is_even, on_own_clock
from stochlag.estimation.likelihood import starts
from stochlag.estimation.likelihood.blocks.options import Option
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate
from stochlag.estimation.likelihood.limits import fastest_rate
from stochlag.estimation.likelihood.signs import Signs
from stochlag.estimation.likelihood.sinusoids import Line
from stochlag.library.candidates import block_value
from stochlag.library.operator import Values
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Part
from stochlag.signal.spectra import periodogram

LINE_KINDS = ("hum", "drive")
_HIGHEST_HARMONIC = 9
_OVERWHELMING = 0.3  # of the innovations' power: such a line has spoiled the terms, so they start afresh too
_SHARE_OF_AN_INPUT = 0.01  # of its power. Noise of ten thousand samples has a tenth of this in its highest line
_MAINS = (50.0, 60.0)  # Hz
_FAR_ABOVE = 5.0  # times the fastest mode's frequency: only a huge force could move the mass there
_MAINS_TOLERANCE = 0.005  # of a multiple of the mains' frequency
_BESIDE = 40  # lines of the periodogram on each side, whose median is the floor under an alias


def line_options(estimate: LikelihoodEstimate, signs: Signs) -> Iterator[Option]:
    """A hum and a drive at the innovations' strongest line, and at a steady line in the readings."""
    view = estimate.view
    owners = {"hum": [channel.name for channel in view.channels], "drive": view.survey.coordinates}
    for kind, signals in owners.items():
        known = [estimate.block_settings.value(kind, signal) for signal in signals]
        is_present = any(block.kind == kind for block in view.blocks)
        is_demanded = kind in estimate.block_settings.demanded_kinds and not is_present
        line = signs.line_near(max(filter(None, known), default=None)) if is_demanded else signs.line
        if line and (is_demanded or not _is_recorded(estimate, line.frequency)):
            option = _option(estimate, kind, signals, line)
            yield option
            if line.strength > _OVERWHELMING * estimate.likelihood.rows and not _has_lines(estimate):
                yield option._replace(start=option.start | _oscillators_beside(estimate, line))
    if (steady := signs.steady_line) and not _has_lines(estimate):
        # The fit has taken the line for the mode, and the true mode must be found beside it.
        for kind, signals in owners.items():
            option = _option(estimate, kind, signals, steady)
            yield option._replace(start=option.start | _oscillators_beside(estimate, steady))


def is_likely_hum(estimate: LikelihoodEstimate, frequency: float) -> bool:
    """Whether a line lies at a multiple of the mains' frequency, or far above the modes.

    That settles a tie: under a linear system, a hum and a drive cannot be told apart.
    """
    multiples = frequency / np.array(_MAINS)
    is_mains = (np.abs(multiples / np.round(multiples).clip(1) - 1) < _MAINS_TOLERANCE).any()
    return bool(is_mains) or 2 * np.pi * frequency > _FAR_ABOVE * fastest_rate(estimate.likelihood, estimate.fit)


def _is_recorded(estimate: LikelihoodEstimate, frequency: float) -> bool:
    """Whether an input holds that line. It then points to a fault of the input, or of the terms."""
    if is_likely_hum(estimate, frequency):
        return False
    for name in estimate.problem.survey.inputs:
        time, rows = on_own_clock(estimate.prepared.pieces[0].batch, name)
        values = np.nan_to_num(rows[0] - np.nanmean(rows[0]))
        line_power = 2 * abs(np.mean(values * np.exp(-2j * np.pi * frequency * time))) ** 2
        if line_power > _SHARE_OF_AN_INPUT * values.var():
            return True
    return False


def _has_lines(estimate: LikelihoodEstimate) -> bool:
    return any(block.kind in LINE_KINDS for block in estimate.view.blocks)


def _option(estimate: LikelihoodEstimate, kind: str, signals: Sequence[str], line: Line) -> Option:
    """A hum or a drive at that line, on each of the signals. Its amplitudes start from zero."""
    number = sum(block.kind in LINE_KINDS for block in estimate.view.blocks)
    start: Values = {}
    if fundamental := _fundamental(estimate, kind, line):
        frequency, harmonic = fundamental
    else:
        frequency, harmonic = block_value(f"{kind} {number} frequency"), 1
        start[frequency] = _unfolded(estimate, line) if kind == "hum" else line.frequency

    blocks = []
    for signal in signals:
        amplitudes = {name: block_value(f"{kind} {number} {signal} {name}") for name in ("sine", "cosine")}
        start |= dict.fromkeys(amplitudes.values(), 0.0)
        blocks.append(BlockRecord(kind, signal, {"frequency": frequency, **amplitudes, "harmonic": harmonic}))
    shifts = () if number else _clock_shifts(estimate, line, start.get(frequency, line.frequency))
    return Option(blocks, start, clock_shifts=shifts)


def _fundamental(estimate: LikelihoodEstimate, kind: str, line: Line) -> tuple[Any, int] | None:
    """The frequency of an earlier block of which the line is a harmonic, and that multiple; or None.

    The multiple, or its alias, must lie within the record's resolution of the line.
    """
    resolution = 1 / np.ptp(estimate.screened.time)
    rate = 1 / estimate.view.step
    for earlier in (block.values["frequency"] for block in estimate.view.blocks if block.kind == kind):
        for multiple in range(2, _HIGHEST_HARMONIC + 1):
            alias = abs((multiple * estimate.fit.values.get(earlier, earlier) + rate / 2) % rate - rate / 2)
            if abs(alias - line.frequency) < resolution:
                return earlier, multiple
    return None


def _clock_shifts(estimate: LikelihoodEstimate, line: Line, frequency: float) -> tuple[float, ...]:
    """What to add to each record's time, so that the line has the first record's phase in all."""
    records = estimate.recording.realizations
    if records == 1:
        return ()
    rate = 1 / estimate.view.step
    sense = 1 if frequency % rate < rate / 2 else -1  # an alias may turn the other way
    shifts = np.zeros(records)
    shifts[: len(line.phases)] = sense * np.angle(line.phases / line.phases[0]) / (2 * np.pi * frequency)
    return tuple(shifts.tolist())


def _unfolded(estimate: LikelihoodEstimate, line: Line) -> float:
    """Means fold a fast hum down to a slow one. The samples themselves show which of its aliases it is."""
    view = estimate.view
    name = view.channels[line.channel].name
    time, rows = on_own_clock(estimate.prepared.pieces[0].batch, name)
    if view.averaged == 1 or view.stretch or not is_even(time):
        return line.frequency
    power, spacing = periodogram(rows), view.survey.steps[name]
    aliases = np.abs(line.frequency + np.arange(-view.averaged, view.averaged + 1) / view.step)
    aliases = aliases[aliases < 0.5 / spacing]
    places = np.round(aliases * spacing * 2 * (len(power) - 1)).astype(int)
    heights = [power[max(k - 1, 0) : k + 2].max() / np.median(power[max(k - _BESIDE, 0) : k + _BESIDE]) for k in places]
    return float(aliases[np.argmax(heights)])


def _oscillators_beside(estimate: LikelihoodEstimate, line: Line) -> Values:
    """Plain oscillators at the peaks of what the line leaves of the rough positions, and no other terms."""
    samples = estimate.screened
    stamps = samples.stamps.copy()
    for record in samples.records():
        angle = 2 * np.pi * line.frequency * samples.time[record]
        design = np.column_stack([np.sin(angle), np.cos(angle)])
        guess = stamps["guess"][record]
        guess -= design @ np.linalg.lstsq(design, guess - guess.mean(axis=0))[0]
    others = [term for term in estimate.fit.values if term.part in (Part.LAGRANGIAN, Part.DISSIPATION)]
    plain = starts.plain_oscillators(estimate.problem, estimate.search.library, replace(samples, stamps=stamps))
    return dict.fromkeys(others, 0.0) | plain
