"""The limit on the linear algebra's own threads."""

from contextlib import AbstractContextManager


def one_blas_thread() -> AbstractContextManager:
    """Holds from the call on. Dask brings the threads, and the sums stay the same on any number of cores."""
    import scipy.linalg  # noqa: F401  (the kernels call SciPy's BLAS, and a limit reaches only what is loaded)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")
