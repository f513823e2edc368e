"""The paper's Algorithm 3: sequential threshold least squares."""

from collections.abc import Collection

import numpy as np

from stochlag.estimation.selection.subsets import Regression


def sequential_threshold_least_squares(
    regression: Regression, threshold: float, kept: Collection[int]
) -> dict[int, float]:
    """Fit all columns, drop those whose coefficient is below the threshold, and repeat until none is.

    It returns the coefficients by their columns. The `kept` columns stay whatever their size.
    """
    active = list(range(len(regression.lengths)))
    while True:
        scaled = np.linalg.lstsq(regression.design[:, active], regression.target)[0]
        coefficients = dict(zip(active, (scaled / regression.lengths[active]).tolist(), strict=True))
        large = [column for column in active if abs(coefficients[column]) >= threshold or column in kept]
        if large == active:
            return coefficients
        active = large
