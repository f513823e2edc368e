"""The thresholds that decide which modes are listed. Those of one module's numerical method stay in that module."""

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
