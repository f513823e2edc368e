"""A model in words and formulas, for the terminal, the notebook and the report."""
