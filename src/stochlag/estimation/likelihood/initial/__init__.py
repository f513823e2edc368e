"""Where a fit by the likelihood begins: its candidates, its first values and its first steps."""
