"""A model's hysteresis, sticking and pumping in words, for the terminal, the notebook and the report alike."""

import math
from collections.abc import Iterator

import numpy as np

from stochlag.measurement.kinds.sticking import sticking_blocks
from stochlag.mechanics.algebra.uncertain_sum import error_of
from stochlag.mechanics.derived.floquet import Pump, pumps
from stochlag.mechanics.derived.hysteresis import elements
from stochlag.mechanics.dry_friction import dry_friction_shape
from stochlag.mechanics.model import PUMPS, Model, Part
from stochlag.mechanics.number_words import rounded_words
from stochlag.reporting.formulas.typeset import measured_text
from stochlag.reporting.formulas.units import force_unit
from stochlag.reporting.text.instruments import block_line

_CLEAR = 2.0  # standard errors, by which a depth must differ from its threshold


def hysteresis_lines(model: Model) -> Iterator[str]:
    """Yield a line for each hysteretic element, with its stiffness and the force at which it slips."""
    for name, coordinate, stiffness, slip_force in elements(model):
        line = f"{name} is the stretch of an element with a stiffness of {_number(stiffness)}"
        if slip_force is not None:
            line += f", which slips at a force of {_number(slip_force)} {force_unit(model, coordinate)}"
        yield line.rstrip()


def sticking_lines(model: Model) -> Iterator[str]:
    """Yield the lines on each coordinate that sticks: for how long, and at what forces it slides and breaks away."""
    frictions = {term.expression: term for term in model.terms if term.part == Part.DISSIPATION}
    for block in sticking_blocks(model.blocks):
        yield block_line(block, model) if block.values["share"] else f"{block.signal} can stick"
        if friction := frictions.get(dry_friction_shape(block.signal)):
            ratio, ratio_error = block.values["static_ratio"], block.errors.get("static_ratio", 0.0)
            sliding = np.array([friction.coefficient, friction.std_error])
            # The breakaway force is ratio × sliding, with one share of its error from each factor.
            breakaway = np.r_[ratio * sliding, ratio_error * friction.coefficient]
            unit = f" {force_unit(model, block.signal)}".rstrip()
            at = "the same force" if ratio == 1 else f"{_number(breakaway)}{unit}"
            yield f"it slides against a force of {_number(sliding)}{unit}, and breaks away at {at}"


def pumping_lines(model: Model) -> Iterator[str]:
    """Yield the lines on each pump: its frequency, its depth and phase, and whether it makes small motions grow."""
    yield from (block_line(block, model) for block in model.blocks if block.kind in PUMPS)
    for pump in pumps(model):
        depth = measured_text(100 * pump.depth, 100 * pump.depth_error)
        phase = f"{math.degrees(pump.phase):z.0f}°".replace("-", "−")
        yield f"the depth is {depth} % of the stiffness of {pump.coordinate}, with a phase of {phase} at t = 0"
        yield _threshold_line(pump)


def _threshold_line(pump: Pump) -> str:
    """Return the line that compares a pump's depth with the threshold of parametric resonance."""
    if pump.threshold == np.inf:
        return "at this frequency no depth up to 100 % would make small motions grow"
    if pump.threshold == 0:
        return "small motions would grow even without the pump"
    threshold = measured_text(100 * pump.threshold, 100 * pump.threshold_error)
    ratio = rounded_words(pump.depth / pump.threshold, 2)
    line = f"that is {ratio} times the threshold of parametric resonance, {threshold} %"
    if abs(pump.depth - pump.threshold) < _CLEAR * math.hypot(pump.depth_error, pump.threshold_error):
        return f"{line}, and the errors leave it open whether small motions grow"
    return f"{line}, so small motions {'grow' if pump.depth > pump.threshold else 'do not grow'}"


def _number(with_shares: np.ndarray) -> str:
    """Return "value ± error", for a value that is followed by its shares of independent errors."""
    return measured_text(with_shares[0], error_of(with_shares))
