"""Integrators for particles and for fields, and what instruments read of their motion."""
