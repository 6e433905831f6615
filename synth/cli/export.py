"""`synth export`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import synth
from synth.cli import common
from synth.cli.progress import showing_progress

# Not "filter": a script of that name would hide MATLAB's own function.
_DEFAULT_NAME = "reset_filter"


def export(
    result: Annotated[
        Path,
        typer.Argument(
            help="A result.json or its folder; with --controller, also a problem file.",
            show_default=False,
        ),
    ],
    sample_rate: common.SampleRate = None,
    prewarp: common.Prewarp = None,
    controller: Annotated[
        bool,
        typer.Option(
            "--controller", help="Export the whole controller, and verify it by simulation."
        ),
    ] = False,
    limits: common.Limits = None,
    add_hold: common.AddHold = False,
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The name of the files and C symbols.")
    ] = _DEFAULT_NAME,
    output: Annotated[Path | None, common.output_option("NAME.json, .csv, .m and .h")] = None,
    force: common.Force = False,
    details: common.Details = False,
    as_json: common.AsJson = False,
) -> None:
    """Write the filters or the whole controller for C and MATLAB, verified at the sample rate."""
    from synth.files.exports.formats import endings, export_to_json
    from synth.files.exports.sources import name_clash_warning, require_name
    from synth.files.problem import input_files, names_a_result
    from synth.jobs.export import result_as_given
    from synth.presentation.text.exports import brief_export_view, export_view

    with common.naming("--name"):
        require_name(name)
    is_problem = result.is_file() and not names_a_result(result)
    source = synth.load_problem(result) if is_problem else synth.load_result(result)
    names = [f"{name}{ending}" for ending in endings(with_controller=controller)]
    paths = [] if output is None else [output / each for each in names]
    outputs = common.prepared(
        dict.fromkeys(paths, "export"), force, input_files(result) if is_problem else ()
    )
    with showing_progress():
        if isinstance(source, synth.Problem):
            as_given = result_as_given(source, sample_rate, controller=controller)
            source = replace(as_given, _source=result)
        sampled = synth.export(
            source,
            sample_rate,
            prewarp=prewarp,
            controller=controller,
            limits=common.limits_from(limits),
            add_hold=add_hold,
        )
    common.show(sampled, as_json, export_to_json, export_view if details else brief_export_view)
    if output is not None:
        with outputs.writing():
            for path in paths:
                sampled.save(path)
        common.print_written(*paths)
        if warning := name_clash_warning(name):
            typer.echo(f"Warning: {warning}", err=True)
    raise typer.Exit(0 if sampled.met else 1)
