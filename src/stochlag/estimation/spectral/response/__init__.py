"""Experimental modal analysis: the modes of a structure from its frequency response to one measured input."""
