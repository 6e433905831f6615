"""`synth example`."""

from pathlib import Path
from typing import Annotated

import typer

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
) -> None:
    """Write a commented starter problem."""
    from synth.files.problem import example_path
    from synth.files.writing import write_text

    text = example_path(name).read_text(encoding="utf-8")
    if file.exists():
        raise InputError(f"{file} exists already; give another name, as in: synth example my.toml")
    write_text(file, text)
    typer.echo(f"Wrote {file}. Put in your loop, then run: synth design {file} -o out")
