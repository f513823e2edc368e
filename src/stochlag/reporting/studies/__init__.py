"""Figures and tables that compare several models, or a model with the truth."""
