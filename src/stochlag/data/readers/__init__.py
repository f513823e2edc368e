"""From users' files and arrays to a Recording. `reading.read` is the way in.

1. `formats/` opens a file as a `Table` of columns, or as an xarray Dataset. `arrays.py` does so for named arrays.
2. `tables/` or `datasets/` finds the time, and tells one record from another.
3. `roles/` decides which signals are positions, velocities, accelerations and inputs, with the help of `headers/`.
4. `joining.py` makes one recording of several sources, and `conditions.py` adds the numbers that differ between runs.
"""
