"""A view is one way to read a recording. Here it is turned into the filter's observations."""
