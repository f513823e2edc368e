"""The random experiments of the benchmarks: their integrator, their draws and their grader."""

import re

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.special import ellipk

from benchmarks.experiments import draw, faults_of
from benchmarks.experiments.forces import FORCES
from benchmarks.experiments.integration import integrate
from benchmarks.experiments.system import Laws, System
from stochlag import Model
from stochlag.mechanics.model import terms_of

# One process compiles the integrator for all of them.
pytestmark = pytest.mark.xdist_group("random_experiments")

PLAIN = {
    "size": "one mass",
    "spring": "linear",
    "friction": "viscous",
    "force": "white force",
    "sensor": "position",
    "fault": "no fault",
}


def one_mass(damper, **laws):
    return System(np.ones(1), np.array([damper]), np.ones((1, 1)), Laws(**laws))


@pytest.mark.parametrize("force", ["white force", "coloured force"])
def test_a_linear_oscillator_has_its_stationary_variance(force):
    damper, step = 0.4, 0.05
    system = one_mass(damper)
    excitation = FORCES[force](np.random.default_rng(0), system, damper, step, 1_000_000)
    x, _ = integrate(system, excitation.start, excitation.force, step)

    # With a unit mass and stiffness, ⟨x²⟩ = σ² (1 + c τ) / (2 c (1 + c τ + τ²)). Chance moves it by 1 %.
    sigma, tau = excitation.strength[0], excitation.correlation_time
    variance = sigma**2 * (1 + damper * tau) / (2 * damper * (1 + damper * tau + tau**2))
    assert x.var() == pytest.approx(variance, rel=0.04)


def test_a_pendulum_has_the_period_of_the_elliptic_integral():
    swing, step = 2.0, 0.01
    x, _ = integrate(one_mass(0.0, radians=1.0), np.array([swing]), np.zeros((400, 1)), step)
    quarter_period = np.interp(0.0, -x[:, 0], step * np.arange(400))
    assert quarter_period == pytest.approx(ellipk(np.sin(swing / 2) ** 2), rel=1e-6)


def test_a_draw_repeats_and_the_next_differs():
    first, again, other = draw(2), draw(2), draw(3)
    pd.testing.assert_frame_equal(first.table, again.table, check_exact=True)
    assert (first.traits, first.settings) == (again.traits, again.settings)
    assert not first.table.equals(other.table)


def model_of(experiment, stiffness=1.0, friction=1.0, noise=1.0, shift=0.0):
    """Return the true model of a linear or hardening chain in the table's units, with some parts scaled or shifted."""
    system, names = experiment.truth.system, experiment.coordinates
    length, time, _, zero = experiment.scales
    x = np.array([sp.Symbol(name, real=True) - zero - shift * length for name in names])
    v = np.array([sp.Symbol(f"{name}_t", real=True) for name in names])

    potential = (x @ system.stiffness @ x / 2 + system.laws.cubic / length**2 * x[0] ** 4 / 4) / time**2
    terms = terms_of(sp.expand(system.masses @ v**2 / 2 - stiffness * potential), "lagrangian")
    terms += terms_of(friction * system.dampers @ v**2 / (2 * time), "dissipation")
    for name, strength in zip(names, experiment.truth.excitation.strength, strict=True):
        terms += terms_of(sp.Float((noise * strength * length) ** 2 / time**3), "variance", name)
    return Model(names, tuple(terms))


@pytest.mark.parametrize("traits", [{}, {"spring": "hardening"}, {"size": "two masses"}], ids=str)
def test_the_grader_accepts_the_true_model_and_refuses_wrong_ones(traits, tmp_path):
    experiment = draw(4, **PLAIN | traits)
    model_of(experiment).save(tmp_path)
    assert faults_of(Model.load(tmp_path), experiment) == []
    assert "restoring force" in faults_of(model_of(experiment, stiffness=1.1), experiment)[0]
    assert re.search("friction|damping", faults_of(model_of(experiment, friction=3), experiment)[0])
    assert "random force" in faults_of(model_of(experiment, noise=1.4), experiment)[0]


@pytest.mark.parametrize(("sensor", "is_right"), [("position", False), ("velocity", True)])
def test_the_origin_counts_only_where_a_position_is_read(sensor, is_right):
    experiment = draw(4, **PLAIN | {"spring": "hardening", "sensor": sensor})
    assert (faults_of(model_of(experiment, shift=0.5), experiment) == []) == is_right
