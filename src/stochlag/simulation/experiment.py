"""What is to be simulated: a model, where it starts, what drives it, and when it is sampled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import sympy as sp

from stochlag.data.recording import places_by_axis
from stochlag.errors import StochlagError
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import driving_names, find_block
from stochlag.mechanics.model import Model
from stochlag.signal.interpolation import midpoints
from stochlag.statespace.assembly import state_space_of
from stochlag.statespace.system import StateSpace
from stochlag.storage.system_file import TIME, System

Signal = Callable[[np.ndarray], np.ndarray]

_INSTANT = 1e-6  # of the period for which an input is held: a time so near to a jump counts as on it
_RATE_REACH = 0.01  # of a step: the reach of the difference that gives an input's rate


@dataclass(frozen=True, eq=False)
class Experiment:
    """A model with all that a simulation of it needs but the random numbers: `samples` samples, a `step` apart."""

    model: Model
    step: float
    samples: int
    start: np.ndarray  # over (state, choice[, x]); realizations take the choices in turn
    spread: np.ndarray | None = None  # the half-width of a uniform scatter of each state's start
    inputs: Mapping[str, Signal] = field(default_factory=dict)  # as functions of time
    space: np.ndarray | None = None  # a field's nodes, from one end to the other
    ends: tuple[str, str] = ("fixed", "fixed")
    assembled: StateSpace | None = None  # in place of the model's own, to give it another force or other sensors
    epoch: float = 0.0  # the model's time t at the first sample
    across: np.ndarray | None = None  # a sheet's nodes along y
    outside: np.ndarray | None = None  # the two indices of each of its nodes that is off the body

    @classmethod
    def of(cls, system: System) -> Self:
        """Return the experiment that a system file describes."""
        model = system.model
        assert system.sampling, "a system with a model has its sampling"
        grid = system.field
        places = places_by_axis(*grid.places) if grid else {}
        start = np.array([at_the_nodes(formula, places) for formula in system.first_state.values()])
        if not np.isfinite(start).all():
            raise StochlagError("start: the formula has no value at some node; check its divisions and roots")
        return cls(
            model,
            system.sampling.step,
            system.sampling.samples,
            start[:, None],
            np.array([system.spread.get(name, 0.0) for name in system.first_state]) if system.spread else None,
            {name: function_of(formula, TIME) for name, formula in system.signals.items()},
            places.get("x"),
            grid.ends if grid else cls.ends,
            across=places.get("y"),
        )

    @property
    def places(self) -> dict[str, np.ndarray]:
        """The nodes along each axis."""
        return places_by_axis(self.space, self.across)

    @cached_property
    def state_space(self) -> StateSpace:
        return self.assembled or state_space_of(self.model)

    @property
    def states(self) -> list[str]:
        """The positions' names, the velocities', and those of the states that blocks have added."""
        return self.state_space.equations.states

    def from_state(self, state: np.ndarray, time: float) -> Self:
        """Return the same experiment, begun at a later `time` from one `state`, over (state[, x])."""
        inputs = {name: partial(_shifted, signal, time) for name, signal in self.inputs.items()}
        return replace(self, start=state[:, None], spread=None, inputs=inputs, epoch=self.epoch + time)

    def inputs_at(self, time: np.ndarray) -> np.ndarray:
        """Return what drives the state space, over (*time.shape, input).

        These are the given inputs as they act, their rates, and the time, as far as the equations hold them.
        """
        given, wanted = self.model.given, self.state_space.equations.inputs
        names = driving_names(self.model.coordinates, given)
        values = np.empty((*time.shape, len(wanted)))
        for column, place in enumerate(map(names.index, wanted)):
            if place < len(given):
                values[..., column] = self._acting_input(given[place], time)
            elif place < 2 * len(given):
                values[..., column] = self._input_rate(given[place - len(given)], time)
            else:
                values[..., column] = self.epoch + time
        return values

    def inputs_by_symbol(self, time: np.ndarray) -> dict[sp.Symbol, np.ndarray]:
        """Return each column of `inputs_at` under its symbol."""
        symbols = map(symbol, self.state_space.equations.inputs)
        return dict(zip(symbols, np.moveaxis(self.inputs_at(time), -1, 0), strict=True))

    def logged_input(self, name: str, time: np.ndarray) -> np.ndarray:
        """Return an input as a file would hold it. Raise `StochlagError` if it has no value at one of these times."""
        values = np.reshape(self.inputs[name](time.ravel()) + np.zeros(time.size), time.shape)
        if not np.isfinite(values).all():
            when = time[~np.isfinite(values)].min()
            raise StochlagError(f"the input {name} has no value at t = {when:.6g}; give it one at all times")
        return values

    def _acting_input(self, name: str, time: np.ndarray) -> np.ndarray:
        """Return an input as it acts on the system, after any delay and any hold between its samples."""
        if delay := find_block(self.model.blocks, "delay", name):
            time = (time - delay.values["time"]).clip(0)
        if hold := find_block(self.model.blocks, "hold", name):
            # A jump belongs to the steps on both sides, whose errors cancel if it has the mean of its two values.
            period = hold.values["time"]
            ticks = (np.floor(time / period + side).clip(0) for side in (-_INSTANT, _INSTANT))
            return np.mean([self.logged_input(name, tick * period) for tick in ticks], axis=0)
        return self.logged_input(name, time)

    def _input_rate(self, name: str, time: np.ndarray) -> np.ndarray:
        """Return the rate of an input as it acts, by a central difference."""
        # A sensor may read the rate's own rate, so that must not jump at the samples of a recorded input.
        reach = self.step if name in self.model.read_inputs else _RATE_REACH * self.step
        earlier, later = (time - reach).clip(0), time + reach
        return (self._acting_input(name, later) - self._acting_input(name, earlier)) / (later - earlier)


def _shifted(signal: Signal, shift: float, time: np.ndarray) -> np.ndarray:
    return signal(time + shift)


def function_of(formula: sp.Expr, variable: sp.Symbol) -> Signal:
    """Return a formula of one variable as a function of arrays. Where the formula has no value, that gives NaN."""
    if formula.is_number:
        return lambda points: np.full(np.shape(points), float(formula))
    function = array_function([variable], [formula])
    return lambda points: function(points)[..., 0]


def at_the_nodes(formula: sp.Expr, places: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the values of a formula of the place at the nodes of a grid. The grid of particles has no axes."""
    if formula.is_number:
        return np.full([len(axis) for axis in places.values()], float(formula))
    return array_function(list(map(symbol, places)), [formula])(*np.ix_(*places.values()))[..., 0]


def sampled_signal(time: np.ndarray, values: np.ndarray) -> Signal:
    """Return a function of time that interpolates these samples, and bridges their gaps.

    Each step is halved twice, on cubics through the neighbouring samples. Straight lines join those points.
    """
    time, values = time[np.isfinite(values)], values[np.isfinite(values)]
    for _ in range(2):
        middles = midpoints(values[None], np.diff(time))[0]
        values = np.insert(values, np.arange(1, len(values)), middles)
        time = np.interp(np.arange(2 * len(time) - 1) / 2, np.arange(len(time)), time)
    return lambda points: np.interp(points, time, values)


def array_function(arguments: list[sp.Symbol], formulas: list[sp.Expr]) -> Callable[..., np.ndarray]:
    """Return the formulas as one NumPy function, whose results are broadcast and stacked along a last axis."""
    # Dummies keep users' names out of the generated code. The module, and not its name, spares a slow import.
    from sympy.printing.numpy import NumPyPrinter

    printer = NumPyPrinter({"fully_qualified_modules": False})
    function = sp.lambdify(arguments, formulas, [vars(np)], printer, dummify=True, docstring_limit=0)

    def evaluate(*values: np.ndarray) -> np.ndarray:
        arrays = [np.asarray(value, dtype=float) for value in values]
        with np.errstate(all="ignore"):
            results = np.broadcast_arrays(*function(*arrays), *arrays)[: len(formulas)]
        return np.stack(results, axis=-1).astype(float)

    return evaluate
