"""`synth simulate`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import synth
from synth.cli import common
from synth.cli.progress import showing_progress


def simulate(
    problem: common.ProblemFile,
    filter: Annotated[
        str | None,
        typer.Option(metavar="F", help=common.FILTER_HELP, show_default="a result's own"),
    ] = None,
    trigger: Annotated[
        str | None,
        typer.Option(
            metavar="C_s", help="A trigger filter for the design.", show_default="a result's own"
        ),
    ] = None,
    frequency: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The sine's frequency.", show_default="where σ₂ peaks"),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="One of the problem's, or 'step', instead of a sine."),
    ] = None,
    amplitude: Annotated[
        float, typer.Option(metavar="X", help="The sine's amplitude, or a factor on the scenario.")
    ] = 1.0,
    sample_rate: common.SampleRate = None,
    input: Annotated[
        Literal["reference", "disturbance"], typer.Option(help="Where the sine enters.")
    ] = "reference",
    noise: Annotated[
        float | None,
        typer.Option(metavar="X", help="The sensor's RMS noise.", show_default="the problem's"),
    ] = None,
    quantum: Annotated[
        float | None,
        typer.Option(metavar="X", help="The encoder's step.", show_default="the problem's"),
    ] = None,
    linear: Annotated[
        str | None,
        typer.Option(
            metavar="EXPR", help="A linear controller to run as well.", show_default="the problem's"
        ),
    ] = None,
    limits: common.Limits = None,
    prewarp: common.Prewarp = None,
    add_hold: common.AddHold = False,
    periods: Annotated[
        int | None, typer.Option(metavar="N", help="Periods to measure.", show_default="4 to 100")
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of the noise.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the runs: .png, .svg or .pdf.")
    ] = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Run the sampled controller under a sine or a scenario, without and with a filter."""
    from synth.files.problem import names_a_result
    from synth.files.results import trial_to_json
    from synth.presentation.text.trials import trial_view
    from synth.runtime.progress import progress_share

    outputs = common.prepared(common.plot_file(plot, "trial plot"), force)
    saved = synth.load_result(problem) if names_a_result(problem) else None
    given = saved.problem if saved else synth.load_problem(problem)
    block = saved if filter is None else common.block_or_result("--filter", filter)
    source = block if isinstance(block, synth.Result) else saved
    stored = source.trigger if source else None
    with showing_progress():
        if frequency is None and scenario is None:
            with progress_share(0.2, "Finding the worst frequency"):
                frequency = float(f"{_worst_hz(given):.3g}")
        trial = synth.simulate(
            given,
            block,
            frequency=frequency,
            scenario=scenario,
            amplitude=amplitude,
            sample_rate=sample_rate,
            input=input,
            noise=noise,
            quantum=quantum,
            linear=linear,
            add_hold=add_hold,
            periods=periods,
            seed=seed,
            trigger=stored if trigger is None else common.block_or_result("--trigger", trigger),
            limits=common.limits_from(limits),
            prewarp=prewarp,
        )
    if plot is not None:
        from synth.presentation.plots.style import save_figure
        from synth.presentation.plots.trial import overview

        with outputs.writing():
            save_figure(overview(trial), plot)
    common.show(trial, as_json, trial_to_json, trial_view)
    if plot is not None:
        common.print_written(plot)
    raise typer.Exit(int(any(run.finding == "diverges" for run in trial.runs.values())))


def _worst_hz(problem: "synth.Problem") -> float:
    """The frequency at which σ₂ peaks without a filter, or the crossover of a linear loop."""
    from synth.jobs.analysis import analysis_for
    from synth.loop.loop import cases
    from synth.loop.margins import margins

    if not (case := cases(problem.loop)[0]).resets:
        found = margins(case)
        return found.crossover_hz or found.sensitivity_peak_hz
    # Unlike `synth.analyze`, this takes a loop that sampling makes unstable, which the run shows.
    analysis = analysis_for(problem.loop, problem.spec, None, None, "hosidf")
    return float(analysis.frequency_hz[analysis.sigma2.argmax()])
