"""How the filter's predictions change with each parameter, if its gains stay as they are.

A parameter may change the mean of the motion, through δf and δh, and its spread, through δD and δR. Each of the two
is a column, and all columns follow one recursion, which costs far less than a filter for each:

    between readings    ds/dt = A s + source
    at a reading        b = H s + source,    s ← s − K b

The sources of a mean column are δf and δh. Those of a spread column are δD r and δR e, with r and e from the
smoother: this is the "average information" of Gilmour, Thompson and Cullis (1995). With z = ν / √S, the score is

    ∂ log likelihood / ∂θ = Σ z b_mean / √S + ½ (Σ z b_spread / √S − its expectation).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy as sp

from stochlag.compute.graph import Node
from stochlag.compute.jit import kernel
from stochlag.compute.linear_algebra import combine_rows, copy, multiply, scale, subtract_outer
from stochlag.compute.table import evaluate
from stochlag.statespace.dynamics import Dynamics, dynamics_of
from stochlag.statespace.filter import FilterOutput
from stochlag.statespace.observations import Observations
from stochlag.statespace.system import StateSpace
from stochlag.statespace.tables import Tables, named, reserved_cells, sizes_of, table_of

_WITHIN_STEP, _AT_READING = np.arange(2)  # the table's sections
_DRIFT, _DIFFUSION, _READING, _SENSOR = range(4)  # the kinds of source: δf, δD, δh and δR
_ENTRY = np.dtype([(name, np.uint64) for name in ("kind", "cell", "column", "row", "other_row")])
_NUMBERS_A_STRETCH = 200_000  # they stay in the processor's cache
_SHORTEST_STRETCH = 64  # stamps


@dataclass(frozen=True, eq=False)
class Sources:
    """A table that gives those entries of δf, δD, δh and δR that are not zero."""

    table: np.ndarray
    first_cells: np.ndarray
    within_step: np.ndarray  # of `_ENTRY`
    at_reading: np.ndarray
    parameter_of: np.ndarray  # for each column
    is_spread: np.ndarray  # likewise


def sources_of(state_space: StateSpace, parameters: Sequence[sp.Symbol], observations: Observations) -> Sources:
    """The sources of these parameters' columns. An entry that is zero at the model's values is left out."""
    absent = frozenset(name for name, value in state_space.values.items() if value == 0)
    dynamics = dynamics_of(state_space.equations, absent)
    entries = _entries(dynamics, tuple(parameters))
    first = reserved_cells(sizes_of(state_space.equations))
    sections: list[dict[int, Node]] = [{}, {}]
    for cell, (kind, _, _, node) in enumerate(entries, first):
        sections[_section_of(kind)][cell] = node
    table, cells = table_of(dynamics, sections, state_space.values, observations, first + len(entries))

    columns: dict[tuple[int, bool], int] = {}
    listed: list[list[tuple[int, ...]]] = [[], []]
    for cell, (kind, parameter, place, _) in enumerate(entries, first):
        if cells[cell] != 0:
            column = columns.setdefault((parameter, kind in (_DIFFUSION, _SENSOR)), len(columns))
            listed[_section_of(kind)].append((kind, cell, column, *place))
    parameter_of, is_spread = np.array(list(columns), dtype=int).reshape(-1, 2).T
    within_step, at_reading = (np.array(section, dtype=_ENTRY) for section in listed)
    return Sources(table, cells, within_step, at_reading, parameter_of, is_spread > 0)


def _section_of(kind: int) -> np.integer:
    return _WITHIN_STEP if kind in (_DRIFT, _DIFFUSION) else _AT_READING


@lru_cache(maxsize=8)
def _entries(dynamics: Dynamics, parameters: tuple[sp.Symbol, ...]) -> list[tuple[int, int, tuple[int, int], Node]]:
    """Each entry's kind, parameter, place and formula."""
    force, mass, noise, readings, sensors = (
        dynamics.changes(matrix, parameters)
        for matrix in (dynamics.force, dynamics.mass, dynamics.noise, dynamics.readings, dynamics.sensor_variances)
    )
    entries = []
    for k, parameter in enumerate(parameters):
        changes = {
            _DRIFT: dynamics.drift_change(force[parameter], mass[parameter]),
            _DIFFUSION: dynamics.diffusion_change(noise[parameter], mass[parameter]),
            _READING: readings[parameter],
            _SENSOR: sensors[parameter],
        }
        entries += [(kind, k, place, node) for kind, change in changes.items() for place, node in change.items()]
    return entries


def sensitivities(
    sources: Sources, tables: Tables, stamps: np.ndarray, output: FilterOutput, trace: np.ndarray, blocks: np.ndarray
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Along a segment that both passes have traced, a stretch of stamps at a time. None spans two `blocks`.

    It yields the stretch; b over (stamp, channel, column); and for each column the expectation of Σ z b / √S.
    """
    sizes, columns = tables.sizes, len(sources.parameter_of)
    cells = sources.first_cells.copy()
    work = named(cells, sizes)
    work[:] = tables.workspace()[1]
    s = np.zeros((2, sizes.states, columns))
    length = max(_NUMBERS_A_STRETCH // (sizes.channels * max(columns, 1)), _SHORTEST_STRETCH)
    edges = {*range(0, len(stamps), length), *(np.flatnonzero(np.diff(blocks)) + 1).tolist(), len(stamps)}
    for first, last in pairwise(sorted(edges)):
        b = np.empty((last - first, sizes.channels, columns))
        expectations = np.zeros(columns)
        formulas = sources.table, cells, sources.within_step, sources.at_reading
        _propagate(work, stamps, *formulas, output.rows, trace, s, first, b, expectations)
        yield slice(first, last), b, expectations


@kernel
def _propagate(
    works: np.ndarray,
    stamps: np.ndarray,
    table: np.ndarray,
    cells: np.ndarray,
    within_step: np.ndarray,
    at_reading: np.ndarray,
    outputs: np.ndarray,
    traces: np.ndarray,
    room: np.ndarray,
    first: int,
    out: np.ndarray,
    expectations: np.ndarray,
) -> None:
    work, s, product = works[0], room[0], room[1]
    for t in range(first, first + len(out)):
        stamp, trace = stamps[t], traces[t]
        if t == 0 or stamp.is_start:
            scale(0.0, s, s)
        else:
            copy(outputs[t].middle, work.point)
            copy(stamp.inputs[1], work.inputs)
            scale(1.0, traces[t - 1].covariance, work.uncertainty)
            evaluate(table, _WITHIN_STEP, cells)
            for node in range(len(work.weights)):  # the panels of `predict`, which are even in number
                if node > 0:
                    multiply(trace.transition, s, product)
                    s, product = product, s
                for k in range(len(within_step)):
                    entry = within_step[k]
                    source = cells[entry.cell]
                    if entry.kind == _DIFFUSION:
                        if node == 0:
                            expectations[entry.column] += source * trace.adjoint_variance[entry.row, entry.other_row]
                        source *= trace.node_adjoints[node, entry.other_row]
                    s[entry.row, entry.column] += work.weights[node] * stamp.step * source

        # δh is taken at the mean before the readings, which does not hold their noise.
        combine_rows(outputs[t].innovations, trace.gains, work.row)
        for i in range(len(work.point)):
            work.point[i] = trace.mean[i] - work.row[i]
        copy(stamp.inputs[2], work.inputs)
        evaluate(table, _AT_READING, cells)
        for channel in range(len(work.readings)):
            b = out[t - first, channel]
            combine_rows(trace.gradients[channel], s, b)
            for k in range(len(at_reading)):
                entry = at_reading[k]
                if entry.row == channel:
                    source = cells[entry.cell]
                    if entry.kind == _SENSOR:
                        expectations[entry.column] += source * trace.reading_adjoint_variances[channel]
                        source *= trace.reading_adjoints[channel]
                    b[entry.column] += source
            subtract_outer(trace.gains[channel], b, s)
        if stamp.resets:
            multiply(work.reset, s, product)
            scale(1.0, product, s)
