"""Terms that hold parameters: the textbook's laws, and a user's own."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy import signal
from simulated import EXAMPLES, VISCOUS, assert_recovers, codes, dataset, duffing, filmed, kinds, system

import stochlag
from stochlag import Model, StochlagError, discovery
from stochlag.data.readers.reading import read
from stochlag.discovery import doubts, search
from stochlag.estimation.laws.screen import evident_law, promising_laws
from stochlag.estimation.laws.weak_form import WeakForm
from stochlag.estimation.regression.algorithm1_lagrangian import fit_initial_lagrangian
from stochlag.estimation.selection.couplings import search_other_couplings
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.formula import parse, symbol
from stochlag.mechanics.model import with_values
from stochlag.preparation.survey import Survey
from stochlag.settings import Settings

PLANE = "(x_t**2 + y_t**2)/2"
DAMPERS = "c*(x_t**2 + y_t**2)/2"
MORSE = "(1 - exp(-a*x))**2"
STOP = "k*x**2/2 + j*(x - d + Abs(x - d))**2/8"


def oscillator(potential, parameters, **more):
    values = {"c": 0.4, "s": 1} | parameters
    return system(f"x_t**2/2 - ({potential})", {"x": "s"}, values, dissipation=VISCOUS, **{"duration": 300} | more)


def in_a_plane(potential, parameters, **more):
    return system(f"{PLANE} - ({potential})", {"x": "s", "y": "s"}, parameters, **more)


def bond(**more):
    return oscillator(f"depth*{MORSE}", {"depth": 8, "a": 1.4, "s": 0.7}, step=0.03, **more)


def spring_pendulum():
    values = {"g": 9.81, "k": 60, "l": 0.4, "x0": 0.2, "y0": 0.7, "c": 0.15, "s": 0.3}
    potential = "g*y + k*(sqrt((x - x0)**2 + (y - y0)**2) - l)**2/2"
    return in_a_plane(potential, values, dissipation=DAMPERS, duration=400, step=1 / 30, start={"x": 0.5, "y": 0.15})


def screened(data):
    settings = Settings.of()
    recording = read(data, settings)
    return promising_laws(discovery.pose(recording, settings), recording)


@pytest.fixture(scope="module")
def with_a_stop():
    truth = oscillator(STOP, {"k": 40, "j": 120, "d": 0.1})
    return truth, stochlag.discover(filmed(truth, 0.002))


def test_the_balance_is_exact_for_a_quartic_on_an_uneven_clock():
    random = np.random.default_rng(0)
    time = np.cumsum(random.uniform(0.015, 0.025, 400))
    path = np.polynomial.Chebyshev([0, 1, -0.5, 2, 1], domain=time[[0, -1]])
    recording = read(
        {"time": time, "x": path(time), "x_t": path.deriv()(time), "u": time}, Settings.of({"inputs": "u"})
    )
    weak_form = WeakForm.of(recording, replace(Survey.of(recording), highest_frequency=10.0))
    assert weak_form.accelerations[0] == pytest.approx(
        weak_form.mean(path.deriv(2)(weak_form.states[symbol("u")])), abs=1e-8
    )


def test_a_stop_on_one_side_is_found_with_no_setting(with_a_stop):
    truth, model = with_a_stop
    assert_recovers(truth, model)
    assert list(model.parameters) == ["upper_stop"]
    assert np.sqrt(model.covariance[-1][-1]) == pytest.approx(model.parameters["upper_stop"].std_error)


def test_a_law_is_stored_whole_and_simulates(with_a_stop, tmp_path):
    truth, model = with_a_stop
    model.save(tmp_path)
    loaded = Model.load(tmp_path)
    assert (loaded.terms, loaded.parameters) == (model.terms, model.parameters)
    assert "upper_stop" in repr(loaded)
    stored = json.loads((tmp_path / "model.json").read_text())
    assert parse(stored["lagrangian"], ["x", "x_t"]).free_symbols == {symbol("x"), symbol("x_t")}

    again = loaded.simulate(duration=300, realizations=6, uncertainty=True)["x"]
    seen = dataset(truth)["x"]
    assert [float(again.mean()), float(again.std())] == pytest.approx([float(seen.mean()), float(seen.std())], rel=0.2)


@pytest.mark.parametrize(
    ("potential", "names"),
    [
        ("20*x**2 + 15*(x + 0.1 - Abs(x + 0.1))**2", {"lower_stop": -0.1}),
        ("30*(x - 3 + (Abs(x - 3.1) - Abs(x - 2.9))/2)**2", {"gap_middle": 3, "half_gap": 0.1}),
    ],
)
def test_the_screen_guesses_a_law_closely(potential, names):
    start = {"x": names.get("gap_middle", 0)}
    best, *_ = screened(filmed(oscillator(potential, {}, start=start), 0.002))
    assert {parameter.name: parameter.guess for parameter in best.parameters} == pytest.approx(names, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_screen_offers_no_law_for_a_polynomial(seed):
    assert not any(screened(filmed(duffing(step=0.05), 0.01, seed)))


@pytest.mark.parametrize("guess", [20, -3, 0])
def test_a_poor_first_guess_converges(guess):
    truth = bond(duration=600)
    model = stochlag.discover(filmed(truth, 0.002), library={"extra": [MORSE], "parameters": {"a": guess}})
    assert_recovers(truth, model)


def test_a_users_term_that_the_data_do_not_need_is_left_out_with_a_warning():
    truth = oscillator("k*x**2/2", {"k": 40})
    model = stochlag.discover(filmed(truth, 0.002), library={"extra": ["exp(a*x)"], "parameters": {"a": 5}})
    assert_recovers(truth, model, warnings=["parameters_not_used"])


def test_a_kept_term_whose_parameter_the_data_cannot_tell_says_so():
    library = {"keep": ["x**2", "cos(a*x)"], "parameters": {"a": 30}}
    model = stochlag.discover(filmed(oscillator("20*x**2", {}, duration=100), 0.002), library=library)
    assert "parameters_not_converged" in codes(model)


def test_a_mode_has_the_error_that_drawing_the_parameters_gives():
    """The depth and the width of a bond trade off, so its frequency is known far better than either."""
    model = stochlag.discover(filmed(bond(), 0.002), library={"extra": [MORSE], "parameters": {"a": 1}})
    values = [term.coefficient for term in model.terms] + [model.parameters["a"].value]
    draws = np.random.default_rng(0).multivariate_normal(values, np.array(model.covariance) / 100, 2000)
    depth = [term.formula is not None for term in model.terms].index(True)
    frequencies = np.sqrt(-2 * draws[:, depth]) * draws[:, -1] / (2 * np.pi)
    assert model.modes[0].frequency_error == pytest.approx(10 * frequencies.std(), rel=0.06)
    assert modes(with_values(model, draws[0]))[0].frequency == pytest.approx(frequencies[0])


@pytest.mark.parametrize(
    ("library", "words"),
    [
        ({"extra": ["exp(a*x)"]}, "unknown name 'a'"),
        ({"extra": ["x**6"], "parameters": {"a": 1}}, "no term holds a"),
        ({"extra": ["a*x**6"], "parameters": {"a": 1}}, "gets a coefficient anyway"),
        ({"extra": ["exp(x)"], "parameters": {"x": 1}}, "is in use"),
        ({"extra": ["a**x"], "parameters": {"a": 1}}, "a power must be"),
        ({"extra": ["x*2**(a + 9e9)"], "parameters": {"a": 1}}, "a power must be"),
    ],
)
def test_a_wrong_parameter_gets_one_line(library, words):
    with pytest.raises(StochlagError, match=words):
        stochlag.discover(filmed(duffing(duration=20)), library=library)


@pytest.mark.slow
def test_the_orbit_example_conserves_its_angular_momentum_about_the_sun():
    model = runpy.run_path(EXAMPLES / "orbit.py")["model"]
    x0, y0 = (model.parameters[name] for name in ("x_centre", "y_centre"))
    assert list(model.parameters) == ["x_centre", "y_centre"]  # the exponent is exactly −1
    assert abs(x0.value - 3) < 4 * x0.std_error
    assert abs(y0.value + 2) < 4 * y0.std_error
    x, y, u, v = map(symbol, ["x", "y", "x_t", "y_t"])
    (law,) = (law for law in model.details["conserved"] if law["kind"] == "rotation")
    difference = parse(law["quantity"], ["x", "y", "x_t", "y_t"]) - ((x - 3) * v - (y + 2) * u)
    assert max(map(abs, sp.Poly(difference, x, y, u, v).coeffs())) < 0.01


@pytest.mark.exhaustive
@pytest.mark.parametrize("exponent", [-1, -0.6])
def test_an_orbit_with_velocities_is_neither_a_polynomial_nor_a_mode(exponent):
    potential = f"-mu*(x**2 + y**2)**({exponent}/2)/{-exponent}"
    truth = in_a_plane(potential, {"mu": 1, "s": 0.002}, duration=150, step=0.1, start={"x": 1, "y_t": 1.2})
    model = stochlag.discover(dataset(truth) if exponent == -1 else filmed(truth, 1e-4))
    assert len(model.terms) == 5
    assert not model.warnings
    if exponent == -1:
        assert_recovers(truth, model)
    else:
        assert abs(model.parameters["exponent"].value - exponent) < 4 * model.parameters["exponent"].std_error


@pytest.mark.slow
def test_a_law_is_evident_even_where_a_polynomial_is_still_worth_a_fit():
    settings = Settings.of()
    recording = read(filmed(spring_pendulum(), 5e-4), settings)
    problem = discovery.pose(recording, settings)
    assert not all(promising_laws(problem, recording))  # the plain terms come close
    assert "rest_length" in [parameter.name for parameter in evident_law(problem, recording).parameters]


@pytest.mark.slow
def test_a_mass_on_a_spring_filmed_as_x_and_y():
    assert_recovers(spring_pendulum(), stochlag.discover(filmed(spring_pendulum(), 5e-4)))


@pytest.mark.slow
def test_a_stiff_stop_is_a_law_and_no_impact():
    truth = oscillator(STOP, {"k": 40, "j": 2000, "d": 0.15}, step=0.005, duration=150)
    assert_recovers(truth, stochlag.discover(filmed(truth, 5e-4)))


@pytest.mark.slow
def test_an_even_power_of_the_distance_stays_a_polynomial():
    truth = in_a_plane("2*(x**2 + y**2) + (x**2 + y**2)**2", {"c": 0.3, "s": 1}, dissipation=DAMPERS, step=0.04)
    model = stochlag.discover(filmed(truth, 0.002))
    assert model.lagrangian.is_polynomial()


@pytest.mark.slow
def test_a_stop_behind_a_sensor_that_lags_keeps_the_warnings_about_blocks(monkeypatch):
    monkeypatch.setattr(search, "unmended", lambda *_: [doubts.near_miss(KINDS["hum"])])
    truth = oscillator(STOP, {"k": 40, "j": 120, "d": 0.1}, step=0.002, duration=600)
    x = dataset(truth)["x"][0]
    lagging = signal.lfilter(*signal.bilinear([1], [0.04, 1], 500), x)[::10]
    noise = 5e-4 * np.random.default_rng(0).standard_normal(len(lagging))
    model = stochlag.discover({"t": x["time"].values[::10], "x": lagging + noise})
    assert_recovers(truth, model, {"ambiguous_block"})
    assert kinds(model) == {"lag"}


def test_a_central_law_is_not_taken_apart_into_one_sided_forces():
    """After a fit that failed the search tries each equation alone, and a law's sides are no candidates."""
    settings = Settings.of({"library": {"extra": ["sqrt((x - a)**2 + y**2)"], "parameters": {"a": 5}}})
    truth = in_a_plane("2*x**2 + 5*y**2", {"c": 0.3, "s": 1}, dissipation=DAMPERS, duration=100)
    recording = read(filmed(truth, 0.002), settings)
    problem = discovery.pose(recording, settings)
    found = fit_initial_lagrangian(problem, problem.statistics(recording))
    failed = replace(found.fit, misfit=np.inf)
    assert search_other_couplings(found.search, failed, found.equations, found.origin)[1] is failed
