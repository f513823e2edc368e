"""The paper's estimator, for data with velocities and for fields: its Algorithms 1 to 3."""
