"""Modal analysis: the modes of a structure, from sensors that each hear several of them.

Under forces that were not measured, `fit` fits a given set of poles to the sensors' spectra, `poles` searches for the
set, and `analysis` runs both. Under one measured input, `response` fits the poles to the frequency response. A pole is
a trial mode. `choice` says whether the columns can be the coordinates, and `model` writes the modes as a Lagrangian in
normal coordinates.
"""
