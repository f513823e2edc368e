"""The moves of the search. Each module has a function `offers`, which yields those that a hypothesis calls for.

terms       other terms from the library, and fresh starts
laws        terms that hold parameters, such as a stop or a central potential
hysteresis  an element that remembers where it has been
sticking    a dry friction that holds the body still
pumps       a stiffness that varies periodically
forces      one random force for all coordinates, and a resonance that belongs to the force
noises      the blocks that shape the spectrum: colours, lags, drifts
lags        a time constant that belongs to the sensor, and not to the force
sensors     a filter, a curve or a moving base that distorts the readings
gusts       a random force whose strength changes
tones       a hum or a drive
timings     delays, held inputs and noisy ones
removals    blocks that the data cannot tell from none

`move` says what a move is, and `order` which ones go first. `first_values` and `trial_fits` start and fit their trials.
"""
