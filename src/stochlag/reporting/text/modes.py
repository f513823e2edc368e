"""A model's small oscillations in words, for the terminal, the notebook and the report alike."""

import cmath
import math

import numpy as np

from stochlag.mechanics.instruments import rate_name
from stochlag.mechanics.model import Model, Part, usual_conditions
from stochlag.mechanics.modes import Mode, modes, rest_position
from stochlag.reporting.text.typeset import measured, text

_IN_PHASE = 0.05  # of the largest amplitude: a smaller quadrature is not shown


def mode_lines(model: Model) -> list[str]:
    """A line for each mode, then what they are taken about."""
    lines = []
    for mode in modes(model):
        frequency = text(measured(mode.frequency, mode.frequency_error))
        ratio = text(measured(mode.damping_ratio, mode.damping_ratio_error))
        shape = f", shape ({shape_of(mode)})" if len(mode.shape) > 1 else ""
        doubt = " (doubtful)" if mode.doubt else ""
        growth = " (negative, so small motions grow)" if mode.damping_ratio < -2 * mode.damping_ratio_error else ""
        lines.append(f"{frequency} {frequency_unit(model)}{doubt}, damping ratio {ratio}{growth}{shape}")
    return [*lines, scope_of_modes(model), *_hidden_friction(model), *other_peaks(model)] if lines else []


def _hidden_friction(model: Model) -> list[str]:
    """A damping ratio of 0 has no error bar, and must not pass for a measurement."""
    is_discovered = "estimator" in model.details
    if not is_discovered or any(term.part == Part.DISSIPATION for term in model.terms):
        return []
    return [
        "no friction was found, but a weak one may hide in the noise. To see its size, add:",
        f"\"library.keep=['dissipation: {rate_name(model.coordinates[0])}**2']\"",
    ]


def other_peaks(model: Model) -> list[str]:
    """What stands out in the spectra of a modal analysis, and is no mode."""
    lines = [line["frequency"] for line in model.details.get("lines", ())]
    kinds = {
        "steady lines, as of a machine or the mains": lines,
        "harmonics of nonlinear modes": model.details.get("harmonics", ()),
    }
    return [
        f"no modes, but {kind}: {', '.join(_rounded(frequency) for frequency in frequencies)} {frequency_unit(model)}"
        for kind, frequencies in kinds.items()
        if frequencies
    ]


def _rounded(frequency: float) -> str:
    return np.format_float_positional(frequency, 5, fractional=False, trim="-")


def is_in_seconds(model: Model) -> bool:
    return model.details.get("data", {}).get("units", {}).get("time") == "s"


def frequency_unit(model: Model) -> str:
    return "Hz" if is_in_seconds(model) else "cycles per unit of time"


def scope_of_modes(model: Model) -> str:
    rest = rest_position(model) or {}
    place = ", ".join(f"{name} = {value:.6g}".replace("-", "−") for name, value in rest.items())
    if len(rest) > 1 and not any(rest.values()):
        place = "zero"
    if model.mixtures:
        place += f"; the shapes are displacements at {', '.join(model.channels)}"
    for condition, value in usual_conditions(model).items():
        place += f", at {condition} = {value:.4g}"
    frictions = [term.expression for term in model.terms if term.part == Part.DISSIPATION]
    if all(friction.is_polynomial() for friction in frictions):
        return f"for small motions about {place}"
    return f"for small motions about {place}; the damping ratio leaves out dry and quadratic friction"


def shape_of(mode: Mode) -> str:
    """A real number where a coordinate moves in or against the phase, and otherwise a size and an angle."""
    entries = []
    for name, real in mode.shape.items():
        size, angle = cmath.polar(complex(real, mode.quadrature[name]))
        is_real = abs(mode.quadrature[name]) < _IN_PHASE
        entries.append(f"{real:z.2f}" if is_real else f"{size:.2f} ∠ {math.degrees(angle):.0f}°")
    largest_error = max(mode.shape_error.values(), default=0.0)
    within = f"; each ± {max(largest_error, 0.01):.1g} at most" if largest_error else ""
    return ", ".join(entries).replace("-", "−") + within
