"""How far long work is and how long it will take: a bar in a terminal, and else a few lines."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from synth.files.spelling import legible
from synth.runtime.progress import reporting

FIRST_LINE_SECONDS = 5.0  # in a log; each further line comes at twice the time of the last
_LONGEST_SILENCE = 60.0  # seconds
# Below this share, or this time in seconds, the work so far says too little about the rest.
_LEAST_SHARE, _LEAST_SECONDS = 0.04, 2.0


@dataclass
class _Work:
    start: float = field(default_factory=time.monotonic)
    activity: str = "Working"
    share: float = 0.0
    # At the last notable rise of the share.
    seconds_at_rise: float = 0.0
    share_at_rise: float = 0.0

    def update(self, activity: str, share: float) -> None:
        self.activity, self.share = activity, share
        if share >= self.share_at_rise + _LEAST_SHARE:
            self.seconds_at_rise, self.share_at_rise = self.seconds, share

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.start

    def __str__(self) -> str:
        return time_left(self.seconds, self.share, self.seconds - self.seconds_at_rise)


def time_left(seconds: float, share: float, stalled: float = 0.0) -> str:
    """The time so far and an estimate of the rest, for work of which this `share` is finished.

    A step that has `stalled` the work for so many seconds is expected to take as long again.

    >>> time_left(12, 0.25)
    '12 s so far, about 35 s to go'
    """
    if share < _LEAST_SHARE or seconds < _LEAST_SECONDS:
        return f"{seconds:.0f} s so far"
    rest = max(seconds * (1 - share) / share, stalled)
    rounded = f"{5 * max(round(rest / 5), 1)} s" if rest < 100 else f"{rest / 60:.0f} min"
    return f"{seconds:.0f} s so far, about {rounded} to go"


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the progress of the enclosed work on standard error."""
    from rich.console import Console

    with _as_bar() if Console(stderr=True).is_interactive else _as_lines():
        yield


@contextmanager
def _as_bar() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    work = _Work()
    activity = TextColumn("{task.description}", markup=False)
    columns = activity, BarColumn(bar_width=15), TextColumn("{task.fields[work]}")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(work.activity, total=1, work=work)

        def update(activity: str, share: float) -> None:
            work.update(activity, share)
            bar.update(task, description=activity, completed=share)

        with reporting(update):
            yield


@contextmanager
def _as_lines() -> Iterator[None]:
    """The lines come from a thread of their own, since one step of the work may be long."""
    work, has_ended = _Work(), threading.Event()

    def write_lines() -> None:
        wait = FIRST_LINE_SECONDS
        while not has_ended.wait(wait):
            print(legible(f"{work.activity}: {work}."), file=sys.stderr, flush=True)
            wait = min(work.seconds, _LONGEST_SILENCE)

    writer = threading.Thread(target=write_lines, daemon=True)
    writer.start()
    try:
        with reporting(work.update):
            yield
    finally:
        has_ended.set()
        writer.join()
