"""Finding the blocks: what the sensors, the inputs and the random force do.

`search.py` has the loop. `options.py` says, for each kind of block, where it is worth a try and from which values.
"""
