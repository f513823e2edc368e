"""Columns that are one coordinate: a tracked point on a curve, or the axes of one device."""
