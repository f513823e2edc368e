"""Small records of known oscillators, made with SciPy alone, and the search's first fit to a record."""

import numpy as np
from scipy import signal

from stochlag.data.readers.reading import read
from stochlag.discovery.score import Score
from stochlag.discovery.starting import pose
from stochlag.estimation.attempts import Attempt
from stochlag.estimation.likelihood.first_hypothesis import fit_first_hypothesis
from stochlag.settings import Settings

FINE, STEP = 10, 0.05
STIFFNESS, FRICTION = 9.0, 0.4
FREQUENCY = np.sqrt(STIFFNESS) / (2 * np.pi)


def noise(count, size=1.0, seed=1):
    return size * np.random.default_rng(seed).standard_normal(count)


def lasting_noise(count, spread, time, seed=2):
    """A noise whose samples have the correlation exp(−lag / time)."""
    kept = np.exp(-STEP / time)
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise(count, spread, seed))


def fine_times(count):
    """The middles of the fine steps, over each of which the force is constant."""
    return (np.arange(count * FINE) + 0.5) * STEP / FINE


def linear(count=3000, push=0.0, shaking=1.0, seed=0, left_side=(1, FRICTION, STIFFNESS)):
    """x_tt + c x_t + k x = push + shaking · Ẇ, and a sensor's noise. The spread of x is 0.37 · shaking."""
    h = STEP / FINE
    force = push + noise(count * FINE, shaking / np.sqrt(h), seed)
    numerator, denominator, _ = signal.cont2discrete(([1], left_side), h)
    x = signal.lfilter(numerator[0], denominator, force)[::FINE]
    return {"time": STEP * np.arange(count), "x": x + noise(count, 0.003, seed + 100)}


def plus(data, disturbance):
    return data | {"x": data["x"] + disturbance}


def sine(data, frequency, amplitude=1.0, phase=0.0):
    return amplitude * np.sin(2 * np.pi * frequency * data["time"] + phase)


def first_fit(data, **settings):
    """The hypothesis with which the search begins."""
    chosen = Settings.of(settings)
    recording = read(data, chosen)
    return fit_first_hypothesis(pose(recording, chosen), recording).fitted_without_outliers()


def offered(moves, best):
    """What one module of moves offers, in the order of the queue."""
    return sorted(moves.offers(Score(best)), key=lambda move: -move.expected_gain)


def terms_of(values):
    """The terms of the motion among a fit's values."""
    return {(str(term.part), str(term.expression)): value for term, value in values.items() if term.moves}


def motion_terms(model):
    return {(term.part, str(term.expression)) for term in model.terms if term.part != "variance"}


PLAIN = {("lagrangian", "x_t**2"), ("lagrangian", "x**2"), ("dissipation", "x_t**2")}


def assert_is_the_linear_oscillator(model):
    (mode,) = model.modes
    assert motion_terms(model) == PLAIN, model
    assert abs(mode.frequency - FREQUENCY) < 4.5 * mode.frequency_error < 0.15 * FREQUENCY, model


def moves_of(model, outcome=None):
    return [move for move in model.details["search"]["moves"] if outcome in (None, move["outcome"])]


def nonlinear(restoring, count=3000, push=0.0, shaking=1.0, seed=0, friction=FRICTION, start=0.0):
    """x and x_t of x_tt + c x_t + restoring(x) = push + shaking · Ẇ, by the leapfrog, and with no sensor."""
    h = STEP / FINE
    x, v, states = start, 0.0, []
    for force in (push + noise(count * FINE, shaking / np.sqrt(h), seed)).tolist():
        states.append((x, v))
        middle = x + h * v / 2
        v = (v * (1 - h * friction / 2) + h * (force - restoring(middle))) / (1 + h * friction / 2)
        x = middle + h * v / 2
    return np.transpose(states[::FINE])


def hardening(x):
    return STIFFNESS * x + 12 * x**3


def with_a_stop(x):
    return STIFFNESS * x + 40 * max(x - 0.3, 0.0)


def sensed(truth, name="x", size=0.003):
    return {"time": STEP * np.arange(len(truth)), name: truth + noise(len(truth), size, seed=100)}


def ring_down():
    """It is released from x = 1, has the friction 0.1, and is hardly shaken."""
    x, _ = nonlinear(lambda x: STIFFNESS * x, 1200, shaking=0.02, friction=0.1, start=1.0)
    return sensed(x, size=0.001)


def wobbling(data, amplitude, slowness):
    """With a wobble of the mount whose frequency rises, so that no block describes it."""
    return plus(data, amplitude * np.sin(data["time"] ** 2 / slowness))


def multisine(time):
    return sum(np.sin(omega * time + omega**2) for omega in (1.1, 2.3, 3.4, 4.9, 7.3, 9.1))


def forced(delay=0.0):
    """The linear oscillator under the measured force u, which acts with a delay."""
    data = linear(push=multisine(fine_times(3000) - delay), shaking=0.1)
    return data | {"u": multisine(data["time"])}


def taken(moves, best):
    """The trial of the first of one module's moves that lowers the cost; or None."""
    score = Score(best)
    for move in offered(moves, best):
        trial = Attempt("structure", move.name).run(move.fit)
        if trial and score.gain(trial) > 0.01:
            return trial
    return None


def blocks_of(hypothesis):
    return {(block.kind, block.signal): hypothesis.numbers_of(block) for block in hypothesis.view.blocks}


def assert_has(model, part, expression, value):
    """The term's coefficient is within its error of the true value, and that error is small enough to mean it."""
    (term,) = (term for term in model.terms if (term.part, str(term.expression)) == (part, expression))
    assert abs(term.coefficient - value) < 4.5 * term.std_error < abs(value), model
