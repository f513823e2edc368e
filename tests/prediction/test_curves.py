"""A model's curves, each against a closed form or an independent integration."""

from dataclasses import replace

import numpy as np
import pytest
import simulated
from scipy.integrate import solve_ivp
from scipy.special import ellipk

from stochlag import Model, StochlagError
from stochlag.mechanics.instruments import BlockRecord, Mixture
from stochlag.mechanics.model import with_values
from stochlag.prediction.curves.backbone import limit_cycles

TURN = 2 * np.pi
HERTZ = np.array([0.05, 0.3, 0.32, 1.0, 7.0])
S = 1j * TURN * HERTZ


def model_of(lagrangian, dissipation=None, forcing=None, coordinates="x", reach=1.0, **changes):
    more = {"dissipation": dissipation} if dissipation else {}
    if forcing:
        more |= {"forcing": {coordinates[0]: forcing}, "inputs": {"u": "sin(t)"}}
    model = simulated.system(lagrangian, dict.fromkeys(coordinates, "1"), {}, **more).model
    data = {"range": {name: [-reach, reach] for name in coordinates}, "units": {"time": "s"}}
    return Model._of(replace(model, details={"data": data}, **changes))


def oscillator(forcing="3*u", **changes):
    return model_of("x_t**2/2 - 4*x**2/2", "0.2*x_t**2/2", forcing, **changes)


def two_masses(more=""):
    return model_of(f"a_t**2/2 + b_t**2 - 2*a**2 - 3*(b - a)**2/2 {more}", "0.1*a_t**2/2", coordinates="ab")


def response_of(system):
    return np.array([system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B) + system.D for s in S])


@pytest.mark.parametrize(("channel", "order"), [("x", 0), ("x_t", 1), ("x_tt", 2)])
def test_a_linear_oscillator_has_its_textbook_response_at_each_kind_of_sensor(channel, order):
    model = oscillator(channels=(channel,))
    exact = 3 * S**order / (S**2 + 0.2 * S + 4)
    response = model.frequency_response(HERTZ)
    assert response.dims == ("input", "channel", "frequency")
    np.testing.assert_allclose(response.sel(input="u", channel=channel), exact, rtol=1e-12)
    np.testing.assert_allclose(response_of(model.state_space())[:, 0, 0], exact, rtol=1e-10)


def test_a_sensors_lag_and_gain_and_an_inputs_rate_are_in_both_forms_of_the_response():
    blocks = BlockRecord("lag", "x_t", {"time": 0.3}), BlockRecord("gain", "x_t", {"value": -2.0})
    model = oscillator("4*u + 0.2*u_t", channels=("x", "x_t"), blocks=blocks)
    moved = (4 + 0.2 * S) / (S**2 + 0.2 * S + 4)
    exact = np.array([moved, -2 * S * moved / (1 + 0.3 * S)])
    np.testing.assert_allclose(model.frequency_response(HERTZ)[0], exact, rtol=1e-12)
    np.testing.assert_allclose(response_of(model.state_space())[..., 0].T, exact, rtol=1e-10)


def test_a_delay_turns_the_phase():
    late = oscillator(blocks=(BlockRecord("delay", "u", {"time": 0.1}),))
    ratio = late.frequency_response(HERTZ) / oscillator().frequency_response(HERTZ)
    np.testing.assert_allclose(ratio[0, 0], np.exp(-0.1 * S))


def test_without_an_input_each_coordinate_gets_a_unit_force():
    exact = np.linalg.inv([[[s**2 + 0.1 * s + 7, -3], [-3, 2 * s**2 + 3]] for s in S])
    response = two_masses().frequency_response(HERTZ)
    assert list(response["input"]) == ["a", "b"]
    np.testing.assert_allclose(response.T, exact, rtol=1e-10)
    np.testing.assert_allclose(response_of(two_masses().state_space()), exact, rtol=1e-10)


def test_a_channel_that_mixes_modes_reads_their_sum():
    model = model_of("a_t**2/2 + b_t**2/2 - a**2/2 - 9*b**2/2", "0.1*a_t**2/2", "2*u", "ab")
    model = replace(model, channels=("y_tt",), mixtures=(Mixture.named("y_tt", {"a_tt": 0.5, "a_t": 0.1, "b_tt": 1}),))
    exact = 2 * (0.5 * S**2 + 0.1 * S) / (S**2 + 0.1 * S + 1)
    np.testing.assert_allclose(model.frequency_response(HERTZ)[0, 0], exact, rtol=1e-12)
    curve = model.forced_response(1.0, band=(0.1, 0.2))
    np.testing.assert_allclose(curve["amplitude"], abs(model.frequency_response(curve["frequency"])[0, 0]), rtol=1e-6)


def test_the_default_frequencies_reach_the_top_of_a_sharp_peak():
    model = model_of("x_t**2/2 - x**2/2", "2e-4*x_t**2/2")
    assert abs(model.frequency_response()).max() == pytest.approx(1 / 2e-4, rel=1e-3)


def test_the_pendulums_backbone_is_its_elliptic_period():
    amplitudes = np.array([2.9, 0.01, 0.5, 1.5, 2.5])
    curve = model_of("x_t**2/2 + 9*cos(x)", angles=("x",)).backbone(amplitudes)
    np.testing.assert_array_equal(curve["amplitude"], amplitudes)
    np.testing.assert_allclose(1 / curve["frequency"], 4 / 3 * ellipk(np.sin(amplitudes / 2) ** 2), rtol=2e-6)
    np.testing.assert_allclose(curve["damping_ratio"], 0, atol=1e-8)


def test_a_swing_over_the_top_is_not_a_number():
    curve = model_of("x_t**2/2 - x**2/2 + x**4/4").backbone([0.9, 1.2])
    assert curve["frequency"].isna().tolist() == [False, True]


def test_each_friction_has_its_equivalent_damping_ratio():
    """A viscous one of the same loss in a cycle has c + 8 d A ω / 3π + 4 F / (π A ω)."""
    model = model_of("x_t**2/2 - 4*x**2/2", "0.02*x_t**2/2 + 0.01*Abs(x_t)**3/3 + 0.005*Abs(x_t)")
    speeds = 2 * np.array([0.1, 0.5, 2.0])
    equivalent = 0.02 + 8 * 0.01 * speeds / (3 * np.pi) + 4 * 0.005 / (np.pi * speeds)
    np.testing.assert_allclose(model.backbone(speeds / 2)["damping_ratio"], equivalent / 4, rtol=2e-3)


@pytest.mark.parametrize("number", [0, 1])
def test_a_backbone_begins_at_its_mode(number):
    model = two_masses("- a**4")
    mode, (first, last) = model.modes[number], model.backbone([1e-4, 0.5], number).itertuples()
    assert (first.frequency, first.damping_ratio) == pytest.approx((mode.frequency, mode.damping_ratio), rel=1e-3)
    assert last.frequency > 1.005 * first.frequency


def test_the_backbones_errors_are_the_scatter_over_drawn_coefficients():
    model = model_of("x_t**2/2 + 0.1*x**2*x_t**2 - 2*x**2 - x**4", "0.1*x_t**2/2 + 0.05*x**2*x_t**2")
    errors = [0.0 if term.coefficient == 0.5 else 0.02 * abs(term.coefficient) for term in model.terms]
    model = replace(model, terms=tuple(replace(t, std_error=e) for t, e in zip(model.terms, errors, strict=True)))
    values, columns = np.array([term.coefficient for term in model.terms]), ["frequency", "damping_ratio"]
    curve = model.backbone([1.0])
    shifts = [with_values(model, values + step).backbone([1.0])[columns] - curve[columns] for step in np.diag(errors)]
    expected = np.linalg.norm(shifts, axis=0)
    np.testing.assert_allclose(curve[["frequency_error", "damping_ratio_error"]], expected, rtol=0.03)


def test_a_linear_forced_response_is_the_frequency_response():
    model = oscillator()
    curve = model.forced_response(0.5)
    exact = 0.5 * model.frequency_response(curve["frequency"])[0, 0].to_numpy()
    np.testing.assert_allclose(curve["amplitude"] * np.exp(1j * curve["phase"]), exact, rtol=1e-6)
    assert curve["stable"].all() and curve["frequency"].is_monotonic_increasing
    assert curve["amplitude"].max() == pytest.approx(0.5 * 3 / 0.4, rel=0.01)


@pytest.fixture(scope="module")
def duffings_curve():
    return model_of("x_t**2/2 - x**2/2 - 0.1*x**4/4", "0.04*x_t**2/2", "u").forced_response(0.1, band=(0.12, 0.22))


def test_duffings_curve_folds_where_its_amplitude_equation_says(duffings_curve):
    """With one harmonic, ((1 − ω² + ¾ α A²)² + c² ω²) A² = F². Between the folds that has three roots."""
    omegas = np.linspace(1, 1.3, 3001)
    cubics = [[0.075**2, 0.15 * (1 - w**2), (1 - w**2) ** 2 + (0.04 * w) ** 2, -0.01] for w in omegas]
    has_three = [np.isreal(np.roots(cubic)).all() for cubic in cubics]
    unstable = duffings_curve[~duffings_curve["stable"]]
    folds = TURN * unstable["frequency"].agg(["min", "max"])
    np.testing.assert_allclose(folds, omegas[has_three][[0, -1]], rtol=3e-3)
    falls = duffings_curve["frequency"].diff() < 0
    assert (falls != ~duffings_curve["stable"]).sum() <= 2  # the part that runs backwards is the unstable one
    assert (np.diff(duffings_curve["phase"]) < 0).all()


def test_an_integration_settles_on_either_stable_branch(duffings_curve):
    omega, stable = 1.12, duffings_curve[duffings_curve["stable"]]
    upper = stable["phase"] > -np.pi / 2 - 0.1
    for branch, start in ((stable[upper], [1.6, 0.9]), (stable[~upper], [-0.4, 0.0])):
        path = solve_ivp(
            lambda t, y: [y[1], 0.1 * np.cos(omega * t) - y[0] - 0.1 * y[0] ** 3 - 0.04 * y[1]],
            (0, 600),
            start,
            "DOP853",
            np.linspace(590, 600, 2000),
            rtol=1e-8,
        )
        expected = np.interp(omega / TURN, branch["frequency"], branch["amplitude"])
        assert np.ptp(path.y[0]) / 2 == pytest.approx(expected, rel=2e-3)


def test_the_default_push_overcomes_a_dry_friction_and_reaches_the_datas_range():
    curve = model_of("x_t**2/2 - x**2/2", "0.01*Abs(x_t) + 0.01*x_t**2", "u", reach=2).forced_response()
    assert curve["amplitude"].max() == pytest.approx(2, rel=0.1)


def test_a_resonance_with_no_friction_is_followed_from_both_ends():
    curve = model_of("x_t**2/2 - x**2/2", forcing="u").forced_response(1.0)
    assert curve["frequency"].iloc[[0, -1]].tolist() == pytest.approx([0.5 / TURN, 2 / TURN])


@pytest.mark.parametrize(("mu", "period", "amplitude"), [(0.1, TURN * (1 + 0.01 / 16), 2.0001), (1, 6.66329, 2.00862)])
def test_van_der_pols_cycle(mu, period, amplitude):
    model = model_of("x_t**2/2 - x**2/2", f"{mu}*(x**2 - 1)*x_t**2/2")
    (cycle,) = limit_cycles(model)
    assert (cycle.period, cycle.amplitude) == pytest.approx((period, amplitude), rel=1e-5)
    assert f"a limit cycle with a period of {period:.4g} s, in which x has an amplitude of 2" in repr(model)
    assert model.equilibria()["stability"].tolist() == ["unstable"]


def test_a_damped_oscillator_has_no_limit_cycle():
    assert "limit cycle" not in repr(oscillator())


def test_a_double_well_has_two_floors_and_a_hilltop():
    found = model_of("x_t**2/2 + x**2 - x**4/4", "0.2*x_t**2/2").equilibria()
    np.testing.assert_allclose(found["x"], [-(2**0.5), 0, 2**0.5], atol=1e-8)
    assert found["stability"].tolist() == ["stable", "unstable", "stable"]
    np.testing.assert_allclose(found["eigenvalues"][0], -0.1 + np.array([1j, -1j]) * 3.99**0.5)
    np.testing.assert_allclose(found["eigenvalues"][1], -0.1 + np.array([1, -1]) * 2.01**0.5)


def test_a_pendulum_has_one_equilibrium_below_and_one_above():
    found = model_of("x_t**2/2 + cos(x)", angles=("x",)).equilibria()
    np.testing.assert_allclose(found["x"], [0, np.pi], atol=1e-8)
    assert found["stability"].tolist() == ["neutral", "unstable"]


def test_a_dry_friction_holds_a_mass_that_a_negative_viscous_one_would_drive_away():
    model = model_of("x_t**2/2 - x**2/2", "0.01*Abs(x_t) - 0.001*x_t**2")
    assert model.equilibria()["stability"].tolist() == ["stable"]


def test_a_free_pair_has_one_equilibrium_and_not_one_for_each_place():
    model = model_of("a_t**2/2 + b_t**2/2 - (a - b)**2/2 - (a - b)**4", coordinates="ab")
    assert len(model.equilibria()) == 1


def test_a_slow_motion_is_printed_by_its_period():
    printout = repr(model_of(f"x_t**2/2 - {(TURN / (433 * 86_400)) ** 2}*x**2/2"))
    assert "a period of 433 days" in printout and "Hz" not in printout


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda model: model.frequency_response("high"), "hertz: give a finite number"),
        (lambda model: model.backbone([1, -1]), "amplitudes: -1 is not above zero"),
        (lambda model: model.backbone(mode=1), "count them from 0 to 0"),
        (lambda model: model.forced_response([1, 2]), "size: give one number"),
        (lambda model: model.forced_response(1, band=(2, 1)), "the lower first"),
        (lambda model: model.forced_response(push="v"), "choose from u"),
        (lambda model: model.forced_response(signal="y"), "choose from x"),
    ],
)
def test_a_wrong_argument_is_named(ask, words):
    with pytest.raises(StochlagError, match=words):
        ask(oscillator())


@pytest.mark.parametrize("curve", ["frequency_response", "state_space", "backbone", "forced_response", "equilibria"])
def test_a_field_has_no_such_curve(curve):
    with pytest.raises(StochlagError, match="a field has no"):
        getattr(Model._of(simulated.string().model), curve)()
