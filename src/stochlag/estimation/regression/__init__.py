"""The paper's estimator, for data with velocities and for fields along a line.

`estimation/columns/` turns an ensemble into the cross products of the library. From there, `algorithm1_lagrangian.py`
finds the Lagrangian and `algorithm2_volatility.py` the noise. `algorithm3_threshold.py` is the paper's way of choosing
terms, which the setting `selection.threshold` puts in the place of the search for subsets.
"""
