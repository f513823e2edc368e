"""Printouts, figures, tables and the report."""
