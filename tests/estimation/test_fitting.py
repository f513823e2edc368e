"""How a fit says that it has ended."""

from types import SimpleNamespace

import numpy as np
import pytest
from oscillators import first_fit, linear

from stochlag.estimation import fitting
from stochlag.estimation.fitting import Status, fit_values
from stochlag.estimation.selection.outcome import model_of
from stochlag.library.candidates import additive_noise, spring

pytestmark = pytest.mark.xdist_group("kalman")


@pytest.fixture(scope="module")
def best():
    return first_fit(linear())


def far_off(best):
    return best.fit.values | {spring("x"): 5 * best.fit.values[spring("x")]}


def test_from_a_far_start_it_converges_to_the_same_minimum(best):
    fit = fit_values(best.likelihood, far_off(best), {})
    assert fit.status is Status.CONVERGED
    assert fit.misfit == pytest.approx(best.fit.misfit, abs=fitting.PRECISION)


def test_a_negative_variance_is_no_model(best):
    fit = fit_values(best.likelihood, best.fit.values | {additive_noise("x"): -1.0}, {})
    assert (fit.status, fit.misfit) == (Status.NO_MODEL, np.inf)


def test_a_step_is_found_even_if_a_values_bounds_cross(monkeypatch):
    monkeypatch.setattr(fitting, "_step_bounds", lambda *_: (np.array([1.0, -9.0]), np.array([-1.0, 9.0])))
    problem = SimpleNamespace(design=np.eye(2), residual=np.array([-3.0, -2.0]))
    assert fitting._bounded_step(problem, {}, ["crossed", "free"]) == pytest.approx([-1.0, 2.0])


def test_it_gives_up_under_a_ceiling_that_it_cannot_reach(best):
    assert fit_values(best.likelihood, far_off(best), {}, ceiling=best.fit.misfit - 1e6).status is Status.GIVEN_UP


def test_running_out_of_iterations_is_not_silent(best, monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_ITERATIONS", 1)
    model = model_of(best.term_search, fit_values(best.likelihood, far_off(best), {}))
    assert model.details["fit_status"] == "out of iterations"
    assert "not_converged" in {warning.code for warning in model.warnings}
