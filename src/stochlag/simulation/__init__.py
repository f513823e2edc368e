"""Integrators for particles and for fields."""
