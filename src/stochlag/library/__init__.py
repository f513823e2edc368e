"""The candidate terms, a user's changes to them, and the Euler–Lagrange operator on each."""
