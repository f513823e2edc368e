"""The numbers that decide a search, in three groups. docs/method.md says where each comes from."""

import math
from dataclasses import dataclass

from stochlag.data.recording import Recording
from stochlag.settings import Settings


@dataclass(frozen=True)
class BlockPrices:
    """What a block costs beside the price of being one among so many, in χ². Each kind adds its own surcharge."""

    a_value: float = 2.0  # for each value beyond its first, as Akaike has it
    unlikely: float = 6.0  # for a block or a term that only mimics a far commoner block
    share_of_the_excess: float = 0.3  # that it must remove, if the residuals stay coloured with it
    left_by_all: float = 0.1  # of the excess χ². If all blocks together leave more, and coloured residuals, none stays
    most_tones: int = 2  # in one model, not counting harmonics. More stand in for something that no block describes


@dataclass(frozen=True)
class Tolerances:
    """All are shares of a channel's spread, or factors between two such."""

    rung: float = 2.0  # between two that are tried
    for_the_terms: float = 3.0  # times the least that whitens. At that least one, false terms still pay
    largest: float = 0.2  # beyond it, true terms are lost and false laws come in
    close: float = 0.025  # a nonlinear model that explains the readings so closely leaves no room for a second mode
    periods: float = 3.0  # within which a term must move the motion by the tolerance
    for_a_term: float = 0.002  # in χ² for each reading: the least that a term must gain under a tolerance
    for_a_block: float = 0.05  # likewise. A fault that gains less lies well below the tolerance
    staying_put: float = 3.0  # standard errors, by which a coefficient may move as the tolerance is tightened


@dataclass(frozen=True)
class Effort:
    """How much work a search may do. Work is in filter steps, and a size is in readings of one coordinate."""

    quick: float = 16e6
    normal: float = 64e6
    thorough: float = 640e6
    usual_size: int = 200_000  # up to which those budgets hold. Beyond it they grow as the root of the size
    searched_size: int = 9_000  # on which the structure is chosen, before it is checked on all readings
    reserve: float = 0.5  # of the budget. While the residuals are coloured, it is kept for a tolerance or for modes
    close_rival: float = 0.9  # of a block's expected gain. Others that promise so much are fitted too, if it is no cure
    # The most work for one move, as shares of a normal budget or more. In 900 simulated experiments, no hysteretic
    # element that was taken needed more than 0.09, and one block needed more than 0.22.
    for_an_unlikely_move: float = 0.125  # one beside white residuals, or one that is offered on a faint sign
    for_a_block: float = 0.25

    def budget(self, recording: Recording, settings: Settings) -> float:
        """Return the budget for a recording. A filter's step grows at least as the square of its coordinates."""
        size = recording.samples * len(recording.coordinates) ** 2
        return getattr(self, settings.effort) * math.sqrt(max(size / self.usual_size, 1.0))


BLOCK_PRICES, TOLERANCES, EFFORT = BlockPrices(), Tolerances(), Effort()
