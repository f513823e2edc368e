"""Recordings: their layout, their stores, and the readers of users' files."""
