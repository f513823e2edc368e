"""Files of named arrays, which may stand in groups: NumPy, MATLAB, HDF5, NetCDF and zarr."""
