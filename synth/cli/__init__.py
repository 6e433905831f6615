"""The command line: arguments in, a library call, output.

Commands import the library inside their bodies, so that `synth --help` is immediate.
"""

import atexit
import functools
import gc
import io
import logging
import os
import sys
from collections.abc import Callable, Sequence
from traceback import print_exc
from typing import Annotated, Any, NoReturn

import typer

from synth.cli.analyze import analyze
from synth.cli.certify import certify
from synth.cli.compare import compare
from synth.cli.design import design, verify
from synth.cli.example import example
from synth.cli.export import export
from synth.cli.frf import frf
from synth.cli.record import record
from synth.cli.simulate import simulate
from synth.cli.tune import tune
from synth.errors import SynthError, printable
from synth.files.spelling import SPELL_OUT, legible
from synth.runtime.processes import help_with_compiling
from synth.version import VERSION

_UNUSABLE, _INTERNAL_ERROR = 2, 3
_PIPE_CLOSED = 141  # as a shell reports SIGPIPE
_TRACEBACK = "--traceback"
# With Python's own 700, the garbage collector takes half a second of a long command.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_LARGE_BLOCK = 30_000_000  # bytes

app = typer.Typer(
    help="The filter synthesiser for reset control. Start with 'synth example'.",
    epilog="Exit status: 0 done and met, 1 not met, 2 input or loop unusable, 3 internal error.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _with_eof_as_error(command: Callable[..., None]) -> Callable[..., None]:
    """`command` with EOFError as an internal error. Typer would exit with 1, or "not met"."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
        except EOFError as error:
            raise RuntimeError(f"a file or pipe ended too early ({error})") from error

    return run


_COMMANDS = example, design, verify, tune, analyze, certify, compare, frf, record, export, simulate
for command in _COMMANDS:
    app.command()(_with_eof_as_error(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"synth {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    traceback: Annotated[
        bool, typer.Option(_TRACEBACK, help="Show where an internal error arose.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit with its status."""
    _prepare_for_speed()
    for stream in (sys.stdout, sys.stderr):
        # A pipe on Windows has a code page without σ or Ψ.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    # The library logs only what explains a wait, such as compiling its kernels.
    log, to_stderr = logging.getLogger("synth"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(to_stderr)
    try:
        with help_with_compiling("synth.jobs.warm_up", "compile_kernels"):
            _with_legible_help(typer.main.get_command(app))(args=arguments, prog_name="synth")
    except SynthError as error:
        _exit_with(f"Error: {error}", _UNUSABLE)
    except SystemExit as stop:
        # Typer and Rich exit with 1 when the reader of a pipe closes it, and 1 means "not met".
        sys.exit(_PIPE_CLOSED if isinstance(stop.__context__, BrokenPipeError) else stop.code)
    except Exception as error:
        if _TRACEBACK in (sys.argv if arguments is None else arguments):
            print_exc()
        _exit_with(
            f"Internal error: {type(error).__name__}: {str(error)[:300]}\n"
            "This is a fault in synth and no verdict on the loop. To see where it arose, "
            f"put {_TRACEBACK} straight after 'synth'.",
            _INTERNAL_ERROR,
        )
    finally:
        log.removeHandler(to_stderr)


def _prepare_for_speed() -> None:
    """Settings of the whole process, which a library must leave alone."""
    # Collecting Numba's and cvxpy's objects at exit would take half a second.
    atexit.register(gc.freeze)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if "numpy" not in sys.modules:
        # Every job runs with one BLAS thread, and idle ones keep a core busy after the import.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Once glibc has freed a large block, it keeps the memory of smaller arrays for the next ones.
    bytes(_LARGE_BLOCK)


def _exit_with(message: str, status: int) -> NoReturn:
    print(legible(printable(message)), file=sys.stderr)
    sys.exit(status)


def _with_legible_help(command: Any) -> Any:
    """`command` with its help's symbols spelt out before layout, so that the boxes line up."""
    for part in (command, *command.params):
        for name in ("help", "show_default"):
            if isinstance(text := getattr(part, name, None), str):
                setattr(part, name, legible(text))
    for subcommand in getattr(command, "commands", {}).values():
        _with_legible_help(subcommand)
    return command
