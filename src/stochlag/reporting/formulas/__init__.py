"""How one formula, number or unit is written, in plain text, LaTeX and MathML."""
