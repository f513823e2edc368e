"""Operational modal analysis: the modes of a structure from the spectra of sensors that each hear several of them.

`evidence` makes the spectra, `structure` is the model of them, `whittle` its likelihood, `search` finds the modes,
and `result` writes them as a Lagrangian.
"""
