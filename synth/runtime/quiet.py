"""Suppressing a library's warnings in one thread, without affecting the other threads.

`warnings.catch_warnings` replaces the filters of the whole process. Two threads that overlap in it
leave the wrong filters behind permanently.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _ThreadPattern:
    """A message pattern for a warnings filter. It matches only in the thread that created it."""

    def __init__(self, start: str) -> None:
        self.pattern = start
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread and message.startswith(self.pattern)


@contextmanager
def ignoring_warnings(start: str = "") -> Iterator[None]:
    """Ignore this thread's warnings whose message begins with `start`."""
    message = _ThreadPattern(start)
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", message, Warning, None, 0))
    try:
        yield
    finally:
        message.thread = None  # in case another thread has copied the filters meanwhile
        with suppress(ValueError):
            filters.remove(entry)
