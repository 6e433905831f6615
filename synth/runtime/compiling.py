"""Decorators that compile the time-stepping kernels with Numba and cache them on disk.

Importing Numba takes a while, so a module of kernels is imported only where it is used. Numba's
cache notices changes in a kernel's own file alone, so a kernel uses nothing from another file.
"""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

from synth.runtime.processes import start_helper
from synth.runtime.threads import core_count

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Without Numba's allocator there is no counting of references to compile or to run.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# Sums may be reordered, which lets them use vector instructions; NaN and infinity keep their rules.
_FAST_MATH = _OPTIONS | {"fastmath": {"reassoc", "contract"}}
# A function that does not state this option takes it from the kernel that calls it.
_EXACT_MATH = _OPTIONS | {"fastmath": False, "forceinline": True}
_LONGEST_WAIT = 20  # seconds, for another process that compiles the same kernel
_CACHE_HINT = "To keep it for the next run, set NUMBA_CACHE_DIR to a folder that you can write to."


class _CompileNotice(event.Listener):
    """Logs once that kernels are being compiled, and once that they cannot be saved."""

    text = "Compiling the simulator, which takes a few seconds on the first run only."
    logged = advised = False

    def on_start(self, started: event.Event) -> None:
        if not self.logged and started.data["dispatcher"].py_func.__module__.startswith("synth."):
            self.logged = True
            logging.getLogger("synth").info(self.text)

    def on_end(self, ended: event.Event) -> None:
        pass

    def advise_on_folder(self) -> None:
        if not self.advised:
            self.advised = True
            logging.getLogger("synth").info(f"The simulator cannot be saved. {_CACHE_HINT}")


_notice = _CompileNotice()
event.register("numba:compile", _notice)


class _Cache(caching.FunctionCache):
    """Numba's cache, made tolerant of errors: if it fails, the kernel is compiled again.

    A process holds a lock file while it compiles a kernel, and others wait for its result.
    """

    _lock: Any = None

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        """Numba's key plus the compiler options: all of them, since kernels call each other."""
        options = [
            (name, sorted(value) if isinstance(value, set) else value)
            for name, value in (*_EXACT_MATH.items(), *_FAST_MATH.items())
        ]
        environment = numba.config.OPT, numba.config.BOUNDSCHECK
        return *super()._index_key(signature, codegen), repr((options, environment))

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (kernel := self._saved(signature, context)) is not None:
            return kernel
        from filelock import FileLock

        if core_count() > 1:
            start_helper()
        path = Path(self.cache_path, f"{self._impl.filename_base}.lock")
        self._lock = self._lock or FileLock(path, _LONGEST_WAIT, thread_local=False)
        with suppress(OSError, NotImplementedError):  # a timeout, or a disk without locks
            self._lock.acquire()
        if (kernel := self._saved(signature, context)) is not None:
            self._lock.release(force=True)
        else:
            self._remove_outdated()
        return kernel

    def _remove_outdated(self) -> None:
        """Numba lists a kernel before it writes it, so the name must not lead to an older one."""
        with suppress(Exception):
            listed = self._cache_file._load_index().values()
            for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
                if path.name not in listed:
                    path.unlink()

    def _saved(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's `load_overload` first imports its whole compiler, which is not needed here.
            return self._load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise any kind
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, kernel: Any) -> None:
        try:
            super().save_overload(signature, kernel)
        except Exception:  # a full disk, or a damaged index that could not be replaced
            _notice.advise_on_folder()
        finally:
            self._lock.release(force=True)


def compiled(function: Kernel) -> Kernel:
    """Compile `function` to fast code that releases the GIL. It cannot allocate arrays."""
    return _compile_cached(function, _FAST_MATH)


def inner(function: Kernel) -> Kernel:
    """Compile a function that only kernels call: like `compiled`, but quicker to compile."""
    return cast(Kernel, numba.njit(function, no_cpython_wrapper=True, **_FAST_MATH))


def compiled_exactly(function: Kernel) -> Kernel:
    """Like `compiled`, but the code rounds each operation as it is written."""
    return _compile_cached(function, _EXACT_MATH)


def inlined(function: Kernel) -> Kernel:
    """Compile a short function into each kernel that calls it. It rounds as it is written."""
    return cast(Kernel, numba.njit(function, no_cpython_wrapper=True, **_EXACT_MATH))


def inlined_fast(function: Kernel) -> Kernel:
    """Like `inlined`, but its sums may be reordered as in `compiled`."""
    options = _FAST_MATH | {"forceinline": True}
    return cast(Kernel, numba.njit(function, no_cpython_wrapper=True, **options))


def _compile_cached(function: Kernel, options: Mapping[str, object]) -> Kernel:
    kernel = numba.njit(function, **options)
    try:
        kernel._cache = _Cache(function)  # as `cache=True` does with Numba's own class
    except (RuntimeError, OSError):  # no folder can be written to
        _notice.text = f"Compiling the simulator, which takes a few seconds. {_CACHE_HINT}"
    return cast(Kernel, kernel)
