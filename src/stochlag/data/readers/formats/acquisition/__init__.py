"""The files that recording instruments write, in which each channel carries its own clock."""
