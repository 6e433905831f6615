"""`synth tune`."""

from pathlib import Path
from typing import Annotated

import typer

import synth
from synth.cli import common
from synth.errors import InputError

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
    seed: common.Seed = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Write report.html, linear/ and reset/ here."
        ),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Tune your linear controller with and without resets, and say which is best."""
    from synth.files.results import tuning_to_json
    from synth.presentation.text.tunings import tuning_view

    given = common.load_with_overrides(problem, goal=goal, seed=seed)
    if unused := [key for key in given.design if key not in ("goal", "seed", "harmonics")]:
        typer.echo(f"Note: under [design], a tuning does not use {', '.join(unused)}.", err=True)
    if output and problem.resolve() in (
        (output / name / "problem.toml").resolve() for name in ("linear", "reset")
    ):
        raise InputError(f"The tuning would overwrite {problem}; give another folder after -o.")
    common.make_output_folder(output)
    with common.progress_bar():
        tuning = synth.tune(given)
    common.show(tuning, as_json, tuning_to_json, tuning_view)
    if output is not None:
        written = tuning.save(output)
        with common.progress_bar():
            tuning.report(output / "report.html")
        common.print_written(*written, output / "report.html")
    raise typer.Exit(_INTERRUPTED if tuning.was_interrupted else 0 if tuning.met else 1)
