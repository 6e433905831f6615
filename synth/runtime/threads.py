"""Running independent work on parallel threads, with one BLAS thread for each."""

import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from synth.runtime import progress

Item = TypeVar("Item")
Output = TypeVar("Output")

# Between compiled calls the threads share the GIL, so more of them would only wait.
_MAX_THREADS = 8
_SECONDS_BETWEEN_REPORTS = 0.1
# In a worker thread: the event that is set once its result is no longer wanted.
_cancelled: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "cancelled", default=None
)


class _Cancelled(BaseException):
    """Ends a worker thread. It is a BaseException so that `except Exception` cannot catch it."""


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be limited)

    return ThreadpoolController().select(user_api="blas")


class _SharedLimit:
    """One BLAS thread for the whole process, from the first job's start to the last one's end.

    A thread of its own holds it, since threadpoolctl lets only the thread that set it lift it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0

    def __enter__(self) -> None:
        blas = _blas()
        with self._lock:
            if not self._jobs:
                is_set, self._may_lift = threading.Event(), threading.Event()
                self._holder = threading.Thread(
                    target=self._hold, args=(blas, is_set, self._may_lift), daemon=True
                )
                self._holder.start()
                is_set.wait()
            self._jobs += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                self._may_lift.set()
                self._holder.join()

    @staticmethod
    def _hold(
        blas: ThreadpoolController, is_set: threading.Event, may_lift: threading.Event
    ) -> None:
        try:
            with blas.limit(limits=1):
                is_set.set()
                may_lift.wait()
        finally:
            is_set.set()


_shared_limit = _SharedLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. More are slower on small matrices, and results vary by machine."""
    # Some BLAS libraries have one limit for the process, and others one for each thread.
    with _shared_limit, _blas().limit(limits=1):
        yield


def parallel_step(
    function: Callable[[Item], Output], items: Iterable[Item], activity: str | None = None
) -> list[Output]:
    """`parallel_map` as one step of the job's progress, of which each item is an equal part."""
    items = list(items)
    with progress.progress_step(activity):
        return parallel_map(progress.progress_share(1 / max(len(items), 1))(function), items)


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """`[function(item) for item in items]` on threads, with the first item's error if several fail.

    A call from within another runs in its caller's thread, since the cores are busy.
    """
    items = list(items)

    def run_item(item: Item) -> Output:
        stop_if_cancelled()
        return function(item)

    threads = min(len(items), core_count(), _MAX_THREADS)
    if threads < 2 or _cancelled.get():
        return [run_item(item) for item in items]
    context = contextvars.copy_context()  # it holds NumPy's error state too
    context.run(_cancelled.set, cancelled := threading.Event())
    pool = ThreadPoolExecutor(threads)
    interrupted = False
    try:
        futures = [pool.submit(context.copy().run, run_item, item) for item in items]
        return [_wait_for_result(future) for future in futures]
    except KeyboardInterrupt:
        interrupted = True
        raise
    finally:
        cancelled.set()
        pool.shutdown(wait=not interrupted, cancel_futures=True)


def _wait_for_result(future: Future[Output]) -> Output:
    while not wait([future], _SECONDS_BETWEEN_REPORTS).done:
        stop_if_cancelled()
        progress.report()
    progress.report()
    return future.result()


def stop_if_cancelled() -> None:
    """End this worker thread if its result is no longer wanted.

    Ctrl-C reaches only the main thread, so long work calls this several times a second.
    """
    if (cancelled := _cancelled.get()) and cancelled.is_set():
        raise _Cancelled


def stoppable(work: Callable[[Callable[[], bool]], Output]) -> Output:
    """Run compiled `work` on a thread of its own, so that this one can answer Ctrl-C.

    `work` gets a function that says whether it should stop.
    """
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            return _wait_for_result(pool.submit(work, stop.is_set))
        finally:
            stop.set()


def core_count() -> int:
    """The number of cores that this process may use. joblib sets it in OMP_NUM_THREADS."""
    share = os.environ.get("OMP_NUM_THREADS", "")
    if share.isdecimal():
        return int(share)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class lazy(Generic[Output]):
    """`functools.cached_property`, without the lock that all threads share in Python 3.11."""

    def __init__(self, method: Callable[[Any], Output]) -> None:
        self.method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Output:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self.method.__name__, self.method(instance))
