"""The thresholds that decide which modes are listed. Those of one module's numerical method stay in that module."""

MOST_CHANNELS = 40  # with twelve modes, so many take 130 million steps, or 40 s. The work grows as their square
MATTERS = 0.01  # of a channel's variance: a pole with less may be a flaw of a nonlinear system's spectrum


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
    LEAST_GAIN = 16.0  # of a peak that is tried. A window's gain falls short of the fitted pole's
    FOR_A_NUMBER = 1.5  # χ². Noise alone gains 1 for each number that is fitted
    NEARLY = 0.4  # of the search's part of the cost: a peak that falls short by less is worth a word
    PLAIN_DAMPING, PLAIN_ERROR = 0.06, 0.15  # a pole with less damping, known so well, is plainly needed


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
