"""The regression for a sheet, which is a field over a plane: a membrane or a plate."""
