"""From the cells of a table to its clock, its records and the roles of its columns."""
