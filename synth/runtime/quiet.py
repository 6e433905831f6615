"""Keeping a library's warnings from the user, while other threads keep theirs.

`warnings.catch_warnings` replaces the filters of the whole process. Two threads that overlap in it
leave the wrong filters behind for good.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _InOneThread:
    """Stands in a filter for the pattern of the message, and matches only in its own thread."""

    def __init__(self, start: str) -> None:
        self.pattern = start
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread and message.startswith(self.pattern)


@contextmanager
def ignoring_warnings(start: str = "") -> Iterator[None]:
    """Ignore this thread's warnings whose message has this `start`."""
    message = _InOneThread(start)
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", message, Warning, None, 0))
    try:
        yield
    finally:
        message.thread = None  # in case another thread has copied the filters meanwhile
        with suppress(ValueError):
            filters.remove(entry)
