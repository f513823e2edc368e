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
from stochlag.compute.lanes import aligned_copy, aligned_zeros, padded
from stochlag.compute.linear_algebra import (
    add,
    add_entries,
    clear,
    combine_rows,
    copy,
    multiply,
    pack,
    scale,
    subtract_outer,
    unpack,
)
from stochlag.compute.table import Table, evaluate
from stochlag.statespace.dynamics import Dynamics, dynamics_of
from stochlag.statespace.filter import FilterOutput
from stochlag.statespace.layouts import Trace, fields_of, reserved_cells, view_as_work
from stochlag.statespace.matrices import derivatives
from stochlag.statespace.observations import Observations
from stochlag.statespace.system import StateSpace
from stochlag.statespace.tables import Tables, is_averaged, sizes_of, table_of

_WITHIN_STEP, _AT_READING = np.arange(2)  # the table's sections
_DRIFT, _DIFFUSION, _READING, _SENSOR = range(4)  # the kinds of source: δf, δD, δh and δR
# One entry of a source: the cell that holds its value, the column that it feeds, and its place in its matrix.
_ENTRY = np.dtype([(name, np.uint64) for name in ("kind", "cell", "column", "row", "other_row")])
_NUMBERS_A_STRETCH = 50_000  # they stay in the processor's cache
_SHORTEST_STRETCH = 128  # stamps


@dataclass(frozen=True, eq=False)
class Sources:
    """A table that gives those entries of δf, δD, δh and δR that are not zero."""

    table: Table
    first_cells: np.ndarray
    of_drift: np.ndarray  # the entries of δf, each an `_ENTRY`
    of_diffusion: np.ndarray  # those of δD
    at_reading: np.ndarray  # those of δh and δR
    parameter_of: np.ndarray  # the number of each column's parameter
    is_spread: np.ndarray  # whether each column is a spread column, and not a mean column


def sources_of(state_space: StateSpace, parameters: Sequence[sp.Symbol], observations: Observations) -> Sources:
    """Return the sources of these parameters' columns. An entry that is zero at the model's values is left out."""
    absent = frozenset(name for name, value in state_space.values.items() if value == 0)
    dynamics = dynamics_of(state_space.equations, absent)
    entries = _entries(dynamics, tuple(parameters))
    first = reserved_cells(sizes_of(state_space.equations))
    sections: list[dict[int, Node]] = [{}, {}]
    for cell, (kind, _, _, node) in enumerate(entries, first):
        sections[_WITHIN_STEP if kind in (_DRIFT, _DIFFUSION) else _AT_READING][cell] = node
    table, cells = table_of(dynamics, sections, state_space.values, observations, first + len(entries))

    columns: dict[tuple[int, bool], int] = {}  # the number of each, by its parameter and whether it is of the spread
    listed: list[tuple[int, ...]] = []
    for cell, (kind, parameter, place, _) in enumerate(entries, first):
        if cells[cell] != 0:
            column = columns.setdefault((parameter, kind in (_DIFFUSION, _SENSOR)), len(columns))
            listed.append((kind, cell, column, *place))
    parameter_of, is_spread = np.array(list(columns), dtype=int).reshape(-1, 2).T
    found = np.array(listed, dtype=_ENTRY)
    kinds = found["kind"]
    groups = found[kinds == _DRIFT], found[kinds == _DIFFUSION], found[(kinds == _READING) | (kinds == _SENSOR)]
    return Sources(table, cells, *groups, parameter_of, is_spread > 0)


@lru_cache(maxsize=8)
def _entries(dynamics: Dynamics, parameters: tuple[sp.Symbol, ...]) -> list[tuple[int, int, tuple[int, int], Node]]:
    """Return each entry of δf, δD, δh and δR: its kind, its parameter's number, its place and its formula."""
    force, mass, noise, readings, sensors = (
        derivatives(matrix, parameters)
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
    """Yield the columns along a segment that both passes have traced, a stretch of stamps at a time.

    Each item holds the stretch; b / √S over (reading, column); and for each column the expectation of Σ z b / √S.
    The readings are those of each stamp's channels in turn, and the next stretch overwrites them.
    `blocks` numbers the part of the data to which each stamp belongs, and no stretch spans two of those.
    """
    sizes, columns = tables.sizes, len(sources.parameter_of)
    cells = aligned_copy(sources.first_cells)
    work = view_as_work(cells, sizes)
    work[:] = view_as_work(tables.first_cells, sizes)
    entries = sources.of_drift, sources.of_diffusion, sources.at_reading
    formulas = sources.table, cells, is_averaged(sources.table, sizes), *entries
    passes = output.states, output.innovations, output.inverse_deviations, fields_of(trace)

    width = padded(columns)
    length = max(_NUMBERS_A_STRETCH // (sizes.channels * width), _SHORTEST_STRETCH)
    room = aligned_zeros(3, padded(sizes.states), width)
    weighted = aligned_zeros(min(length, len(stamps)), sizes.channels, width)
    edges = {*range(0, len(stamps), length), *(np.flatnonzero(np.diff(blocks)) + 1).tolist(), len(stamps)}
    for first, last in pairwise(sorted(edges)):
        out, expectations = weighted[: last - first], np.zeros(columns)
        _propagate(work, stamps, *formulas, *passes, room, first, out, expectations)
        yield slice(first, last), out.reshape(-1, width)[:, :columns], expectations


@kernel
def _propagate(
    works: np.ndarray,
    stamps: np.ndarray,
    table: Table,
    cells: np.ndarray,
    needs_covariance: bool,
    of_drift: np.ndarray,
    of_diffusion: np.ndarray,
    at_reading: np.ndarray,
    states: np.ndarray,
    innovations: np.ndarray,
    inverse_deviations: np.ndarray,
    trace: Trace,
    room: np.ndarray,
    first: int,
    out: np.ndarray,
    expectations: np.ndarray,
) -> None:
    """Carry s along the stamps from the `first` on. Write b / √S to `out`, and add to the `expectations`.

    s is over (state, column). It stays in `room` from one call to the next.
    """
    work, s, product, drift_changes = works[0], room[0], room[1], room[2]
    n = work.states
    for t in range(first, first + len(out)):
        stamp = stamps[t]
        if t == 0 or stamp.is_start:
            clear(s, n)
        else:
            # δf and δD are taken at the middle of the step.
            unpack(states[t], work.point)
            pack(stamp.inputs[1], work.inputs)
            if needs_covariance:
                unpack(trace.covariance[t - 1], work.uncertainty)
            unpack(trace.transition[t], work.panel)
            evaluate(table, _WITHIN_STEP, cells)
            for k in range(len(of_drift)):
                entry = of_drift[k]
                drift_changes[entry.row, entry.column] = cells[entry.cell]
            for k in range(len(of_diffusion)):
                entry = of_diffusion[k]
                expectations[entry.column] += cells[entry.cell] * trace.adjoint_variance[t, entry.row, entry.other_row]

            # On the panels of `predict`, which are even in number:  s ← E s + weight (δf + δD r)
            for node in range(work.panels + 1):
                weight = work.weights[node] * stamp.step
                if node > 0:
                    multiply(work.panel, s, product, n)
                    s, product = product, s
                add(weight, drift_changes, s, n)
                for k in range(len(of_diffusion)):
                    entry = of_diffusion[k]
                    source = cells[entry.cell] * trace.node_adjoints[t, node, entry.other_row]
                    s[entry.row, entry.column] += weight * source

        if table.edges[_AT_READING] < table.edges[_AT_READING + 1]:  # else δh and δR are constant
            # δh is taken at the mean before the readings, which does not hold their noise.
            unpack(trace.mean[t], work.point)
            for channel in range(len(work.readings)):
                add_entries(work.point, -innovations[t, channel], trace.gains[t, channel], work.point, n)
            pack(stamp.inputs[2], work.inputs)
            evaluate(table, _AT_READING, cells)

        # At each reading:  b = H s + δh + δR e,  s ← s − K b
        for channel in range(len(work.readings)):
            b = out[t - first, channel]
            combine_rows(trace.gradients[t, channel], s, b, n)
            for k in range(len(at_reading)):
                entry = at_reading[k]
                if entry.row == channel:
                    source = cells[entry.cell]
                    if entry.kind == _SENSOR:
                        expectations[entry.column] += source * trace.reading_adjoint_variances[t, channel]
                        source *= trace.reading_adjoints[t, channel]
                    b[entry.column] += source
            subtract_outer(trace.gains[t, channel], b, s, n)
            scale(inverse_deviations[t, channel], b, b)
        if stamp.resets:
            multiply(work.reset, s, product, n)
            copy(product, s, n)
