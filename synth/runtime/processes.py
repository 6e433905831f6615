"""Starting a second Python process, and the one that helps to compile on a first run.

They are plain subprocesses, since multiprocessing would run a script without a `__main__` guard
again.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

_INTERPRETER = re.compile(r"(python|pypy)[\d.]*[dtw]*(\.exe)?", re.IGNORECASE)


def start_python(module: str, function: str, pipes: int) -> subprocess.Popen[bytes] | None:
    """A process that calls this function, or None if none can be started.

    `pipes` is `subprocess.PIPE` or `subprocess.DEVNULL`, for its standard input and output.
    """
    if not _has_interpreter():
        return None
    code = f"import sys; sys.path[:] = sys.argv[1:]; from {module} import {function}; {function}()"
    with suppress(OSError):
        return subprocess.Popen(
            [sys.executable, "-c", code, *map(str, sys.path)],
            stdin=pipes,
            stdout=pipes,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    return None


def _has_interpreter() -> bool:
    """Whether `sys.executable` is Python, and not a frozen or embedding application."""
    is_frozen = getattr(sys, "frozen", False) or "__compiled__" in globals()  # the last is Nuitka
    return not is_frozen and bool(_INTERPRETER.fullmatch(Path(sys.executable or "").name))


@dataclass
class _Helper:
    module: str
    function: str
    process: subprocess.Popen[bytes] | None = None


_helpers: list[_Helper] = []


@contextmanager
def help_with_compiling(module: str, function: str) -> Iterator[None]:
    """If a kernel has to be compiled within, call this function in a second process meanwhile."""
    _helpers.append(helper := _Helper(module, function))
    try:
        yield
    finally:
        _helpers.pop()
        if helper.process:
            helper.process.kill()
            helper.process.wait()


def start_helper() -> None:
    """Start the process of `help_with_compiling`, if there is one and it has not started."""
    for helper in _helpers:
        helper.process = helper.process or start_python(
            helper.module, helper.function, subprocess.DEVNULL
        )
