"""Operational modal analysis: the modes of a structure from the spectra of sensors that each hear several of them.

`fit` fits a given set of poles to the spectra, and `poles` searches for the set. `analysis` runs both, and `choice`
says whether the columns can be the coordinates. `model` writes the modes as a Lagrangian in normal coordinates.
"""
