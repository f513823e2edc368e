"""The hysteresis loops of a model: its restoring force against the displacement, through steady swings."""

from collections.abc import Iterator

import numpy as np

from stochlag.mechanics.derived.hysteresis import Element, elements
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.derived.statics import at_rest, rest_position
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.model import Model, without_drives
from stochlag.reporting.drawing.chart import MOST_SHOWN, Chart, Curve, Source
from stochlag.reporting.formulas.units import force_unit, label_of, with_unit
from stochlag.simulation.experiment import array_function

_SIZES = np.array([0.25, 0.5, 1.0])  # of the largest swing in the data
_CYCLES = 3  # of which the last is drawn
_STEPS = 300  # of a cycle


def loops(model: Model) -> Iterator[Chart]:
    """Yield a chart for each element. Its coordinate swings at the first mode's frequency, and the others are held."""
    if model.states and rest_position(model) and modes(model):
        yield from (_loops_of(model, element) for element in list(elements(model))[:MOST_SHOWN])


def _loops_of(model: Model, element: Element) -> Chart:
    """Return the loops of one element, for three amplitudes a.

    Its coordinate is moved as q = rest + a sin ωt, and the hidden states are integrated from zero until they repeat.
    """
    from scipy.integrate import odeint

    name, parts = element.coordinate, uncertain(without_drives(model))
    rest = at_rest(parts, np.array(list((rest_position(model) or {}).values())))
    index, omega = model.coordinates.index(name), 2 * np.pi * modes(model)[0].frequency
    q, v = parts.positions[index], parts.velocities[index]
    amplitudes = _SIZES * np.ptp(model.details["data"]["range"][name]) / 2
    others = {variable: value for variable, value in rest.items() if variable not in (q, v, *parts.hidden)}
    rates = array_function([q, v, *parts.hidden], [rate.xreplace(others) for rate in model.states.values()])

    def swing(time: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rest[q] + amplitudes * np.sin(omega * time), omega * amplitudes * np.cos(omega * time)

    def hidden_rates(time: float, z: np.ndarray) -> np.ndarray:
        return rates(*swing(time), *z.reshape(len(parts.hidden), -1)).T.ravel()

    time = np.linspace(0, _CYCLES * 2 * np.pi / omega, _CYCLES * _STEPS + 1)
    start = np.zeros(len(parts.hidden) * len(amplitudes))
    path = odeint(hidden_rates, start, time, tfirst=True, rtol=1e-4, atol=1e-6 * amplitudes[0])
    last_cycle = slice(-_STEPS - 1, None)
    positions, _ = swing(time[last_cycle, None])
    hidden = dict(zip(parts.hidden, np.split(path[last_cycle], len(parts.hidden), axis=1), strict=True))
    restoring = -parts.force[index].value({**rest, **hidden, q: positions})
    curves = [Curve(Source.MODEL, *loop) for loop in zip(positions.T, restoring.T, strict=True)]
    label = with_unit("restoring force", force_unit(model, name))
    return Chart(f"Hysteresis loops of {name}", label_of(model, name), label, curves)
