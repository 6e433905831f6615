"""`synth design` and `synth verify`."""

from pathlib import Path
from typing import Annotated

import typer

import synth
from synth import choices
from synth.cli import common


def design(
    problem: common.ProblemFile,
    family: Annotated[
        choices.FamilyName | None,
        typer.Option(help="auto takes the simplest filter that meets.", show_default="auto"),
    ] = None,
    order: Annotated[
        int | None, typer.Option(help="States of F.", show_default="2; 4 for freeform")
    ] = None,
    minimize: common.Minimize = None,
    constraint: common.Constraint = None,
    harmonics: common.Harmonics = None,
    sigma2_max: common.Sigma2Max = None,
    noise_gain_max: common.NoiseGainMax = None,
    parameter: common.Held = None,
    seed: common.Seed = None,
    output: common.Output = None,
    as_json: common.AsJson = False,
) -> None:
    """Find the best filter for a problem, and verify it."""
    given = common.problem_with(
        problem,
        sigma2_max,
        noise_gain_max,
        family=family,
        order=order,
        minimize=minimize,
        constraint=constraint,
        harmonics=harmonics,
        parameters=common.held_parameters(parameter),
        seed=seed,
    )
    common.prepare(output)
    with common.progress_bar() as progress:
        result = synth.design(given.loop, given.spec, **given.design, progress=progress)
    _finish(result, output, as_json)


def verify(
    problem: common.ProblemFile,
    filter: Annotated[str, typer.Option(metavar="F", help=common.FILTER_HELP)],
    harmonics: common.Harmonics = None,
    sigma2_max: common.Sigma2Max = None,
    noise_gain_max: common.NoiseGainMax = None,
    output: common.Output = None,
    as_json: common.AsJson = False,
) -> None:
    """Judge a given filter against the bound and the limits."""
    given = common.problem_with(problem, sigma2_max, noise_gain_max, harmonics=harmonics)
    block, method = common.filter_from(filter), given.design.get("harmonics", "both")
    common.prepare(output)
    with common.progress_bar() as progress:
        progress("Verifying", 0.3)
        result = synth.verify(given.loop, given.spec, block, harmonics=method)
    _finish(result, output, as_json)


def _finish(result: "synth.Result", output: Path | None, as_json: bool) -> None:
    from synth.files.results import result_to_json
    from synth.report.summary import result_view

    common.show(result, as_json, result_to_json, result_view)
    common.deliver(result, output)
    raise typer.Exit(0 if result.met else 1)
