"""How much of a job is finished, for a progress bar.

A job gives each of its parts a share of the bar, and says how many steps it expects in that part.
Numerical code only marks its steps. Each part and step counts when it ends, so the total never
falls, also where they run on several threads. Without a callback, nothing is counted.
"""

import contextvars
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

Progress = Callable[[str, float], None]
"""Called with what is being done and the share of the work that is finished."""

_USUAL_STEPS = 4
_MOST_OF_THE_REST = 0.4  # so that the bar still moves if there are more steps than expected


@dataclass
class _Bar:
    callback: Progress
    activity: str = "Working"
    finished: float = 0.0
    thread: int = field(default_factory=threading.get_ident)
    lock: threading.Lock = field(default_factory=threading.Lock)


@dataclass
class _Part:
    """A part of a job. `size` is its share of the job; `unassigned` is not yet in smaller parts."""

    job: _Bar
    size: float
    unassigned: float
    steps: float = _USUAL_STEPS


_current: contextvars.ContextVar[_Part | None] = contextvars.ContextVar("part", default=None)


@contextmanager
def reporting(callback: Progress | None) -> Iterator[None]:
    """Report the work within as one job. Without a `callback` it belongs to the job around it."""
    if callback is None:
        yield
        return
    token = _current.set(_Part(_Bar(callback), 1.0, 1.0))
    try:
        with progress_share(1.0):
            yield
    finally:
        _current.reset(token)


@contextmanager
def progress_share(
    share: float, activity: str | None = None, steps: float = _USUAL_STEPS
) -> Iterator[None]:
    """Count the work within, of about so many `steps`, as this `share` of the part around it."""
    if (outer := _current.get()) is None:
        yield
        return
    job = outer.job
    with job.lock:
        size = min(share * outer.size, outer.unassigned)
        outer.unassigned -= size
    if activity:
        job.activity = activity
        report()
    inner = _Part(job, size, size, steps)
    token = _current.set(inner)
    try:
        yield
    finally:
        _current.reset(token)
        with job.lock:
            job.finished += inner.unassigned
    if inner.unassigned:
        report()


@contextmanager
def progress_step(activity: str | None = None) -> Iterator[None]:
    """Count the work within as one step of the part around it."""
    share = 0.0
    if (outer := _current.get()) and outer.size:
        share = min(1 / outer.steps, _MOST_OF_THE_REST * outer.unassigned / outer.size)
    with progress_share(share, activity):
        yield


def report() -> None:
    """Call the callback, but only on the job's own thread, as a GUI progress bar requires."""
    current = _current.get()
    if current and current.job.thread == threading.get_ident():
        job = current.job
        job.callback(job.activity, min(round(job.finished, 9), 1.0))
