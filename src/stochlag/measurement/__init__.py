"""What lies between the mechanics and a file: the random force, and the sensors.

Each kind of block has one file in `kinds/`, and `chains.py` puts them together.
docs/contributing.md shows how to add one.
"""
