"""A child process for the compiled parsers, which a damaged file can crash or hang.

It is a plain subprocess, since multiprocessing would run a script without a `__main__` guard
again. It stays for further files, so that its imports are paid for once.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from synth.errors import InputError
from synth.files.frf.guards import damaged

_T = TypeVar("_T")
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_READY = b"ready\n"
# Many times what a sound file takes.
_SECONDS, _SECONDS_PER_BYTE = 60, 2e-6
_lock = threading.Lock()
#: By the process that started it, since a fork must not speak to its parent's child.
_idle: dict[int, subprocess.Popen[bytes]] = {}


def in_child(parse: Callable[[Path], _T], path: Path, kind: str) -> _T:
    """`parse(path)`, or our own error if that kills the process that runs it."""
    with _lock:
        used = _idle.pop(os.getpid(), None)
        # An earlier file may have left the child unsound, so only a new one's death is proof.
        answer = used and _ask(used, parse, path)
        if not answer:
            if not (child := _start()):
                return parse(path)  # Python is embedded in another program.
            answer = _ask(child, parse, path)
    if not answer:
        raise damaged(kind, "its parser crashed or hung")
    if isinstance(answer[0], Exception):
        raise answer[0]
    return answer[0]


def _start() -> subprocess.Popen[bytes] | None:
    if "py" not in Path(sys.executable or "").name.lower():
        return None
    child = subprocess.Popen(
        [sys.executable, "-c", _START, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    if any(line.endswith(_READY) for line in child.stdout or ()):
        return child
    _stop(child)
    return None


def _ask(child: subprocess.Popen[bytes], parse: Callable[[Path], Any], path: Path) -> list[Any]:
    """The child's answer in a list, which is empty if it died."""
    assert child.stdin
    assert child.stdout
    answer = []
    watch = threading.Timer(_SECONDS + _SECONDS_PER_BYTE * path.stat().st_size, child.kill)
    watch.start()
    try:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            pickle.dump((parse, path), child.stdin)
            child.stdin.flush()
            answer.append(pickle.load(child.stdout))
            _idle[os.getpid()] = child
    finally:
        watch.cancel()
        if not answer:
            _stop(child)
    return answer


def _stop(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), child:
        child.kill()


@atexit.register
def _stop_idle() -> None:
    if child := _idle.pop(os.getpid(), None):
        _stop(child)


def serve() -> None:
    """The child: answer until the parent closes the pipe."""
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # Whatever a library prints must stay out of the answers.
        answers.write(_READY)
        while True:
            answers.flush()
            parse, path = pickle.load(sys.stdin.buffer)
            try:
                answer = parse(path)
            except (InputError, ImportError) as error:
                answer = error
            pickle.dump(answer, answers)
