"""What a column's header says: its name, its unit, and the quantity that it reads."""
