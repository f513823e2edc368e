"""Operational modal analysis: the modes of a structure from the spectra of sensors that each hear several of them.

`evidence` makes the spectra, `structure` is the model of them, and `whittle` its likelihood. `search` finds the poles,
`verdicts` says which are modes, and `choice` whether the columns can be the coordinates. `result` writes the modes as a
Lagrangian, with the nonlinear terms that the ordinary search finds in their `isolation`.
"""
