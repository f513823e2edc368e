"""The limit on the linear algebra's own threads."""

from contextlib import AbstractContextManager


def one_blas_thread() -> AbstractContextManager:
    """Limit BLAS to one thread, and return a context manager that lifts the limit at its exit.

    The limit holds from the call on, so without `with` it lasts as long as the process. Dask brings the threads
    instead, and the sums stay the same on any number of cores.
    """
    import scipy.linalg  # noqa: F401  (the kernels call SciPy's BLAS, and a limit reaches only what is loaded)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")
