"""The order of the queue, where no gain can be foretold. Each place stands in for a move's expected gain."""

from enum import IntEnum, auto

LAST = -1.0  # of a move that waits for all that expect a gain
VERY_LAST = -2.0  # of a dear one, which waits even for those


class Urgency(IntEnum):
    """The moves that a sign in the model calls for. They go before all others, and the further down here the sooner.

    The rule of this order: a cause goes before whatever could mimic it, since the mimic would take away its sign.
    """

    ELEMENT_BESIDE_A_TONE = 10**12  # far above any χ²
    PUMP = auto()  # just behind a drive that would explain the same swing
    USUAL = auto()  # such as a strong tone, a law, or what the user demands
    TERMS_THAT_CANCEL = auto()
    LAW_FOR_POWERS = auto()
    SATURATION = auto()
    CURVE = auto()
    ELEMENT = auto()
    HIGH_PASS = auto()
    LAG_OF_THE_SENSOR = auto()
    TONE_OF_THE_OTHER_KIND = auto()
    GEOPHONE = auto()
    STICKING = auto()
    FRESH_START_WITH_A_DRIFT = auto()
    FRESH_START = auto()  # it adds nothing, so a drift is believed only where the plain start is lost too
