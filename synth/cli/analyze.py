"""`synth analyze`."""

from typing import Annotated

import typer

import synth
from synth.cli import common


def analyze(
    problem: common.ProblemFile,
    filter: Annotated[str | None, typer.Option(metavar="F", help=common.FILTER_HELP)] = None,
    at: Annotated[
        str | None, typer.Option(metavar="HZ,HZ,...", help="Frequencies.", show_default="the band")
    ] = None,
    harmonics: common.Harmonics = None,
    max_harmonic: Annotated[
        int | None,
        typer.Option(metavar="N", help="Cut the formula's sum here.", show_default="converged"),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Show σ₂, Ψ, the pseudo-sensitivity and the margins of a loop."""
    from synth.files.analyses import analysis_to_json
    from synth.report.loops import analysis_view

    given = common.problem_with(problem, harmonics=harmonics)
    with common.progress_bar() as progress:
        progress("Analysing", 0.3)
        analysis = synth.analyze(
            given.loop,
            given.spec,
            None if filter is None else common.filter_from(filter),
            at=None if at is None else common.numbers("--at", at),
            harmonics=given.design.get("harmonics", "both"),
            max_harmonic=max_harmonic,
        )
    common.show(analysis, as_json, analysis_to_json, analysis_view)
