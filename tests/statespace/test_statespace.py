"""The filter, the smoother and the scores, against the closed forms of linear systems."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm, solve_discrete_lyapunov
from worked import model_of

from stochlag.compute.table import evaluate
from stochlag.estimation.likelihood.innovations.scores import exact_scores, frozen_gain_scores
from stochlag.measurement.arriving_signal import signal_of
from stochlag.measurement.averaging_sensor import AveragingSensor, Window
from stochlag.measurement.block import AddedState, Contribution
from stochlag.measurement.instant_sensor import InstantSensor
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Channel
from stochlag.mechanics.model import Part
from stochlag.simulation.experiment import Experiment
from stochlag.simulation.instruments.recorder import Recorder
from stochlag.statespace import kalman
from stochlag.statespace.assembly import state_space_of
from stochlag.statespace.draws import draw_readings
from stochlag.statespace.filter import run_filter
from stochlag.statespace.layouts import stamp_layout
from stochlag.statespace.observations import Observations
from stochlag.statespace.sensitivities import sources_of
from stochlag.statespace.smoother import smooth_states
from stochlag.statespace.system import Mechanics, StateSpace, placeholder
from stochlag.statespace.tables import DRIFT, LINEARIZATION, READINGS, tables_of

pytestmark = pytest.mark.xdist_group("kalman")

x, v = symbol("x"), symbol("x_t")
k, c, force, sensor = (placeholder(name) for name in ("k", "c", "force", "sensor"))
VALUES = {k: 4.0, c: 0.3, force: 1.5, sensor: 0.01}
A, D = np.array([[0, 1], [-4, -0.3]]), np.diag([0, 1.5])
STEP = 0.05


def oscillator(reader=None, values=VALUES):
    motion = [
        Contribution(Part.LAGRANGIAN, (), v**2 / 2 - k * x**2 / 2),
        Contribution(Part.DISSIPATION, (), c * v**2 / 2),
    ]
    reader = reader or InstantSensor("x", x, sensor)
    return StateSpace.assembled(Mechanics(("x",), (), motion), WhiteForce({"x": force}, {}), [reader], values)


def observations(readings, step=STEP, names=("x", "y")):
    readings = np.reshape(readings, (len(readings), -1))
    names = names[: readings.shape[1]]
    stamps = np.zeros(len(readings), stamp_layout(len(names), len(names), 0))
    stamps["step"][1:], stamps["readings"], stamps["is_sample"] = step, readings, True
    scales = {name + tail: 1.0 for name in names for tail in ("", "_t")}
    return Observations(stamps, scales, (), 2.0, step)


def filtered(state_space, seen):
    return run_filter(tables_of(state_space, seen), seen.stamps)


def at_work(state_space, seen):
    """The filter's record, for calls from Python."""
    tables = tables_of(state_space, seen)
    cells, work = tables.workspace()
    return tables.table, cells, SimpleNamespace(**{name: work[name][0] for name in work.dtype.names})


def exact_step(step, drift=A, diffusion=D):
    """The transition and the noise of a linear system, by Van Loan's exponential."""
    size = len(drift)
    block = expm(step * np.block([[-drift, diffusion], [np.zeros_like(drift), drift.T]]))
    return block[size:, size:].T, block[size:, size:].T @ block[:size, size:]


def joint_covariance(count, first):
    """Of the states at all stamps, over (stamp, state, stamp, state)."""
    transition, noise = exact_step(STEP)
    joint, own = np.zeros((count, 2, count, 2)), first
    for i in range(count):
        between = own
        for j in range(i, count):
            joint[j, :, i], joint[i, :, j] = between, between.T
            between = transition @ between
        own = transition @ own @ transition.T + noise
    return joint


def simulated_readings(state_space, samples, step=STEP, seed=0):
    stand_in = model_of("x_t**2/2 - 2*x**2", {"x": "1"})
    experiment = Experiment(stand_in, step, samples, np.zeros((2, 1)), assembled=state_space)
    return Recorder(experiment, seed).record(range(1)).readings.signals["x"][0]


@pytest.mark.parametrize("usual", [1.0, 0.7], ids=["the known step", "another step"])
def test_predict_converges_on_the_exact_step_of_a_linear_system(usual):
    mean, covariance, misses = np.array([0.7, -0.4]), np.array([[0.2, 0.05], [0.05, 0.3]]), []
    for step in (0.2, 0.1):
        seen = observations(np.zeros(2), step)
        table, cells, work = at_work(oscillator(), observations(np.zeros(2), usual * step))
        assert work.known_step == usual * step
        work.mean[:2], work.covariance[:2, :2] = mean, covariance
        kalman.predict(work, seen.stamps.view(np.recarray)[1], True, table, cells)
        transition, noise = exact_step(step)
        wanted = transition @ covariance @ transition.T + noise
        misses.append([np.abs(work.mean[:2] - transition @ mean).max(), np.abs(work.covariance[:2, :2] - wanted).max()])
    assert np.max(misses[1]) < 2e-5
    assert (np.divide(*misses) > 14).all()  # of fourth order or better


def test_predict_averages_a_cubic_force_over_the_gaussian():
    """⟨x³⟩ = m³ + 3 m P."""
    seen = observations(np.zeros(2), 1e-5)
    table, cells, work = at_work(state_space_of(model_of("x_t**2/2 - x**4/4", {"x": "1"})), seen)
    work.mean[:2], work.covariance[:2, :2] = [0.8, 0], np.diag([0.2, 0.1])
    kalman.predict(work, seen.stamps.view(np.recarray)[1], True, table, cells)
    assert work.mean[1] / 1e-5 == pytest.approx(-(0.8**3 + 3 * 0.8 * 0.2), rel=1e-4)


def test_update_is_the_product_of_two_gaussians():
    mean, covariance, reading = np.array([0.7, -0.4]), np.array([[0.2, 0.05], [0.05, 0.3]]), 0.9
    table, cells, work = at_work(oscillator(), observations(np.zeros(2)))
    work.mean[:2], work.point[:2], work.covariance[:2, :2] = mean, mean, covariance
    evaluate(table, READINGS, cells)
    variance = kalman.innovation_variance(work, 0)
    kalman.update(work, 0, reading - work.readings[0], variance, np.empty_like(work.mean))

    precision = np.linalg.inv(covariance) + np.diag([1 / 0.01, 0])
    assert variance == pytest.approx(0.21)
    assert work.covariance[:2, :2] == pytest.approx(np.linalg.inv(precision))
    assert precision @ work.mean[:2] == pytest.approx(np.linalg.solve(covariance, mean) + np.array([reading / 0.01, 0]))


def test_the_filter_and_the_smoother_match_the_joint_gaussian():
    readings = simulated_readings(oscillator(), 60)
    readings[[20, 21, 40]] = np.nan
    is_read, seen = np.isfinite(readings), observations(readings)
    joint, y = joint_covariance(60, 9 * np.eye(2)), readings[is_read]
    of_readings = joint[is_read, 0][:, is_read, 0] + 0.01 * np.eye(len(y))

    def misfit(count):
        part = of_readings[:count, :count]
        return y[:count] @ np.linalg.solve(part, y[:count]) + np.linalg.slogdet(part)[1]

    # The first two readings only fix the state.
    assert filtered(oscillator(), seen).misfit == pytest.approx(misfit(len(y)) - misfit(2), abs=1e-3)
    assert smooth_states(oscillator(), seen) == pytest.approx(
        joint[..., is_read, 0] @ np.linalg.solve(of_readings, y), abs=1e-4
    )


def test_the_table_matches_sympys_own_derivatives():
    lagrangian = "x_t**2/2 + 0.3*y_t**2 + 0.35*x_t*y_t*cos(x - y) + 12*cos(x) + 4*cos(y) - (x - y)**4"
    model = model_of(lagrangian, {"x": "1 + x**2", "y": "0.5"}, "0.2*x_t**2 + 0.1*y_t**4")
    state = dict(zip(map(symbol, ["x", "y", "x_t", "y_t"]), [0.3, -0.5, 1.1, 0.7], strict=True))
    table, cells, work = at_work(state_space_of(model), observations(np.zeros((2, 2))))
    work.point[:4] = list(state.values())
    evaluate(table, DRIFT, cells)
    evaluate(table, LINEARIZATION, cells)

    def number(matrix):
        return np.array(matrix.xreplace(state), dtype=float)

    drift, inverse_mass = (
        sp.Matrix([*list(state)[2:], *model.acceleration.values()]),
        np.linalg.inv(number(model.mass_matrix)),
    )
    assert work.drift[:4] == pytest.approx(number(drift).ravel())
    assert work.jacobian[:4, :4] == pytest.approx(number(drift.jacobian(list(state))))
    assert work.diffusion[2:4, 2:4] == pytest.approx(inverse_mass @ np.diag([1.09, 0.5]) @ inverse_mass)


@pytest.mark.parametrize(("changes", "slack"), [({force: 1.3, sensor: 0.0105}, 0.01), ({k: 4.4, c: 0.22}, 0.3)])
def test_the_scores_are_the_slopes_of_the_likelihood(changes, slack):
    """Those of the noise are exact. Those of the motion leave out how the gains change."""
    seen, off = observations(simulated_readings(oscillator(), 20_000)), VALUES | changes
    model, one_block = oscillator(values=off), np.zeros(len(seen), dtype=int)
    sources = sources_of(model, list(changes), seen)
    found = frozen_gain_scores(tables_of(model, seen), sources, (1, 2), seen.stamps, one_block)

    def misfit(name, change):
        return filtered(oscillator(values=off | {name: off[name] * (1 + change)}), seen).misfit

    slopes = np.array([(misfit(name, -1e-4) - misfit(name, 1e-4)) / (4e-4 * off[name]) for name in changes])
    errors = np.sqrt(np.diag(found.information[0]))
    assert np.abs(slopes / errors).max() > 3
    assert found.score[0] / errors == pytest.approx(slopes / errors, abs=slack)


def test_drawn_readings_have_the_stationary_variance():
    seen = observations(np.zeros(400_000))
    stamps = draw_readings(
        tables_of(oscillator(), seen), seen.stamps, np.zeros((len(seen), 2)), np.random.default_rng(0)
    )
    assert stamps["readings"].var() == pytest.approx(solve_discrete_lyapunov(*exact_step(STEP))[0, 0] + 0.01, rel=0.06)
    assert_white(filtered(oscillator(), replace(seen, stamps=stamps)))


def assert_white(output):
    z = output.standardized[:, 0]
    assert z.var() == pytest.approx(1, abs=5 * np.sqrt(2 / len(z)))
    assert abs(z[1:] @ z[:-1]) < 4 * np.sqrt(len(z))


def test_means_of_samples_are_white_under_the_averaging_sensor_alone():
    quiet = VALUES | {sensor: 1e-6}
    means = simulated_readings(oscillator(values=quiet), 200_000, STEP / 4).reshape(-1, 8).mean(axis=1)
    seen = observations(means, 2 * STEP)
    seen.stamps["resets"] = True
    averaging = AveragingSensor(Channel("x"), signal_of(Channel("x")), sensor, Window(2 * STEP, 8, STEP / 4))
    assert_white(filtered(oscillator(averaging, quiet), seen))
    assert filtered(oscillator(values=quiet), seen).standardized.var() < 0.9


@dataclass(frozen=True)
class SlowSensor:
    """τ w_t = x − w."""

    lag: float

    def added_states(self):
        return [AddedState("w", resembles="x")]

    def contributions(self):
        yield Contribution(Part.FORCING, ("w",), (x - symbol("w")) / self.lag)
        yield Contribution(Part.READING, ("x",), symbol("w"))
        yield Contribution(Part.SENSOR, ("x",), sp.Float(1e-6))


def test_a_new_block_serves_the_simulator_and_the_filter():
    slow = oscillator(SlowSensor(0.3))
    seen = observations(simulated_readings(slow, 20_000))
    assert_white(filtered(slow, seen))
    assert filtered(oscillator(SlowSensor(0.4)), seen).misfit > filtered(slow, seen).misfit + 100


def test_only_a_linear_model_has_a_known_step():
    seen = observations(np.zeros(2))
    assert at_work(oscillator(), seen)[2].known_step == STEP
    for lagrangian, volatility in [("x_t**2/2 - x**4", "1"), ("x_t**2/2 - x**2", "1 + x**2")]:
        assert np.isnan(at_work(state_space_of(model_of(lagrangian, {"x": volatility})), seen)[2].known_step)


def test_the_known_step_changes_nothing_where_other_steps_come_between():
    readings = simulated_readings(oscillator(), 300)
    uneven = observations(readings)
    uneven.stamps["step"][5::7] *= 2
    model, one_block = oscillator(SlowSensor(0.3)), np.zeros(300, dtype=int)
    sources = sources_of(model, [k, c, force], uneven)
    known, unknown = (
        frozen_gain_scores(tables_of(model, usual), sources, (1, 3), uneven.stamps, one_block)
        for usual in (uneven, observations(readings, 1.1 * STEP))
    )
    assert known.misfit == pytest.approx(unknown.misfit, rel=1e-9)
    assert known.score == pytest.approx(unknown.score, rel=1e-7)


def test_the_scores_of_uncoupled_oscillators_are_those_of_each_alone():
    """Ten states and ten columns take two strips, where one oscillator takes one."""
    names = ["a", "b", "c", "d", "e"]
    readings = np.column_stack([simulated_readings(oscillator(), 200, seed=seed) for seed in range(5)])
    own = {name: {k: placeholder("k", i), force: placeholder("force", i)} for i, name in enumerate(names)}
    motion = []
    for name in names:
        position, velocity = symbol(name), symbol(f"{name}_t")
        motion.append(Contribution(Part.LAGRANGIAN, (), velocity**2 / 2 - own[name][k] * position**2 / 2))
        motion.append(Contribution(Part.DISSIPATION, (), c * velocity**2 / 2))
    values = {own[name][parameter]: VALUES[parameter] for name in names for parameter in (k, force)}
    forces = WhiteForce({name: own[name][force] for name in names}, {})
    sensors = [InstantSensor(name, symbol(name), sensor) for name in names]
    row = StateSpace.assembled(Mechanics(tuple(names), (), motion), forces, sensors, VALUES | values)

    def scores(model, parameters, seen):
        sources, one_block = sources_of(model, parameters, seen), np.zeros(len(seen), dtype=int)
        return frozen_gain_scores(tables_of(model, seen), sources, (1, len(parameters)), seen.stamps, one_block)

    together = scores(row, list(values), observations(readings, names=names))
    alone = [scores(oscillator(), [k, force], observations(column)) for column in readings.T]
    assert together.misfit == pytest.approx(sum(one.misfit for one in alone))
    assert together.score == pytest.approx(np.hstack([one.score for one in alone]))


def test_exact_scores_are_the_slopes_of_the_likelihood_in_each_block():
    seen, nudge = observations(simulated_readings(oscillator(), 600)), 1e-7
    blocks = np.arange(600) // 100 % 2  # each comes back twice
    others = [oscillator(values=VALUES | {name: VALUES[name] + nudge}) for name in (k, force)]
    nudged = [(tables_of(other, seen), nudge) for other in others]
    found = exact_scores(tables_of(oscillator(), seen), nudged, (2, 2), seen.stamps, blocks)

    def misfits(model):
        return np.array([filtered(model, seen).where(blocks == block).misfit for block in range(2)])

    slopes = [(misfits(oscillator()) - misfits(other)) / (2 * nudge) for other in others]
    assert found.score == pytest.approx(np.transpose(slopes), rel=1e-3)
