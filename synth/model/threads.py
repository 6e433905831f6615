"""How the cores are used: independent work side by side, and one BLAS thread for each."""

import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from synth.model import progress

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Between compiled calls the threads take turns at the interpreter, so more would only queue.
_MOST_THREADS = 8
_SECONDS_BETWEEN_REPORTS = 0.1
# In a worker thread: the event that is set once its answer is no longer wanted.
_cancelled: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "cancelled", default=None
)


class _Cancelled(BaseException):
    """Ends a worker thread. No `except Exception` on the way may stop it."""


class _BlasLimit:
    """It holds for the whole process, so the first job sets it and the last one lifts it."""

    lock = threading.Lock()
    jobs = 0
    held = ExitStack()


@contextmanager
def one_thread() -> Iterator[None]:
    """On these small matrices more BLAS threads are slower, and make results vary by machine."""
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)

    with _BlasLimit.lock:
        if not _BlasLimit.jobs:
            _BlasLimit.held.enter_context(threadpool_limits(1, user_api="blas"))
        _BlasLimit.jobs += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.jobs -= 1
            if not _BlasLimit.jobs:
                _BlasLimit.held.close()


def side_by_side(
    function: Callable[[Item], Answer], items: Iterable[Item], share: float = 0.0
) -> list[Answer]:
    """`[function(item) for item in items]` on threads, with the first item's error if several fail.

    The items together are this `share` of the current part of the job's progress. A call from
    within another runs in its caller's thread, since the cores are taken.
    """
    items = list(items)

    def one_item(item: Item) -> Answer:
        stop_if_cancelled()
        with progress.part(share / len(items)):
            return function(item)

    threads = min(len(items), _cores(), _MOST_THREADS)
    if threads < 2 or _cancelled.get():
        return [one_item(item) for item in items]
    context = contextvars.copy_context()  # it holds NumPy's error state too
    context.run(_cancelled.set, cancelled := threading.Event())
    pool, interrupted = ThreadPoolExecutor(threads), False
    try:
        futures = [pool.submit(context.copy().run, one_item, item) for item in items]
        return [_answer(future) for future in futures]
    except KeyboardInterrupt:
        interrupted = True
        raise
    finally:
        cancelled.set()
        pool.shutdown(wait=not interrupted, cancel_futures=True)


def _answer(future: Future[Answer]) -> Answer:
    while not wait([future], _SECONDS_BETWEEN_REPORTS).done:
        progress.report()
    progress.report()
    return future.result()


def stop_if_cancelled() -> None:
    """Ctrl-C reaches only the main thread, so long work calls this several times a second."""
    if (cancelled := _cancelled.get()) and cancelled.is_set():
        raise _Cancelled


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
