"""`synth simulate`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import synth
from synth.cli import common


def simulate(
    problem: common.ProblemFile,
    filter: Annotated[str | None, typer.Option(metavar="F", help=common.FILTER_HELP)] = None,
    frequency: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Of the sine.", show_default="where σ₂ peaks"),
    ] = None,
    amplitude: Annotated[float, typer.Option(metavar="X", help="Of the sine.")] = 1.0,
    sample_rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Of the controller.", show_default="the problem's"),
    ] = None,
    input: Annotated[
        Literal["reference", "disturbance"], typer.Option(help="Where the sine enters.")
    ] = "reference",
    noise: Annotated[float, typer.Option(metavar="X", help="The sensor's RMS noise.")] = 0.0,
    quantum: Annotated[float, typer.Option(metavar="X", help="The encoder's step.")] = 0.0,
    linear: Annotated[
        str | None, typer.Option(metavar="EXPR", help="A linear controller to run as well.")
    ] = None,
    add_hold: Annotated[
        bool, typer.Option("--add-hold", help="The plant's delay lacks the hold's half sample.")
    ] = False,
    periods: Annotated[
        int | None, typer.Option(metavar="N", help="To measure.", show_default="4 to 100")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the noise.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the runs: .png, .svg or .pdf.")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Run the sampled controller under a sine, without and with a filter."""
    from synth.files.trials import trial_to_json
    from synth.report.machine import trial_view

    given = synth.load_problem(problem)
    block = None if filter is None else common.filter_from(filter)
    with common.progress_bar() as progress:
        progress("Running", 0.3)
        if frequency is None:
            analysis = synth.analyze(given.loop, given.spec, harmonics="hosidf")
            frequency = float(f"{analysis.frequency_hz[analysis.sigma2.argmax()]:.3g}")
        trial = synth.simulate(
            given.loop,
            block,
            frequency=frequency,
            amplitude=amplitude,
            sample_rate=sample_rate,
            input=input,
            noise=noise,
            quantum=quantum,
            linear=linear,
            add_hold=add_hold,
            periods=periods,
            seed=seed,
        )
    if plot is not None:
        from synth.plots.style import save_figure
        from synth.plots.trial import overview

        save_figure(overview(trial), plot)
    common.show(trial, as_json, trial_to_json, trial_view)
    if plot is not None:
        common.tell_written(plot)
    raise typer.Exit(int(any(run.finding == "diverges" for run in trial.runs.values())))
