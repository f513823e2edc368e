"""A chain of masses, of which the first may feel nonlinear forces:

    M x_tt + C x_t + K x + (nonlinear force on the first mass) = f(t)

The first mass is 1, and a unit force on it moves it by 1. The forces are sized so that its motion is about 1 too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy.linalg import eigh


class Laws(NamedTuple):
    """The coefficients of the nonlinear force. Each law is absent where its coefficients are zero."""

    linear: float = 0.0
    quadratic: float = 0.0
    cubic: float = 0.0
    radians: float = 0.0  # a pendulum's angle at x = 1
    stop_place: float = 0.0
    stop_stiffness: float = 0.0
    drag: float = 0.0
    dry: float = 0.0
    van_der_pol: float = 0.0
    well: float = 0.0  # a double well's floors lie at ±well


@register_jitable
def nonlinear_force(laws, x, v):
    """Return the force that resists the first mass, beside K x and C v. It takes numbers or arrays."""
    spring = laws.linear * x + laws.quadratic * x**2 + laws.cubic * x**3
    # sin(a x) / a − x, which turns the unit spring into a pendulum
    gravity = x * (np.sinc(laws.radians * x / np.pi) - 1)
    stop = laws.stop_stiffness * np.maximum(x - laws.stop_place, 0.0)
    friction = laws.drag * np.abs(v) * v + laws.dry * np.sign(v)
    # In a double well x counts in units of the wells' distance from the hill, or they would be overdamped.
    van_der_pol = laws.van_der_pol * ((x / max(laws.well, 1.0)) ** 2 - 1) * v
    return spring + gravity + stop + friction + van_der_pol


@dataclass(frozen=True, eq=False)
class System:
    masses: np.ndarray  # the diagonal of M
    dampers: np.ndarray  # the diagonal of C
    stiffness: np.ndarray  # K
    laws: Laws

    def acceleration(self, x, v):
        """Return x_tt where f is zero. All three are over (sample, mass)."""
        force = -x @ self.stiffness - self.dampers * v
        force[:, 0] -= nonlinear_force(self.laws, x[:, 0], v[:, 0])
        return force / self.masses

    def linear_modes(self):
        """Return the ω that solve K φ = ω² M φ, slowest first, and the shapes φ as columns of unit modal mass."""
        squares, shapes = eigh(self.stiffness, np.diag(self.masses))
        return np.sqrt(squares), shapes

    @property
    def is_linear(self):
        return self.laws == Laws()

    @property
    def barrier(self):
        """The distance of the hilltop beyond which the first mass does not come back."""
        if self.laws.radians:
            return np.pi / self.laws.radians
        return (-self.laws.cubic) ** -0.5 if self.laws.cubic < 0 else np.inf


def log_uniform(random, low, high):
    """Return a number between the two, with every factor of ten as likely as the next."""
    return low * (high / low) ** random.random()


def frictionless_chain(random, size):
    """Return a linear chain whose first spring holds it to a wall. Half of the longer ones end at a wall too."""
    masses = np.append(1.0, 2 ** random.uniform(-1, 1, size - 1))
    springs = 2 ** random.uniform(-1, 1, size + 1)
    if size == 1 or random.random() < 0.5:
        springs[-1] = 0.0

    # K = Dᵀ diag(springs) D, where D x holds the springs' stretches.
    stretches = np.eye(size + 1, size) - np.eye(size + 1, size, k=-1)
    stiffness = stretches.T @ np.diag(springs) @ stretches
    return System(masses, np.zeros(size), stiffness * np.linalg.inv(stiffness)[0, 0], Laws())


def _asymmetric(random, reach):
    """x + a x² + b x³ stiffens everywhere, and so has one well, as long as a² < 3 b."""
    cubic = log_uniform(random, 0.03, 0.2)
    return {"quadratic": random.choice([-1, 1]) * random.uniform(0.5, 0.9) * np.sqrt(3 * cubic), "cubic": cubic}


def _double_well(random, reach):
    """−x/2 + x³/(2 b²) has wells of unit stiffness at ±b, and between them a hill of the height b²/8."""
    well = np.sqrt(8 * random.uniform(1, 3))
    return {"linear": -1.5, "cubic": 1 / (2 * well**2), "well": well}


# Each draws the coefficients of a spring, for a motion whose largest swings go to about x = reach.
SPRINGS = {
    "linear": lambda random, reach: {},
    "hardening": lambda random, reach: {"cubic": log_uniform(random, 0.05, 0.5)},
    "softening": lambda random, reach: {"cubic": -random.uniform(0.2, 0.5) / reach**2},
    "asymmetric": _asymmetric,
    "pendulum": lambda random, reach: {"radians": random.uniform(1, 2.2) / reach},
    "double well": _double_well,
    "stop": lambda random, reach: {
        "stop_place": random.uniform(0.5, 1.5),
        "stop_stiffness": log_uniform(random, 2, 10),
    },
}

# Each takes the place of a share of the first damper c. It returns what is left of c, and its own coefficients.
# A Gaussian velocity of unit spread has ⟨|v|³⟩ = 1.6 and ⟨|v|⟩ = 0.8, so drag and dry friction keep the power at c.
# Van der Pol's friction adds up to c (2 x² − 1) v, whose limit cycle has a unit spread.
FRICTIONS = {
    "viscous": lambda c, share: (c, {}),
    "quadratic drag": lambda c, share: ((1 - share) * c, {"drag": share * c / 1.6}),
    "dry friction": lambda c, share: ((1 - share) * c, {"dry": share * c / 0.8}),
    "van der Pol": lambda c, share: (c, {"van_der_pol": 2 * c}),
}


def random_system(random, chain, spring, friction, decay_rate, reach):
    """Return the chain with the named spring and friction, by which its energy falls at about the `decay_rate`."""
    dampers = decay_rate * chain.masses * 1.4 ** random.uniform(-1, 1, len(chain.masses))
    dampers[0], of_friction = FRICTIONS[friction](dampers[0], random.uniform(0.3, 0.7))
    of_spring = SPRINGS[spring](random, reach)
    return System(chain.masses, dampers, chain.stiffness, Laws(**of_spring, **of_friction))
