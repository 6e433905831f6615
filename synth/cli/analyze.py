"""`synth analyze`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import synth
from synth.cli import common
from synth.cli.progress import showing_progress

_TRIGGER_HELP = "The whole C_s, in place of the loop's: an expression, or a saved result."


def analyze(
    problem: common.ProblemFile,
    filter: Annotated[str | None, typer.Option(metavar="F", help=common.FILTER_HELP)] = None,
    trigger: Annotated[str | None, typer.Option(metavar="C_s", help=_TRIGGER_HELP)] = None,
    at: Annotated[
        str | None, typer.Option(metavar="HZ,HZ,...", help="Frequencies.", show_default="the band")
    ] = None,
    harmonics: common.Harmonics = None,
    max_harmonic: Annotated[
        int | None,
        typer.Option(metavar="N", help="Cut the formula's sum here.", show_default="converged"),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the main plots as .png, .pdf or .svg.")
    ] = None,
    output: Annotated[Path | None, common.output_option("analysis.json and analysis.html")] = None,
    force: common.Force = False,
    details: common.Details = False,
    as_json: common.AsJson = False,
) -> None:
    """Look at a loop, linear or with resets: its margins, σ₂, Ψ and scenarios."""
    from synth.files.results import analysis_to_json
    from synth.jobs.analysis import RefusedLoop
    from synth.presentation.text.loops import analysis_view, brief_analysis_view

    given = common.load_with_overrides(problem, harmonics=harmonics)
    if filter is None and trigger is None:
        _note_design_left_out(problem)
    files = common.plot_file(plot, "analysis")
    if output is not None:
        files |= {output / "analysis.json": "analysis", output / "analysis.html": "analysis"}
    outputs = common.prepared(files, force)
    refusal = None
    with showing_progress():
        try:
            analysis = synth.analyze(
                given,
                filter=None if filter is None else common.block_or_result("--filter", filter),
                trigger=None if trigger is None else common.block_or_result("--trigger", trigger),
                at=None if at is None else common.numbers("--at", at),
                max_harmonic=max_harmonic,
            )
        except RefusedLoop as error:
            analysis, refusal = error.analysis, error
        # These are computed on first use, which would be after the progress bar has closed.
        _ = analysis.sigma_t, analysis.doubts, analysis.stability
    common.show(
        analysis, as_json, analysis_to_json, analysis_view if details else brief_analysis_view
    )
    with outputs.writing():
        _save(analysis, plot, output)
    if refusal:
        raise refusal


def _note_design_left_out(path: Path) -> None:
    from synth.files.problem import names_a_result

    if names_a_result(path):
        result = synth.load_result(path)
        if result.order or result.trigger:
            typer.echo(
                "Note: This is the loop as given, without the result's filter or trigger; "
                f"add --filter {shlex.quote(str(path))} to include them.",
                err=True,
            )


def _save(analysis: "synth.Analysis", plot: Path | None, folder: Path | None) -> None:
    from synth.runtime.progress import progress_share

    written = []
    with showing_progress():
        if folder is not None:
            written += [folder / "analysis.json", folder / "analysis.html"]
            analysis.save(written[0])
            with progress_share(1 if plot is None else 0.6):
                analysis.report(written[1])
        if plot is not None:
            from synth.presentation.plots.analysis import overview
            from synth.presentation.plots.style import save_figure

            with progress_share(1, "Drawing the plot"):
                save_figure(overview(analysis), plot)
            written.append(plot)
    if written:
        common.print_written(*written)
