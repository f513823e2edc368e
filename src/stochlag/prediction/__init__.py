"""What a given model says: simulations on request, and its states, forecasts and likelihood on some data."""
