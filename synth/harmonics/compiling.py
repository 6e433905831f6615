"""Compiling the loops that run in time.

Importing Numba takes a while, so a module of kernels is imported only where it is used. Numba's
cache notices changes in a kernel's own file alone, so a kernel uses nothing from another file.
"""

import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Sums may be reordered, which lets them use vector instructions; NaN and infinity keep their rules.
# Without Numba's allocator there is no counting of references to compile or to run.
_QUICK = _OPTIONS | {"fastmath": {"reassoc", "contract"}, "_nrt": False}


class _Notice(event.Listener):
    """Says once why this run is slow."""

    text = "Compiling the simulator, which takes a few seconds on the first run only."
    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("synth."):
            self.given = True
            logging.getLogger("synth").info(self.text)

    def on_end(self, ended: event.Event) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


def compiled(function: Kernel) -> Kernel:
    """`function` in machine code that frees the interpreter. It cannot make arrays of its own."""
    return _kept_on_disk(function, _QUICK)


def inner(function: Kernel) -> Kernel:
    """The same for a function that only kernels call, which is quicker to compile."""
    return cast(Kernel, numba.njit(function, no_cpython_wrapper=True, **_QUICK))


def compiled_exactly(function: Kernel) -> Kernel:
    """`function` in machine code that rounds each operation as it is written."""
    return _kept_on_disk(function, _OPTIONS)


def _kept_on_disk(function: Kernel, options: Mapping[str, object]) -> Kernel:
    try:
        return cast(Kernel, numba.njit(function, cache=True, **options))
    except RuntimeError:  # no folder can be written to
        _notice.text = (
            "Compiling the simulator, which takes a few seconds. To keep it for the next run, "
            "set NUMBA_CACHE_DIR to a folder that you can write to."
        )
        return cast(Kernel, numba.njit(function, **options))
