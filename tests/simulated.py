"""Data with a known answer, and the checks of a discovery against it."""

from pathlib import Path

import numpy as np
import xarray as xr

from stochlag.reporting.studies.comparison import compare
from stochlag.simulation.ensemble import recording_of
from stochlag.storage.system_file import System

EXAMPLES = Path(__file__).parent.parent / "examples"
DUFFING = "x_t**2/2 - k*x**2/2 - alpha*x**4/4"
VISCOUS = "c*x_t**2/2"


def system(lagrangian, volatility, parameters, realizations=1, duration=500, step=0.02, **more):
    sampling = {"realizations": realizations, "duration": duration, "step": step}
    values = {"format": 1, "coordinates": list(volatility), "lagrangian": lagrangian, "volatility": volatility}
    return System.of(values | {"parameters": parameters, "sampling": sampling} | more)


def duffing(parameters=(), **more):
    return system(
        DUFFING, {"x": "s"}, {"k": 4, "alpha": 3, "c": 0.3, "s": 1} | dict(parameters), dissipation=VISCOUS, **more
    )


def pendulum(parameters=(), **more):
    values = {"g": 19.6, "c": 0.08, "s": 0.05} | dict(parameters)
    return system(
        "x_t**2/2 + g*cos(x)", {"x": "s"}, values, dissipation=VISCOUS, **{"duration": 60, "start": {"x": 1.4}} | more
    )


def string(potential="t2*u_x**2/2", parameters=(), ends="fixed", **more):
    grid = {"length": 1, "intervals": 48, "ends": ends}
    values = {"t2": 1, "c": 0.6, "s": 1} | dict(parameters)
    options = {
        "realizations": 6,
        "duration": 8,
        "step": 2e-3,
        "start": {"u": "sin(pi*x)**3"},
        "dissipation": "c*u_t**2/2",
    } | more
    return system(f"u_t**2/2 - ({potential})", {"u": "s"}, values, field=grid, **options)


def dataset(truth, seed=0):
    recording = recording_of(truth, seed)
    batches = list(recording.batches())
    signals = {name: np.concatenate([batch.signals[name] for batch in batches]) for name in batches[0].signals}
    axes = {"time": batches[0].time} | ({"x": recording.space} if recording.is_field else {})
    return xr.Dataset({name: (("realization", "time", "x")[: rows.ndim], rows) for name, rows in signals.items()}, axes)


def filmed(truth, noise=0.0, seed=0):
    """The positions alone."""
    seen, random = dataset(truth, seed)[list(truth.coordinates)], np.random.default_rng(seed)
    return seen.map(lambda x: x + noise * random.standard_normal(x.shape))


def scores(truth, model):
    found = compare(truth, model)
    return [(value - found.truth[name]) / error for name, (value, error) in found.estimates.items()]


def assert_recovers(truth, model, warnings=()):
    assert compare(truth, model).is_exact, model
    assert np.abs(scores(truth, model)).max() < 4.5, model
    assert codes(model) == set(warnings), model


def codes(model):
    return {warning.code for warning in model.warnings}


def coefficients(model):
    return {(term.part, term.coordinate, str(term.expression)): term.coefficient for term in model.terms}


def kinds(model):
    return {block.kind for block in model.blocks}


def block(model, kind, signal="x"):
    (found,) = (block for block in model.blocks if (block.kind, block.signal) == (kind, signal))
    return found
