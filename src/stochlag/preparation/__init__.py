"""From a recording to what an estimator is given: its survey, its faults, first states, and views of the readings."""
