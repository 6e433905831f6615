"""One BLAS thread: on these small matrices more are slower, and make results vary by machine."""

from threadpoolctl import threadpool_limits


def one_thread() -> threadpool_limits:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)

    return threadpool_limits(1, user_api="blas")
