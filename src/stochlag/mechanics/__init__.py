"""The symbolic model, and what follows from it."""
