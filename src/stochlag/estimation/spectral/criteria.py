"""The thresholds that decide which modes are listed, and the limits that both kinds of fit share.

The constants of one module's numerical method stay in that module.
"""

from stochlag.estimation.problem import penalty

MOST_CHANNELS = 40  # with twelve modes, so many take 130 million steps, or 40 s. The work grows as their square
MATTERS = 0.01  # of a channel's variance: a pole with less may be a flaw of a nonlinear system's spectrum
SIGNIFICANT = 3.3  # standard errors: chance exceeds them once in a thousand


class Fitting:
    """The bounds and the precision of a fit, whether to spectra or to a frequency response."""

    HEAVIEST = 0.9  # the largest damping ratio
    SLOWEST_DECAY = 1e-4  # the least ζ ω of a ring-down, in spectral lines
    WIDEST_ERROR = 3.0  # in natural sizes: what the data do not tell at all gets this error
    CLOSE = 0.05  # χ²: the last fit ends within about a fifth of a standard error
    MOST_REBINNINGS = 4  # times that the bins may follow the poles in one fit
    RIDGE = 1e-9  # added to a unit diagonal, so that it can be inverted


class Tolerance:
    """When a fit is white, and how a tolerance is chosen."""

    SCATTER = 1.25  # times the variance of chance, which is still white. Errors that are 12 % too small mislead nobody
    SCATTER_ERRORS = 4  # standard deviations of the total scatter, which chance may add to that
    STEPS = (0.16, 0.08, 0.04, 0.02, 0.01)  # the tolerances that are tried, as shares of a channel's spread
    FAINT = 0.04  # of a channel's spread: a doubtful mode below it is not listed. docs/studies.md has the sweep
    USUAL_DAMPING = 0.02  # of the peaks whose height sets the floor
    BY_PRODUCTS = 2  # faint peaks of flaws, at which the search for an exact fit is given up
    SHARE_FOR_THE_EXACT_FIT, SHARE_FOR_A_STEP = 0.5, 0.6  # of the budget that is left


class Search:
    """Which poles are tried, and what one must gain to be kept. Gains and costs are in χ²."""

    MOST_POLES = 40
    MOST_FAILURES = 2  # rounds in a row that find nothing
    LEAST_GAIN = 16.0  # of a peak that is tried. A window's gain falls short of the fitted pole's
    FOR_A_NUMBER = 1.5  # χ². Noise alone gains 1 for each number that is fitted
    NEARLY = 0.4  # of the search's part of the cost: a peak that falls short by less is worth a word
    PLAIN_DAMPING, PLAIN_ERROR = 0.06, 0.15  # a pole with less damping, known so well, is plainly needed


def price(tries: int, numbers: float, false_alarm: float) -> float:
    """Return the χ² that the best of so many tries must gain, if it brings so many free numbers."""
    return penalty(tries, false_alarm) + Search.FOR_A_NUMBER * numbers


class Assessments:
    """Which poles are modes, and which modes are doubtful."""

    BACKGROUND = 0.2  # damping ratio. Such a peak is half an octave wide, as the knots of the splines are apart
    BROAD = 0.1  # damping ratio, from which a band of the force looks like a mode
    UNDAMPED = 0.02  # ζ ω T. A ring-down that loses less is a sinusoid
    NEARLY_UNDAMPED = 2  # times the least damping that the spectra can show
    VAGUE = 0.4  # the relative error of a damping ratio
    RESOLVED = 1.5  # spectral lines in a half width
    CLEAR_MARGIN = 2  # a pole's gain over its cost, from which it stands well above the noise
    EDGE = 2  # half widths from an end of the band
    ALIKE = 0.9  # the modal assurance criterion of two shapes that the sensors cannot tell apart
    TOUCHING = 3.0  # times the sum of their half widths: nearer peaks are one cluster
    OVERLAPPING = 0.75  # the same, for peaks with no dip between them


class Nonlinearity:
    """When a mode is nonlinear, and when a peak is made by others. c is a coherence of n independent values."""

    SIGNIFICANT = 4.5  # standard errors of a frequency's shift with the amplitude
    LEAST_SHIFT = 0.1  # of the half width
    COHERENT = 0.4  # of a peak's own power. A mode that another only feeds has less
    BEYOND_CHANCE = 14.0  # n c: once in a million, since hundreds of products are tried
    LOCKED = 7  # n c: the least for a peak that is wholly a product
    SURELY_LOCKED = 0.8  # a coherence that is enough, however few the values
    SAME_RATE = 0.4  # in the logarithm: how far a product's rate of decay may lie from the sum of its factors'
    AT_A_PRODUCT = 0.3  # half widths, beside its error, by which a sum tone may miss the sum
    MOST_PARENTS = 3  # of sum tones. The products of more lie so densely that true modes would be taken for them
    STRONGER = 100  # in variance: a parent over its by-product
    SIDEBAND = 0.15  # of a frequency: the farthest that a sideband lies from its mode


class Columns:
    """When the columns of a recording are not its coordinates."""

    MOST_PEAKS = 2  # times one more than the columns. So many sure peaks are beyond the search in those columns
    INDEPENDENT = 0.05  # the least singular value of shapes of unit length that span a direction
    HARDLY = 0.1  # of a channel's variance. One in which the modes have less is no coordinate of theirs
    MOSTLY = 0.5  # of a position's or a velocity's variance, which the modes must explain unless the rest is white
    LEVEL = 10.0  # a floor that varies by a smaller factor is a sensor's own noise
    ASKEW = 0.03  # the cosine between two shapes that uneven friction, or a bracket's mass, may leave
    ASKEW_ERRORS = 4  # how many times that and its error a cosine may be, with the best masses
    WHIRLING = 0.3  # the share of a shape that is out of phase, from which it is no standing wave


class Excitation:
    """What kind of signal a measured input is, and in which band it has power."""

    LOUD = 6  # times the noise of a hammer's force: Gaussian noise exceeds it once in 500 million samples
    FAINTEST = 0.02  # of the highest blow: less is no blow, however quiet the sensor
    BRIEF = 0.05  # of the samples: the most that a hammer's blows fill
    QUIET = 0.03  # of the highest blow: the most that the force's spread is between the blows
    RINGING = 32  # samples on each side of a blow, in which a digitizer's filter may ring above the noise
    MARGIN = 2  # samples that are kept on each side of those that do
    EARLY = 0.1  # of a record. If the first blow comes sooner, the structure is taken to start at rest
    LEAST_POWER = (1e-4, 1e-2)  # of the highest: the band ends 40 dB down, and from 20 dB down if it meets the noise
    QUIETEST_SHARE, ABOVE_THE_NOISE = 0.1, 10  # of the lines, which hold the input's noise; and the factor in power
    EMPTY = 0.01  # of the power about it: a line with less is not excited
    STRAY = 1e-4  # of the input's energy, which may lie beyond each end of the band


class Response:
    """Which poles of a frequency response are modes, and when it is the better evidence."""

    BACKGROUND = 0.3  # damping ratio. A measured force has no band that could pass for a mode, so it is above 20 %
    SHOWS, STANDS_OUT = 0.02, 0.1  # of the response about it: a pole that is fitted, and one that is listed
    A_TONE = 0.5  # likewise, for a sinusoid. A fainter one only mends the form of a peak
    NEGLIGIBLE = 0.003  # of a channel's spread: a term that explains less is left out, however well it is known
    APART, COINCIDING = 2.0, 0.4  # times the sum of their half widths: two peaks, and two that are in phase
    IN_PHASE = 0.25  # the sine of the angle between two modal constants
    LIKE_WIDTH = 8  # the factor within which the half widths of two parts of one peak lie
    NARROW = 0.03  # damping ratio. The phases of broader peaks are judged only once all poles are found
    ON_THE_BASE = 0.05  # how far from 1 a sensor's share of the base's acceleration may be
    NEXT_LEVEL = 1.3  # times as strong an input
    COHERENT = 0.85  # of each channel's power beyond its noise, which the response must explain
