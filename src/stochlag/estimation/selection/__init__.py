"""The choice of the terms to keep. It knows an estimator only as an `Objective`."""
