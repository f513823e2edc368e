"""Quick arithmetic on formulas, where SymPy's own is too slow or forgets the errors."""
