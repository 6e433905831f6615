"""`synth example`."""

import itertools
import shlex
from pathlib import Path
from typing import Annotated

import typer

from synth.cli import common
from synth.errors import InputError


def example(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("problem.toml"),
    name: Annotated[
        str,
        typer.Option(
            help="starter, spider, spider_moves, mass_delay, parallel_fore, sore, shaped_pci "
            "or fore_lead."
        ),
    ] = "starter",
    force: common.Force = False,
) -> None:
    """Write a commented starter problem."""
    from synth.files.problem import example_path
    from synth.files.writing import write_text

    text = example_path(name).read_text(encoding="utf-8")
    if file.exists() and not force:
        names = (f"my{number or ''}.toml" for number in itertools.count())
        free = next(each for each in names if not Path(each).exists())
        raise InputError(
            f"{file} exists already. Add --force to replace it, or give another name, as in: "
            f"synth example {free}"
        )
    write_text(file, text)
    typer.echo(
        f"Wrote {file}. Put in your loop, then run: synth design {shlex.quote(str(file))} -o out"
    )
