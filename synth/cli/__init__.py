"""The command line: arguments in, a library call, output.

Commands import the library inside their bodies, so that `synth --help` is immediate.
"""

import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from synth.cli.analyze import analyze
from synth.cli.compare import compare
from synth.cli.design import design, verify
from synth.cli.example import example
from synth.cli.export import export
from synth.cli.frf import frf
from synth.cli.simulate import simulate
from synth.errors import SynthError, printable
from synth.version import VERSION

app = typer.Typer(
    help="The filter synthesiser for reset control. Start with 'synth example'.",
    epilog="Exit status: 0 done and met, 1 not met, 2 input or loop unusable.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (example, design, verify, analyze, compare, frf, export, simulate):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"synth {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        # A pipe on Windows has a code page without σ or Ψ.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(args=arguments, prog_name="synth")
    except SynthError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
