"""`synth tune`."""

from pathlib import Path
from typing import Annotated

import typer

import synth
from synth.cli import common
from synth.cli.progress import showing_progress
from synth.files.outputs import OutputKind, Outputs

_INTERRUPTED = 130  # as a shell reports Ctrl-C


def tune(
    problem: common.ProblemFile,
    goal: Annotated[
        str | None,
        typer.Option(
            metavar="SCENARIO:FIGURE",
            help="What to minimise, such as move:settling_time.",
            show_default="the RMS error under a random force",
        ),
    ] = None,
    order: Annotated[
        int, typer.Option(metavar="4|6|8", help="The states that each controller adds to yours.")
    ] = 6,
    seed: common.Seed = None,
    output: Annotated[Path | None, common.output_option("report.html, linear/ and reset/")] = None,
    force: common.Force = False,
    details: common.Details = False,
    as_json: common.AsJson = False,
) -> None:
    """Tune your linear controller with and without resets, and say which is best."""
    from synth.files.problem import input_files
    from synth.files.results import tuning_to_json
    from synth.jobs.tuning import paths_written, planned_paths
    from synth.presentation.text.tunings import brief_tuning_view, tuning_view

    given = common.load_with_overrides(problem, goal=goal, seed=seed)
    if unused := [key for key in given.design if key not in ("goal", "seed", "harmonics")]:
        note = f"Note: under [design], a tuning does not use {', '.join(unused)}."
        typer.echo(note + (" Its own order is --order." if "order" in unused else ""), err=True)
    inputs = input_files(problem)
    if output is not None:
        common.prepared(_files(output, planned_paths(output, given)), force, inputs)
    with showing_progress():
        tuning = synth.tune(given, order=order)
    common.show(tuning, as_json, tuning_to_json, tuning_view if details else brief_tuning_view)
    if output is not None:
        outputs = Outputs(_files(output, paths_written(output, tuning)), force, inputs)
        with outputs.writing(), showing_progress():
            written = tuning.save(output)
            tuning.report(output / "report.html")
        common.print_written(*written, output / "report.html")
        for path in (output / name / "result.json" for name in ("linear", "reset")):
            if path.exists() and path not in written:
                typer.echo(f"Warning: {path} is from an earlier tuning.", err=True)
    raise typer.Exit(_INTERRUPTED if tuning.was_interrupted else 0 if tuning.met else 1)


def _files(folder: Path, of_controllers: list[Path]) -> dict[Path, OutputKind]:
    kinds: dict[Path, OutputKind] = {
        path: "result" if path.suffix == ".json" else "problem" for path in of_controllers
    }
    return kinds | {folder / "report.html": "result"}
