"""What lies between the mechanics and a file: the random force, and the sensors.

Each of their effects, such as a lag or a hum, is a *block*. Each kind of block has one file in `kinds/`, and
`chains.py` puts a model's blocks together. docs/contributing.md shows how to add a kind.
"""
