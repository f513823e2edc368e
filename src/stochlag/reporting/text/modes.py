"""A model's small oscillations in words, for the terminal, the notebook and the report alike."""

import cmath
import math
from functools import partial
from typing import NamedTuple, Self

from stochlag.mechanics.derived.hysteresis import elements
from stochlag.mechanics.derived.modes import Mode, modes
from stochlag.mechanics.derived.statics import rest_position
from stochlag.mechanics.dry_friction import dry_friction_shape
from stochlag.mechanics.instruments import Channel, rate_name
from stochlag.mechanics.model import Model, Part, usual_conditions
from stochlag.mechanics.number_words import is_in_seconds, pace_words, period_unit, rounded_words
from stochlag.prediction.curves.backbone import limit_cycles
from stochlag.reporting.formulas.typeset import Rounded, measured, measured_text, text
from stochlag.reporting.formulas.units import unit_of

_IN_PHASE = 0.05  # of the largest amplitude: a smaller quadrature is not shown


class Pace(NamedTuple):
    """A frequency with its error; or the period, for a slow motion."""

    prefix: str
    number: Rounded
    unit: str

    @classmethod
    def of(cls, model: Model, frequency: float, error: float) -> Self:
        """Return the parts of "1.25 ± 0.01 Hz", or of "a period of 433 ± 2 days"."""
        if not (slow := period_unit(frequency, is_in_seconds(model))):
            return cls("", measured(frequency, error), frequency_unit(model))
        unit, seconds = slow
        period = 1 / (frequency * seconds)
        return cls("a period of ", measured(period, period * error / frequency), unit)


def mode_lines(model: Model) -> list[str]:
    """Return a line for each mode, and then the remarks on them all. A model with no modes gets none."""
    lines = [_mode_line(model, mode) for mode in modes(model)]
    if not lines:
        return []
    lines += [scope_of_modes(model), *_level_lines(model), *limit_cycle_lines(model)]
    return [*lines, *_missing_friction_lines(model), *other_peaks(model)]


def _mode_line(model: Model, mode: Mode) -> str:
    """Return a mode's frequency, damping ratio and shape."""
    prefix, number, unit = Pace.of(model, mode.frequency, mode.frequency_error)
    ratio = measured_text(mode.damping_ratio, mode.damping_ratio_error)
    shape = f", shape ({shape_words(mode)})" if len(mode.shape) > 1 else ""
    doubt = " (doubtful)" if mode.doubt else ""
    # A dry friction stops small motions, whatever the sign of the viscous friction beside it.
    grows = mode.damping_ratio < -2 * mode.damping_ratio_error and not _has_dry_friction(model)
    growth = " (negative, so small motions grow)" if grows else ""
    return f"{prefix}{text(number)} {unit}{doubt}, damping ratio {ratio}{growth}{shape}"


def _level_lines(model: Model) -> list[str]:
    """Return a line for each mode, with its frequency and its damping ratio at each strength of the input."""
    if not (levels := model.details.get("levels")):
        return []

    def series(key: str, mode: int) -> str:
        return " → ".join(measured_text(level[key][mode], level[f"{key}_error"][mode]) for level in levels)

    spreads = " → ".join(rounded_words(level["input"], 3) for level in levels)
    lines = [f"as the spread of {model.inputs[0]} goes {spreads}:"]
    for mode, name in enumerate(model.coordinates):
        frequencies = f"{series('frequency', mode)} {frequency_unit(model)}"
        lines.append(f"{name}: {frequencies}, damping ratio {series('damping_ratio', mode)}")
    return lines


def limit_cycle_lines(model: Model) -> list[str]:
    """Return a line for each limit cycle, with its period and its amplitude."""
    lines = []
    for period, amplitude, signal in limit_cycles(model):
        unit, seconds = period_unit(1 / period, is_in_seconds(model)) or ("s", 1)
        lasts = f"{rounded_words(period / seconds, 4)} {unit if is_in_seconds(model) else 'units of time'}"
        size = f"{rounded_words(amplitude, 3)} {unit_of(model, Channel.of_name(signal).coordinate)}".rstrip()
        lines.append(f"a limit cycle with a period of {lasts}, in which {signal} has an amplitude of {size}")
    return lines


def _has_dry_friction(model: Model) -> bool:
    """Return whether the dissipation has a term |q_t| with a positive coefficient."""
    speeds = [dry_friction_shape(name) for name in model.coordinates]
    frictions = (term for term in model.terms if term.part == Part.DISSIPATION and term.coefficient > 0)
    return any(term.expression in speeds for term in frictions)


def _missing_friction_lines(model: Model) -> list[str]:
    """Return a remark if no friction was found, so that a damping ratio of 0 does not pass for a measurement."""
    is_discovered = "estimator" in model.details
    if not is_discovered or any(term.part == Part.DISSIPATION for term in model.terms):
        return []
    return [
        "no friction was found, but a weak one may hide in the noise. To see its size, add:",
        f"\"library.keep=['dissipation: {rate_name(model.coordinates[0])}**2']\"",
    ]


def other_peaks(model: Model) -> list[str]:
    """Return a line for the steady tones, and one for the harmonics, that a modal analysis found beside the modes."""
    tones = [tone["frequency"] for tone in model.details.get("lines", ())]
    kinds = {
        "steady lines, as of a machine or the mains": tones,
        "harmonics of nonlinear modes": model.details.get("harmonics", ()),
    }
    in_words = partial(pace_words, in_seconds=is_in_seconds(model), digits=5)
    return [
        f"no modes, but {kind}: {', '.join(map(in_words, frequencies))}"
        for kind, frequencies in kinds.items()
        if frequencies
    ]


def frequency_unit(model: Model) -> str:
    return "Hz" if is_in_seconds(model) else "cycles per unit of time"


def scope_of_modes(model: Model) -> str:
    """Return the words "for small motions about …", with the rest position and all else that the modes assume."""
    rest = rest_position(model) or {}
    place = ", ".join(f"{name} = {value:.6g}".replace("-", "−") for name, value in rest.items())
    if len(rest) > 1 and not any(rest.values()):
        place = "zero"
    if model.mixtures:
        place += f"; the shapes are displacements at {', '.join(model.channels)}"
    for condition, value in usual_conditions(model).items():
        place += f", at {condition} = {value:.4g}"
    if slipping := [element.name for element in elements(model) if element.slip_force is not None]:
        place += f", with {' and '.join(slipping)} stuck"
    if model.lagrangian.has(model.time):
        place += ", without the pump"
    frictions = [term.expression for term in model.terms if term.part == Part.DISSIPATION]
    if all(friction.is_polynomial() for friction in frictions):
        return f"for small motions about {place}"
    return f"for small motions about {place}; the damping ratio leaves out dry and quadratic friction"


def shape_words(mode: Mode) -> str:
    """Return a mode's shape as a list of numbers, with their largest error.

    An entry is real where the coordinate moves in phase or against it. Otherwise it is a size and an angle.
    """
    entries = []
    for name, real in mode.shape.items():
        size, angle = cmath.polar(complex(real, mode.quadrature[name]))
        is_real = abs(mode.quadrature[name]) < _IN_PHASE
        entries.append(f"{real:z.2f}" if is_real else f"{size:.2f} ∠ {math.degrees(angle):.0f}°")
    largest_error = max(mode.shape_error.values(), default=0.0)
    within = f"; each ± {max(largest_error, 0.01):.1g} at most" if largest_error else ""
    return ", ".join(entries).replace("-", "−") + within
