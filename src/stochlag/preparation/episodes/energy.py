"""What the energy of single samples shows: a sudden blow, and a decay.

It needs no period. So it serves a structure of many modes, whose swing is too ragged to follow.
"""

import numpy as np

from stochlag.numerics import TINY
from stochlag.signal.fourier.spectra import periodogram, periodogram_frequencies

# A blow
_BLOCKS = 256  # in which a record is searched for blows
_SHORTEST_BLOCK = 8  # samples
_BEFORE = 6  # blocks that must be quiet before one
_LOUDER = 9.0  # in energy: a blow triples the amplitude at least. Gaussian noise all but never does
_AFTER_A_PULSE = 3  # samples that are left out beyond its end

# A decay
PARTS = 8  # of a record that fades: independent energies fall all the way once in 8! = 40,320
_SHORTEST = 8 * PARTS  # samples
_FADED = 10.0  # the first part's energy over the last's, from which the fall need not be steady
_FIRST_PERIODS = 3
NEARLY_LOUDEST = 0.8  # of the highest energy over so many periods, which the first ones must reach


def energy_of(record: np.ndarray) -> np.ndarray:
    """Return the sum of the squares at each sample of a record over (sample, channel), made equally loud."""
    centred = record - np.median(record, axis=0)
    return np.sum(centred**2 / np.mean(centred**2, axis=0).clip(TINY), axis=1)


def blows_in(energy: np.ndarray) -> list[tuple[int, int]]:
    """Return for each blow the sample at which it sets in, and the one by which it is over."""
    size = max(len(energy) // _BLOCKS, _SHORTEST_BLOCK)
    highest = np.maximum.reduceat(energy, np.arange(0, len(energy), size))
    blows: list[tuple[int, int]] = []
    for block in range(1, len(highest) - 3):
        quiet = highest[max(block - _BEFORE, 0) : block].max()
        # A glitch is as loud as a blow, but nothing rings after it.
        is_blow = highest[block] > _LOUDER * quiet and highest[block + 2] > np.sqrt(_LOUDER) * quiet
        first = block * size
        is_the_last_blow = bool(blows) and first < blows[-1][1] + 2 * size
        if is_blow and not is_the_last_blow:
            around = energy[first : first + 2 * size]
            onset = first + int(np.argmax(around > _LOUDER * quiet))
            half_height = first + int(np.argmax(around > around.max() / 2))
            # A pulse takes as long to fall as to rise.
            end = half_height + 2 * (half_height - onset) + _AFTER_A_PULSE
            blows.append((max(onset - size // 4, 0), end))
    return blows


def is_a_free_decay(stretch: np.ndarray, energy: np.ndarray) -> bool:
    """Return whether a stretch over (sample, channel), with this energy, is a free decay from its first sample on."""
    return fades(energy) and _starts_at_once(stretch, energy)


def _starts_at_once(stretch: np.ndarray, energy: np.ndarray) -> bool:
    """Return whether a stretch's first periods are about its loudest. A force that lasts builds the motion up."""
    rows = (stretch / stretch.std(axis=0).clip(TINY)).T
    periods = round(len(stretch) * periodogram_frequencies(rows)[1 + periodogram(rows, np.ones)[1:].argmax()])
    levels = [part.mean() for part in np.array_split(energy, max(periods // _FIRST_PERIODS, 1))]
    return bool(levels[0] > NEARLY_LOUDEST * max(levels))


def fades(energy: np.ndarray) -> bool:
    """Return whether the energy falls from each part of a stretch to the next, or else far from first to last."""
    if len(energy) < _SHORTEST:
        return False
    parts = np.array([part.mean() for part in np.array_split(energy, PARTS)])
    return bool((np.diff(parts) < 0).all() or (parts.argmax() == 0 and parts[0] > _FADED * parts[-1]))
