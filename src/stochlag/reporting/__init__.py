"""Printouts, figures, tables and the report.

`formulas/` writes one formula or unit, and `text/` the sentences about a model. `charts/` says what is plotted, and
`drawing/` draws it. `report.py` and `inspection.py` put these on a page, and `studies/` compares several models.
"""
