"""The tools by which the arithmetic is fast. They know nothing of mechanics.

formulas as numbers    `graph` differentiates them, `tabulation` writes them as a `table`, and `machine_code`
                       translates that for a long pass
compiled loops         `jit` marks them, `lanes` and `linear_algebra` give them small matrices, `kernels` writes
                       the simulator's, and `cache` and `checked_cache` keep them on disk
several cores          `reduction` sums on Dask's schedulers, and `threads` keeps BLAS from adding its own threads
"""
