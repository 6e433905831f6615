"""A child process for the compiled parsers, which a damaged file can crash or hang.

It stays for further files, so that its imports are paid for once.
"""

import atexit
import faulthandler
import itertools
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from synth.errors import InputError
from synth.files.readers.guards import unreadable_file
from synth.runtime.processes import start_python

_T = TypeVar("_T")
_READY = b"ready\n"
# Time limits, many times what a valid file needs.
_SECONDS, _SECONDS_PER_BYTE, _SECONDS_TO_START = 60, 2e-6, 20
_lock = threading.Lock()
#: The waiting child, by its parent's process id: a fork must not use its parent's child.
_idle: dict[int, subprocess.Popen[bytes]] = {}


def in_child(parse: Callable[[Path], _T], path: Path, kind: str) -> _T:
    """Run `parse(path)` in the child process. A crash or a hang raises `InputError`."""
    with _lock:
        idle_child = _idle.pop(os.getpid(), None)
        # An earlier file may have corrupted the child, so a failure is retried in a new one.
        answer = _ask(idle_child, parse, path) if idle_child else []
        if not answer:
            if not (child := _start()):
                return parse(path)  # Python is part of another program, or does not start.
            answer = _ask(child, parse, path)
    if not answer:
        raise unreadable_file(kind, "its parser crashed or hung")
    if isinstance(answer[0], Exception):
        raise answer[0]
    return answer[0]


def _start() -> subprocess.Popen[bytes] | None:
    """A new child that is ready for requests, or None if none can be started."""
    if not (child := start_python(__name__, "serve", subprocess.PIPE)):
        return None

    def until_ready() -> list[Any]:
        lines = (line for line in child.stdout or () if line.endswith(_READY))
        return list(itertools.islice(lines, 1))

    return child if _read_with_timeout(child, until_ready, _SECONDS_TO_START) else None


def _ask(child: subprocess.Popen[bytes], parse: Callable[[Path], Any], path: Path) -> list[Any]:
    """The child's answer in a list, which is empty if it died."""
    seconds = _SECONDS + _SECONDS_PER_BYTE * path.stat().st_size

    def exchange() -> list[Any]:
        assert child.stdin
        assert child.stdout
        pickle.dump((parse, path, seconds), child.stdin)
        child.stdin.flush()
        return [pickle.load(child.stdout)]

    if answer := _read_with_timeout(child, exchange, seconds):
        _idle[os.getpid()] = child
    return answer


def _read_with_timeout(
    child: subprocess.Popen[bytes], read: Callable[[], list[Any]], seconds: float
) -> list[Any]:
    """What `read` gets from the child. If that is nothing or comes late, the child is stopped.

    It runs on a thread, since a read from a pipe has no time limit of its own.
    """
    answers: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()

    def listen() -> None:
        found = []
        with suppress(Exception):  # unpickling what a dying child sent can raise any kind
            found = read()
        if not found:
            _stop(child)
        answers.put(found)

    threading.Thread(target=listen, daemon=True).start()
    answer = []
    try:
        with suppress(queue.Empty):
            answer = answers.get(timeout=seconds)
    finally:
        if not answer:
            child.kill()
    return answer


def _stop(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), child:
        child.kill()


@atexit.register
def _stop_idle() -> None:
    if child := _idle.pop(os.getpid(), None):
        _stop(child)


def serve() -> None:
    """Run the child's main loop: answer requests until the parent closes the pipe."""
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # Whatever a library prints must stay out of the answers.
        answers.write(_READY)
        while True:
            answers.flush()
            parse, path, seconds = pickle.load(sys.stdin.buffer)
            # This ends a parser that hangs even if the parent is no longer there to do so.
            faulthandler.dump_traceback_later(seconds, exit=True)
            try:
                answer = parse(path)
            except (InputError, ImportError) as error:
                answer = error
            faulthandler.cancel_dump_traceback_later()
            pickle.dump(answer, answers)
