"""How the cores are used: independent work side by side, and one BLAS thread for each."""

import contextvars
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Between compiled calls the threads take turns at the interpreter, so more would only queue.
_MOST_THREADS = 8
_already_spread = contextvars.ContextVar("already_spread", default=False)


def one_thread() -> threadpool_limits:
    """On these small matrices more BLAS threads are slower, and make results vary by machine."""
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)

    return threadpool_limits(1, user_api="blas")


def side_by_side(function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """`[function(item) for item in items]` on threads, with the first item's error if several fail.

    A call from within another runs in its caller's thread, since the cores are taken.
    """
    items = list(items)
    threads = min(len(items), _cores(), _MOST_THREADS)
    if threads < 2 or _already_spread.get():
        return [function(item) for item in items]
    context = contextvars.copy_context()  # it holds NumPy's error state too
    context.run(_already_spread.set, True)
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))


def _cores() -> int:
    """Those that this process may use. joblib tells a worker its share in OMP_NUM_THREADS."""
    share = os.environ.get("OMP_NUM_THREADS", "")
    if share.isdecimal():
        return int(share)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class lazy(Generic[Answer]):
    """`functools.cached_property`, without the lock at which Python 3.11 queues all threads."""

    def __init__(self, method: Callable[[Any], Answer]) -> None:
        self.method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Answer:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self.method.__name__, self.method(instance))
