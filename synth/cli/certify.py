"""`synth certify`."""

from pathlib import Path
from typing import Annotated

import typer

import synth
from synth.cli import common
from synth.cli.progress import showing_progress
from synth.errors import InputError


def certify(
    problem: common.ProblemFile,
    sample_rate: common.SampleRate = None,
    prewarp: common.Prewarp = None,
    add_hold: common.AddHold = False,
    max_states: Annotated[
        int | None, typer.Option(metavar="N", help="Try no larger loop.", show_default="40")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the frequency test's θ: .png, .svg or .pdf."),
    ] = None,
    output: Annotated[Path | None, common.output_option("certificate.json")] = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Prove that the loop with its resets is stable. The exit status is 1 if it is not proved."""
    from synth.files.problem import names_a_result
    from synth.files.results import certificate_to_json
    from synth.presentation.text.stability import certificate_view

    subject = synth.load_result(problem) if names_a_result(problem) else synth.load_problem(problem)
    files = common.plot_file(plot, "certificate")
    if output is not None:
        files[output / "certificate.json"] = "certificate"
    outputs = common.prepared(files, force)
    limit = {} if max_states is None else {"max_states": max_states}
    with showing_progress():
        certificate = synth.certify(
            subject, sample_rate, prewarp=prewarp, add_hold=add_hold, **limit
        )
    common.show(certificate, as_json, certificate_to_json, certificate_view)
    with outputs.writing():
        written = _save(certificate, plot, output)
    if written:
        common.print_written(*written)
    raise typer.Exit(0 if certificate.proved else 1)


def _save(certificate: "synth.Certificate", plot: Path | None, folder: Path | None) -> list[Path]:
    written = []
    if folder is not None:
        written.append(folder / "certificate.json")
        certificate.save(written[0])
    if plot is not None:
        from synth.presentation.plots.stability import overview
        from synth.presentation.plots.style import save_figure

        try:
            figure = overview(certificate)
        except InputError as error:  # there is no angle, which takes nothing from the proof
            typer.echo(f"Warning: {plot} was not written. {error}", err=True)
        else:
            save_figure(figure, plot)
            written.append(plot)
    return written
