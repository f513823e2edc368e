"""Hysteresis, dry friction and a pump, against their closed forms."""

import re

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special
from simulated import dataset, system

from stochlag import StochlagError
from stochlag.mechanics.derived.floquet import pumps
from stochlag.mechanics.derived.hysteresis import elements
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.derived.noether import conserved
from stochlag.mechanics.formula import symbol
from stochlag.prediction.curves.backbone import backbone
from stochlag.prediction.functions import drift_and_noise
from stochlag.reporting.text.equations import formula_of
from stochlag.reporting.text.memory import pumping_lines

ELEMENT = "x_t - beta*Abs(x_t)*z - gamma*x_t*Abs(z)"


def joint(k=4.0, kz=5.0, beta=2.0, gamma=0.0, **more):
    values = {"k": k, "kz": kz, "beta": beta, "gamma": gamma}
    return system("x_t**2/2 - k*x**2/2 - kz*z**2/2", {"x": "0"}, values, **{"states": {"z": ELEMENT}} | more)


def slider(sliding=0.3, **more):
    return system("x_t**2/2 - 2*x**2", {"x": "0"}, {"F": sliding}, dissipation="F*Abs(x_t)", step=0.01, **more)


def mathieu(depth, ratio, omega, phase=0.0):
    """x_tt + 2 ζ x_t + (1 + depth · cos(Ω t + φ)) x = 0."""
    values = {"h": depth, "zeta": ratio, "W": omega, "phi": phase}
    return system("x_t**2/2 - (1 + h*cos(W*t + phi))*x**2/2", {"x": "0"}, values, dissipation="zeta*x_t**2")


def dahl_loss(kz, beta, amplitude):
    """Of one steady cycle: ∮ kz z dx."""
    return 4 * kz / beta * (amplitude - np.tanh(beta * amplitude) / beta)


@pytest.mark.parametrize("amplitude", [0.2, 0.5, 2.0])
def test_the_damping_of_a_weak_element_is_its_loss_in_a_cycle(amplitude):
    k, kz, beta = 4.0, 0.02, 2.0
    ratio = backbone(joint(k, kz, beta).model, [amplitude])["damping_ratio"][0]
    assert ratio == pytest.approx(dahl_loss(kz, beta, amplitude) / (2 * np.pi * k * amplitude**2), rel=0.02)


def test_the_backbone_softens_from_stuck_to_slipping_and_its_damping_has_a_peak():
    curve = backbone(joint().model, np.geomspace(0.002, 20, 30))
    assert 2 * np.pi * curve["frequency"].iloc[[0, -1]].to_numpy() == pytest.approx([3, 2], rel=0.01)
    ratios = curve["damping_ratio"]
    assert ratios.max() > 3 * max(ratios.iloc[0], ratios.iloc[-1])


def test_small_motions_have_the_element_stuck():
    (mode,) = modes(joint(dissipation="0.15*x_t**2").model)
    assert (2 * np.pi * mode.frequency, mode.damping_ratio) == pytest.approx((3, 0.05))


def test_an_element_between_two_masses_pulls_on_both():
    lagrangian = "x_t**2/2 + y_t**2 - x**2 - y**2 - 3*z**2/2"
    model = system(lagrangian, {"x": "0", "y": "0"}, {}, states={"z": "x_t - y_t - Abs(x_t - y_t)*z"}).model
    assert [float(force.coeff(symbol("z"))) for force in model.force] == [-3, 3]


def test_an_elements_stiffness_and_slip_force():
    (element,) = elements(joint(kz=5, beta=1.5, gamma=0.5).model)
    assert (element.stiffness[0], element.slip_force[0]) == pytest.approx((5, 2.5))
    (dashpot,) = elements(joint(states={"z": "x_t - 2*z"}).model)
    assert dashpot.slip_force is None


@pytest.mark.parametrize("truth", [joint(gamma=0.7), mathieu(0.3, 0.02, 2.0, 0.4)], ids=["hysteresis", "pump"])
def test_the_energy_changes_by_its_flows(truth):
    model = truth.model
    (energy,) = conserved(model)
    flows = {name: formula_of(energy.get(name, "0"), model) for name in ("pumping", "hysteresis", "friction")}
    variables = list(map(symbol, ["t", "x", "x_t", *model.states]))
    power = sp.lambdify(variables, flows["pumping"] - flows["hysteresis"] - flows["friction"])
    stored = sp.lambdify(variables, formula_of(energy["quantity"], model))

    drift, _ = drift_and_noise(model, {})
    time = np.linspace(0, 6, 6001)
    path = integrate.odeint(drift, np.eye(len(variables) - 1)[0], time, tfirst=True, rtol=1e-9).T
    change = stored(time, *path) - stored(0, *path[:, 0])
    assert np.ptp(change) > 0.05
    assert integrate.cumulative_trapezoid(power(time, *path), time, initial=0) == pytest.approx(change, abs=1e-4)


def test_the_simulator_follows_an_element_as_scipy_does():
    truth = joint(gamma=0.7, start={"x": 1}, duration=6)
    run = dataset(truth)

    def rates(y, _):
        x, v, z = y
        return v, -4 * x - 5 * z, v - 2 * abs(v) * z - 0.7 * v * abs(z)

    exact = integrate.odeint(rates, [1, 0, 0], run["time"].values, rtol=1e-10)
    assert run["x"].values[0] == pytest.approx(exact[:, 0], abs=1e-3)


def test_dry_friction_decays_along_a_straight_line_and_ends_at_rest():
    x = dataset(slider(start={"x": 1}, duration=16))["x"].values[0]
    turns = x[np.round(np.arange(8) * np.pi / 2 / 0.01).astype(int)]  # each half period
    assert np.abs(turns[:7]) == pytest.approx(1 - 2 * 0.3 / 4 * np.arange(7), abs=2e-3)
    assert np.ptp(x[-300:]) < 1e-9
    assert x[-1] == pytest.approx(2 * 0.3 / 4 - 0.1, abs=2e-3)


@pytest.mark.parametrize("ratio", [1.0, 1.5])
def test_a_body_breaks_away_at_the_static_force(ratio):
    run = dataset(slider(inputs={"u": "0.1*t"}, forcing={"x": "u"}, blocks={"sticking": ratio}, duration=8))
    moves = run["time"].values[np.abs(run["x"].values[0]) > 1e-8]
    assert 0.1 * moves[0] == pytest.approx(ratio * 0.3, abs=0.003)


@pytest.mark.parametrize("ratio", [0.002, 0.02])
def test_the_threshold_at_twice_the_frequency_is_four_times_the_damping_ratio(ratio):
    (pump,) = pumps(mathieu(0.05, ratio, 2.0, phase=0.7).model)
    assert (pump.depth, pump.phase, pump.frequency) == pytest.approx((0.05, 0.7, 1 / np.pi))
    assert pump.threshold == pytest.approx(4 * ratio, rel=2e-3)


@pytest.mark.parametrize(("omega", "edge"), [(1.9, special.mathieu_a), (2.1, special.mathieu_b)])
def test_without_friction_the_threshold_is_on_mathieus_characteristic_curve(omega, edge):
    """With τ = Ωt/2 the equation is Mathieu's, with a = 4/Ω² and q = a · depth / 2."""
    (pump,) = pumps(mathieu(0.05, 0.0, omega).model)
    a = 4 / omega**2
    assert edge(1, a * pump.threshold / 2) == pytest.approx(a, abs=2e-4)


@pytest.mark.parametrize(
    ("depth", "words"), [(0.04, "0.50? times .* do not grow"), (0.16, "2(.0)? times .* motions grow")]
)
def test_the_printout_says_on_which_side_of_the_threshold_it_is(depth, words):
    assert re.search(words, " ".join(pumping_lines(mathieu(depth, 0.02, 2.0).model)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"states": {"z": "-z"}}, "does not move z"),
        ({"states": {"z": "x_t", "x": "x_t"}}, "in use"),
        ({"states": {"z": "x_t + __import__('os')"}}, "cannot read the formula"),
        ({"lagrangian": "x_t**2/2 - z*x_t"}, "not beside a velocity"),
        ({"lagrangian": "(1 + cos(t)/9)*x_t**2/2 - x**2"}, "not beside a velocity"),
        ({"blocks": {"sticking": 1.2}}, "has no dry friction"),
        ({"blocks": {"sticking": 0.5}, "dissipation": "Abs(x_t)"}, "at least the sliding"),
        ({"blocks": {"pump": 2}}, "formula of t"),
    ],
)
def test_a_system_file_is_refused_with_the_cause(keys, message):
    with pytest.raises(StochlagError, match=message):
        type(joint()).of(joint().model_dump() | keys)
