"""From the formulas of a system file, which are text, to its true `Model`.

Most functions here take `values` for the system's parameters, so that a study can build the model at other values.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from stochlag.errors import StochlagError, prefixing_errors
from stochlag.measurement.kind import FilterKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.formula import parse, symbol
from stochlag.mechanics.hidden_states import read_rates
from stochlag.mechanics.instruments import BlockRecord, Channel, Mixture, driving_names
from stochlag.mechanics.model import Model, terms_of
from stochlag.mechanics.variation import state_names
from stochlag.storage.declared_blocks import declare_blocks
from stochlag.storage.system_keys import SystemKeys

TIME = symbol("t")
Parts = dict[tuple[str, str | None], sp.Expr]  # by the part's name, and by its coordinate if it has one


def build_model(system: SystemKeys, values: Mapping[str, float]) -> Model:
    """Return the true model, at the scale at which it is written."""
    rates = parse_rates(system, values)
    terms = [term for key, formula in parse_parts(system, values).items() for term in terms_of(formula, *key)]
    correlation = _parse_correlation(system, values)
    sensor_noise = {name: _parse_number(f"sensors.{name}", text, values) for name, text in system.sensors.items()}
    blocks = _parse_blocks(system, values)
    mixtures = [_parse_mixture(system, name, blocks, values) for name in system.sensor_equations]
    return Model(
        system.coordinates,
        tuple(terms),
        tuple(system.inputs),
        system.angles,
        domain=system.domain,
        noise_correlation=correlation,
        sensor_noise=sensor_noise,
        channels=tuple(system.sensors),
        blocks=tuple(blocks),
        mixtures=tuple(mixtures),
        states=rates,
    )


def evaluate_parameters(parameters: Mapping[str, str]) -> dict[str, float]:
    """Return the parameters as numbers. Each may be a formula in the others, so they are evaluated in rounds."""
    values: dict[str, float] = {}
    waiting = {name: parse_formula(f"parameters.{name}", text, parameters, {}) for name, text in parameters.items()}
    while waiting:
        ready = [name for name, formula in waiting.items() if set(map(str, formula.free_symbols)) <= set(values)]
        if not ready:
            raise StochlagError(f"parameters: {', '.join(waiting)} depend on each other; give one a number")
        for name in ready:
            values[name] = _parse_number(f"parameters.{name}", parameters[name], values)
            del waiting[name]
    return values


def parse_parts(system: SystemKeys, values: Mapping[str, Any]) -> Parts:
    """Return the Lagrangian, the dissipation, and each coordinate's forcing and variance."""
    if system.lagrangian is None:
        raise StochlagError("a system with `data` has no true model; give it formulas in place of data")
    states = [*system.domain.state_names(system.coordinates), *system.states]
    if system.field:
        in_lagrangian, drivers = states, list(system.inputs)
    else:
        in_lagrangian, drivers = [*states, str(TIME)], list(driving_names(system.coordinates, list(system.inputs)))
    in_forces = [name for name in (*states, *drivers) if name not in system.parameters]

    parts: Parts = {
        ("lagrangian", None): _separate_pumps(parse_formula("lagrangian", system.lagrangian, in_lagrangian, values)),
        ("dissipation", None): parse_formula("dissipation", system.dissipation, in_forces, values),
    }
    for name, text in system.forcing.items():
        parts["forcing", name] = parse_formula(f"forcing.{name}", text, in_forces, values)
    for name, text in system.volatility.items():
        volatility = parse_formula(f"volatility.{name}", text, in_forces, values)
        parts["variance", name] = sp.expand_mul(volatility**2)
    return parts


def parse_rates(system: SystemKeys, values: Mapping[str, Any]) -> dict[str, sp.Expr]:
    """Return the rate of each hidden state."""
    drivers = driving_names(system.coordinates, list(system.inputs))
    taken = [*state_names(system.coordinates), *drivers, *system.parameters]
    with prefixing_errors("states"):
        return read_rates(system.states, system.coordinates, taken, partial(parse, values=values))


def parse_formula(key: str, text: str, names: Iterable[str], values: Mapping[str, Any]) -> sp.Expr:
    """Return the formula in the variables `names` that stands under a key. An error names that key."""
    with prefixing_errors(key):
        return parse(text, names, values)


def _parse_number(key: str, text: str, values: Mapping[str, float]) -> float:
    return float(parse_formula(key, text, (), values))


def _separate_pumps(lagrangian: sp.Expr) -> sp.Expr:
    """Return it with (1 + h cos Ωt) q² as two summands, so that the steady part of a stiffness is a term of its own."""
    summands = sp.Add.make_args(lagrangian)
    return sp.Add(*(sp.expand_mul(summand, deep=False) if summand.has(TIME) else summand for summand in summands))


def _parse_correlation(system: SystemKeys, values: Mapping[str, float]) -> list[list[float]] | None:
    """Return the correlation matrix of the random forces, or None where they are independent."""
    if system.noise_correlation is None:
        return None
    size = len(system.coordinates)
    rows = [[_parse_number("noise_correlation", text, values) for text in row] for row in system.noise_correlation]
    if [len(row) for row in rows] != [size] * size:
        raise StochlagError(f"noise_correlation: give {size} rows of {size} numbers, one for each coordinate")
    matrix = np.array(rows)
    if (matrix != matrix.T).any() or (matrix.diagonal() != 1).any() or np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise StochlagError("noise_correlation: make it symmetric and positive, with ones on its diagonal")
    return rows if (matrix != np.eye(size)).any() else None


def _parse_blocks(system: SystemKeys, values: Mapping[str, float]) -> list[BlockRecord]:
    """Return the effects of sensors and forces that stand under `blocks`."""
    channels = list(system.sensors or system.coordinates)
    blocks = []
    for key, given in system.blocks.items():
        texts = given if isinstance(given, dict) else {"": given}
        numbers = {name: _parse_number(f"blocks.{key}", text, values) for name, text in texts.items()}
        with prefixing_errors(f"blocks.{key}"):
            blocks += declare_blocks(key, numbers, system.coordinates, channels, list(system.inputs))
    return blocks


def _parse_mixture(
    system: SystemKeys, name: str, blocks: Sequence[BlockRecord], values: Mapping[str, float]
) -> Mixture:
    """Return the channel `name` as a weighted sum of motions and inputs.

    The ending of its name says whether it reads positions, velocities or accelerations.
    """
    key, order = f"sensor_equations.{name}", Channel.of_name(name).order
    known = [channel.name for channel in Channel.all_of([*system.coordinates, *system.inputs])]
    motions = [Channel(coordinate, order).name for coordinate in system.coordinates]
    inputs = [Channel(signal, lower).name for signal in system.inputs for lower in range(order + 1)]
    equation = parse_formula(key, system.sensor_equations[name], known, values)
    weights = {str(term.expression): term.coefficient for term in terms_of(equation, "reading")}
    if set(weights).isdisjoint(motions) or not set(weights) <= {*motions, *inputs}:
        raise StochlagError(
            f"{key}: write it as a sum of {', '.join(motions[:3])} and the like, each times a number; a channel's "
            "name ends in _t if it reads velocities, and in _tt if accelerations"
        )
    if not set(weights) <= set(motions):
        _check_unfiltered(key, [block.kind for block in blocks if block.signal == name])
    return Mixture.named(name, {signal: weights[signal] for signal in (*motions, *inputs) if signal in weights})


def _check_unfiltered(key: str, kinds: Sequence[str]) -> None:
    """Refuse a gain or a filter among the blocks of a sensor that reads an input."""
    for kind in kinds:
        if isinstance(KINDS[kind], FilterKind):
            raise StochlagError(f"{key}: a sensor that reads an input cannot have a {kind}; leave out either")
