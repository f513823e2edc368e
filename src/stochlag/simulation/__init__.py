"""Simulations of a model, and what instruments read of them.

An `Experiment` says what is to be simulated, and a `Simulator` runs it with the integrator for particles, a line or a
plane. A `Recorder` reads that motion through the model's sensors, and `ensemble.py` makes a system file's data.
"""
