"""A model beside the truth. It is judged by what its forces do at the states that were visited, not by its terms.

Each quantity may be off by a share of its size, which is what a user would not mind, plus a multiple of the standard
error that chance gives it in a record of that length.
"""

from enum import StrEnum

import numpy as np

from benchmarks.experiments import chance
from benchmarks.experiments.drawing import mean_frequencies
from benchmarks.experiments.predictions import Prediction, shapes_of

SHARES = {"restoring force": 0.03, "frequency": 0.01, "friction": 0.15, "noise": 0.1, "measured force": 0.05}
# Chance passes four standard errors once in 16,000 for one number, and once in 900 for a force of three terms.
STANDARD_ERRORS = 4


class Outcome(StrEnum):
    RIGHT = "right"
    RIGHT_BUT_DOUBTED = "right but doubted"
    WRONG_AND_DOUBTED = "wrong and doubted"
    WRONG_AND_SILENT = "wrong and silent"
    REFUSED = "refused"


def outcome_of(faults, doubted):
    """Return the `Outcome` of a model that has these faults."""
    if faults:
        return Outcome.WRONG_AND_DOUBTED if doubted else Outcome.WRONG_AND_SILENT
    return Outcome.RIGHT_BUT_DOUBTED if doubted else Outcome.RIGHT


@np.errstate(all="ignore")
def faults_of(model, experiment):
    """Return a phrase for each way in which the model is wrong about the experiment. A right model has none."""
    truth, size = experiment.truth, len(experiment.coordinates)
    if len(model.coordinates) != size or np.linalg.matrix_rank(shapes_of(model, experiment)) < size:
        return [f"the coordinates {', '.join(model.coordinates)} do not stand for {', '.join(experiment.coordinates)}"]
    if model.states:
        return ["it has a hidden state that is not there"]

    prediction = Prediction(model, experiment)
    if not np.isfinite(prediction.acceleration(truth.x, truth.v)).all():
        return ["the acceleration is not finite at a state that was visited"]
    faults = list(_of_the_restoring_force(prediction, truth))
    if size == 1:
        faults += _of_the_friction(prediction, truth)
    else:
        faults += _of_the_modes(prediction, truth)
    return [*faults, *_of_the_noise(prediction, truth), *_of_the_measured_force(prediction, truth)]


def _judged(name, kind, error, standard_error):
    """Yield a phrase if the error is beyond its tolerance. Both errors are shares of the true size."""
    tolerance = SHARES[kind] + STANDARD_ERRORS * standard_error
    if not abs(error) <= tolerance:
        yield f"{name} is off by {100 * error:.3g} % (allowed: {100 * tolerance:.3g} %)"


def _rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def _parts(dynamics, truth):
    """Return the restoring acceleration, which stays when the motion is reversed, and the friction's, which turns."""
    forwards, backwards = dynamics.acceleration(truth.x, truth.v), dynamics.acceleration(truth.x, -truth.v)
    return (forwards + backwards) / 2, (forwards - backwards) / 2


def _true_strengths(truth):
    """Return the frequency at which each mass swings, and the strength of its random acceleration there."""
    omega = mean_frequencies(truth.system, truth.x, truth.v)
    return omega, truth.excitation.strength_at(omega) / truth.system.masses


def _random_share(v, truth):
    return chance.random_share(v, truth.times, truth.excitation.drive_frequency)


def _of_the_restoring_force(prediction, truth):
    """Yield a fault for each mass whose restoring force is wrong, in the root mean square."""
    found, true = _parts(prediction, truth)[0], _parts(truth.system, truth)[0]
    errors = _rms(found - true) / _rms(true)
    by_chance = chance.of_a_force(_true_strengths(truth)[1], truth.duration) / _random_share(truth.v, truth)
    for k, (error, standard_error) in enumerate(zip(errors, by_chance / _rms(true), strict=True)):
        yield from _judged(f"the restoring force on mass {k + 1}", "restoring force", error, standard_error)


def _of_the_friction(prediction, truth):
    """Yield a fault if the friction's mean power on one mass is wrong: in the whole record, or in a third of it.

    The thirds are taken by the energy. They tell the laws of friction apart, since any law can match the whole.
    """
    (restoring, true), found = _parts(truth.system, truth), _parts(prediction, truth)[1]
    x, v = truth.x[:, 0], truth.v[:, 0]
    # E = v²/2 − ∫ a dx, integrated through the visited positions from left to right
    ranks, potential = np.argsort(x), np.zeros(len(x))
    potential[ranks] = -np.cumsum(restoring[ranks, 0] * np.gradient(x[ranks]))
    by_energy = np.argsort(v**2 / 2 + potential)
    groups = [by_energy, *np.array_split(by_energy, 3)]

    strength, share = _true_strengths(truth)[1][0], _random_share(truth.v, truth)[0]
    for name, group in zip(("all", "small", "middling", "large"), groups, strict=True):
        # Van der Pol's friction gives and takes power, so the size is that of both together.
        size = np.abs(true[group, 0] * v[group]).mean()
        error = np.mean((true - found)[group, 0] * v[group])
        # The power of a damper is c ⟨v²⟩.
        speed = _rms(v[group])
        noise = truth.readings.noise * _rms(v) / speed
        duration = len(group) * truth.interval
        by_chance = speed**2 * chance.of_a_damper(strength, duration, share * speed, noise, len(group))
        yield from _judged(f"the friction's power in {name} swings", "friction", error / size, by_chance / size)


def _equivalent_modes(dynamics, truth):
    """Return (ω, ζ) of each mode of the linear system that comes nearest to the `dynamics` at the visited states."""
    restoring, friction = _parts(dynamics, truth)
    # x_tt ≈ A (x − ⟨x⟩) + B v, by least squares
    by_position = np.linalg.lstsq(truth.x - truth.x.mean(axis=0), restoring)[0].T
    by_velocity = np.linalg.lstsq(truth.v, friction)[0].T
    size = len(by_position)
    poles = np.linalg.eigvals(np.block([[np.zeros((size, size)), np.eye(size)], [by_position, by_velocity]]))
    return sorted((abs(pole), -pole.real / abs(pole)) for pole in poles if pole.imag > 0)


def _of_the_modes(prediction, truth):
    """Yield a fault for each wrong frequency and each wrong damping among a chain's modes."""
    system = truth.system
    modes, true_modes = _equivalent_modes(prediction, truth), _equivalent_modes(system, truth)
    if len(modes) != len(true_modes):
        yield f"there are {len(modes)} modes in place of {len(true_modes)}"
        return

    # A mode of the shape φ has the velocity φᵀ M v, and feels the force φᵀ f.
    shapes = system.linear_modes()[1]
    velocities = truth.v * system.masses @ shapes
    speeds = _rms(velocities) * _random_share(velocities, truth)
    for k, ((omega, ratio), (true_omega, true_ratio)) in enumerate(zip(modes, true_modes, strict=True)):
        strength = np.linalg.norm(shapes[:, k] * truth.excitation.strength_at(true_omega))
        noise = truth.readings.noise * np.linalg.norm(_rms(velocities)) / speeds[k]
        by_chance = chance.of_a_damper(strength, truth.duration, speeds[k], noise, len(truth.times))
        error = omega / true_omega - 1
        yield from _judged(f"the frequency of mode {k + 1}", "frequency", error, by_chance / 2 / true_omega)

        # c = 2 ζ ω. Van der Pol's friction can cancel it, so its size is at least that of the dampers.
        damper, true_damper = 2 * ratio * omega, 2 * true_ratio * true_omega
        size = max(abs(true_damper), system.dampers @ shapes[:, k] ** 2)
        yield from _judged(f"the damping of mode {k + 1}", "friction", (damper - true_damper) / size, by_chance / size)


def _of_the_noise(prediction, truth):
    """Yield a fault for each mass whose random force has a wrong strength, at the frequency at which it swings."""
    omega, true = _true_strengths(truth)
    ratios = prediction.strength_at(omega) / true
    if truth.system.is_linear and truth.measured is None and truth.readings.values[0].size == 1:
        # Here a lag and a coloured force give the same readings, so only their product can be judged.
        ratios = ratios * prediction.gain_of(("lag",), omega) * np.hypot(1, omega * truth.readings.lag)

    by_chance = chance.of_the_strength(true, truth.duration, _rms(truth.v), truth.readings.noise, truth.interval, omega)
    for k, (ratio, standard_error) in enumerate(zip(ratios, by_chance, strict=True)):
        # A force that cannot be told from none has no strength to be judged.
        if STANDARD_ERRORS * standard_error < 1:
            yield from _judged(f"the random force on mass {k + 1}", "noise", ratio - 1, standard_error)


def _of_the_measured_force(prediction, truth):
    """Yield a fault if the acceleration that a recorded force gives to the first mass is wrong."""
    if truth.measured is None:
        return
    forced = prediction.acceleration(truth.x, truth.v, truth.measured, np.gradient(truth.measured, truth.times))
    found = (forced - prediction.acceleration(truth.x, truth.v))[:, 0]
    size = _rms(truth.measured)
    by_chance = chance.of_a_force(truth.excitation.strength[0], truth.duration)
    error = _rms(found - truth.measured)
    yield from _judged("the measured force's effect", "measured force", error / size, by_chance / size)
