"""From the fit at which the search has ended to a model, with its refusals and its warnings."""
