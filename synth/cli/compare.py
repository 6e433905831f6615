"""`synth compare`."""

from pathlib import Path
from typing import Annotated

import typer

import synth
from synth import choices
from synth.cli import common
from synth.cli.progress import showing_progress
from synth.errors import InputError


def compare(
    problem: common.ProblemFile,
    family: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="notch, leadlag or freeform. May be repeated.", show_default="all"
        ),
    ] = None,
    order: Annotated[
        list[int] | None,
        typer.Option(help="States of F. May be repeated.", show_default="the usual ones"),
    ] = None,
    filter: Annotated[
        list[str] | None, typer.Option(metavar="F", help=f"{common.FILTER_HELP} May be repeated.")
    ] = None,
    shape: Annotated[
        choices.Shaping | None,
        typer.Option(help="both has rows for F, the trigger, and the two.", show_default="filter"),
    ] = None,
    minimize: common.Minimize = None,
    constraint: common.BoundForm = None,
    harmonics: common.Harmonics = None,
    sigma2_max: common.Sigma2Max = None,
    noise_gain_max: common.NoiseGainMax = None,
    settling_max: common.SettlingMax = None,
    parameter: common.Parameters = None,
    seed: common.Seed = None,
    tradeoff: Annotated[bool, typer.Option(help="Trace σ₂ against noise gain.")] = True,
    jobs: Annotated[int, typer.Option(help="Processes; -1 for one on each core.")] = -1,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table here.")] = None,
    output: common.Output = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Compare families, orders and your own filters. Exits 1 if none meets the specification."""
    from joblib import parallel_config

    from synth.files.results import comparison_to_csv, comparison_to_json
    from synth.files.writing import write_text
    from synth.presentation.text.comparisons import comparison_view

    if jobs == 0:
        raise InputError("--jobs is 0; give 1 or more, or -1 for one process on each core.")
    given = common.load_with_overrides(
        problem,
        sigma2_max,
        noise_gain_max,
        settling_max,
        shape=shape,
        minimize=minimize,
        constraint=constraint,
        harmonics=harmonics,
        parameters=common.parameters_from(parameter),
        seed=seed,
    )
    options = {key: value for key, value in given.design.items() if key not in ("family", "order")}
    if family and "auto" not in family:
        options["families"] = [name for names in family for name in names.split(",")]
    filters = {text: common.block_or_result("--filter", text) for text in filter or []}
    files = common.result_files(output)
    if csv is not None:
        files[csv] = "table"
    outputs = common.prepared(files, force)
    with showing_progress(), parallel_config(n_jobs=jobs):
        comparison = synth.compare(
            given.loop,
            given.spec,
            orders=order or None,
            filters=filters,
            tradeoff=tradeoff,
            **options,
        )
    common.show(comparison, as_json, comparison_to_json, comparison_view)
    with outputs.writing():
        if csv is not None:
            write_text(csv, comparison_to_csv(comparison))
            common.print_written(csv)
        common.write_result(comparison, output)
    raise typer.Exit(0 if comparison.met else 1)
