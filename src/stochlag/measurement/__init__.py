"""What lies between the mechanics and a file: the random force, and the sensors.

Each kind is a `Block` in a file of its own. docs/contributing.md shows how to add one.
"""
