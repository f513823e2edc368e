"""Compiled kernels, and sums on Dask's schedulers."""
