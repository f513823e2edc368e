"""From moments and residuals to terms, coefficients and error bars."""
