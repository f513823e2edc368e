"""The symbolic model: its formulas, its equations of motion, and what follows from them."""
