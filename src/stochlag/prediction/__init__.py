"""What a model says will happen: simulations on request, their moments, and functions for other solvers."""
