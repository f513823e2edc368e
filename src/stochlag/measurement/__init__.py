"""What lies between the mechanics and a file: the random force, and the sensors.

Each kind is a `Block` in a small file, and `chains.py` puts them together. docs/contributing.md shows how to add one.
"""
