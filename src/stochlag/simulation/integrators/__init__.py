"""The schemes that advance particles, a field along a line, and a field over a plane."""
