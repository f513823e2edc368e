"""Small pieces of arithmetic that several layers share."""

import numpy as np

TINY = 1e-300  # keeps a divisor, a weight or a logarithm's argument above zero
DEVIATIONS_A_MEDIAN = 1.4826  # a Gaussian's standard deviation over the median of its absolute values


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)
