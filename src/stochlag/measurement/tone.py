"""What a hum and a drive have in common. Both are a tone: a sinusoid of steady frequency, amplitude and phase."""

import numpy as np
import sympy as sp

from stochlag.measurement.kind import Scales
from stochlag.mechanics.model import Caution

_MAINS = np.array([50.0, 60.0])  # Hz
_MAINS_TOLERANCE = 0.005  # of its frequency
_HIGHEST_HARMONIC = 9  # of the mains. The tolerances of much higher ones would cover every frequency
_FAR_ABOVE = 5.0  # times the fastest motion's frequency: only a huge force could move the mass there

UNSTEADY_TONE = Caution(
    "unrecorded_drive",
    "A line in the spectrum of the residuals points to a periodic drive or a hum, which no steady sinusoid "
    "describes. The friction and the volatility may be biased. Switch its source off.",
)


def sinusoid(frequency: sp.Expr, sine: sp.Expr, cosine: sp.Expr, time: sp.Expr) -> sp.Expr:
    """Return sine · sin(2πft) + cosine · cos(2πft)."""
    angle = 2 * sp.pi.evalf() * frequency * time
    return sine * sp.sin(angle) + cosine * sp.cos(angle)


def is_likely_hum(frequency: float, scales: Scales) -> bool:
    """Return whether a tone lies at a low multiple of the mains' frequency, or far above the motion.

    That settles a tie: under a linear system, a hum and a drive cannot be told apart.
    """
    multiples = frequency / _MAINS
    nearest = np.round(multiples).clip(1, _HIGHEST_HARMONIC)
    is_mains = (np.abs(multiples / nearest - 1) < _MAINS_TOLERANCE).any()
    return bool(is_mains) or 2 * np.pi * frequency > _FAR_ABOVE * scales.omega
