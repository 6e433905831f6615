"""`synth export`."""

from pathlib import Path
from typing import Annotated

import typer

import synth
from synth.cli import common

# Not "filter": a script of that name would hide MATLAB's own function.
_STEM = "reset_filter"


def export(
    result: Annotated[
        Path, typer.Argument(help="A result.json, or its folder.", show_default=False)
    ],
    sample_rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The controller's.", show_default="the problem's"),
    ] = None,
    prewarp: Annotated[
        float | None, typer.Option(metavar="HZ", help="Make the discrete filter exact here.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help=f"Write {_STEM}.json, .csv, .m and .h here."
        ),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Turn a filter into second-order sections, and verify those."""
    from synth.files.exports.formats import SUFFIXES, export_to_json
    from synth.report.machine import export_view

    designed = synth.load_result(result)
    common.prepare(output)
    with common.progress_bar() as progress:
        progress("Verifying the discrete filter", 0.3)
        sampled = synth.export(designed, sample_rate, prewarp=prewarp)
    common.show(sampled, as_json, export_to_json, export_view)
    if output is not None:
        paths = [output / f"{_STEM}{suffix}" for suffix in SUFFIXES]
        for path in paths:
            sampled.save(path)
        common.tell_written(*paths)
    raise typer.Exit(0 if sampled.met else 1)
