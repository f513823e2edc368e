"""Candidate terms, their columns, and the reduction of a recording to their moments."""
