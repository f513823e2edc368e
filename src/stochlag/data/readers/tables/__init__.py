"""From the cells of a table to its columns, its clock and its records."""
