"""`synth design` and `synth verify`."""

from pathlib import Path
from typing import Annotated

import typer

import synth
from synth import choices
from synth.cli import common
from synth.cli.progress import showing_progress
from synth.errors import InputError
from synth.files.outputs import Outputs


def design(
    problem: common.ProblemFile,
    family: Annotated[
        choices.FamilyName | None,
        typer.Option(help="auto takes the simplest filter that meets.", show_default="auto"),
    ] = None,
    order: Annotated[
        int | None, typer.Option(help="States of F.", show_default="2; 4 for freeform")
    ] = None,
    shape: common.Shape = None,
    minimize: common.Minimize = None,
    constraint: common.BoundForm = None,
    harmonics: common.Harmonics = None,
    sigma2_max: common.Sigma2Max = None,
    noise_gain_max: common.NoiseGainMax = None,
    settling_max: common.SettlingMax = None,
    parameter: common.Parameters = None,
    seed: common.Seed = None,
    output: common.Output = None,
    force: common.Force = False,
    details: common.Details = False,
    as_json: common.AsJson = False,
) -> None:
    """Find the best filter for a problem, and verify it."""
    given = common.load_with_overrides(
        problem,
        sigma2_max,
        noise_gain_max,
        settling_max,
        family=family,
        shape=shape,
        order=order,
        minimize=minimize,
        constraint=constraint,
        harmonics=harmonics,
        parameters=common.parameters_from(parameter),
        seed=seed,
    )
    outputs = common.prepared(common.result_files(output), force)
    with showing_progress():
        result = synth.design(given)
    _report_and_exit(result, outputs, output, details, as_json)


def verify(
    problem: common.ProblemFile,
    filter: Annotated[str | None, typer.Option(metavar="F", help=common.FILTER_HELP)] = None,
    trigger: Annotated[
        str | None,
        typer.Option(metavar="C_s", help="The whole trigger filter, in place of the loop's."),
    ] = None,
    harmonics: common.Harmonics = None,
    sigma2_max: common.Sigma2Max = None,
    noise_gain_max: common.NoiseGainMax = None,
    settling_max: common.SettlingMax = None,
    output: common.Output = None,
    force: common.Force = False,
    details: common.Details = False,
    as_json: common.AsJson = False,
) -> None:
    """Judge a given filter or trigger against the bound and the limits, or a tuned controller."""
    given = common.load_with_overrides(
        problem, sigma2_max, noise_gain_max, settling_max, harmonics=harmonics
    )
    if filter is None and trigger is None and not (given.spec and given.spec.controller_limits):
        raise InputError("There is nothing to verify; give --filter, --trigger, or both.")
    block = None if filter is None else common.block_or_result("--filter", filter)
    trigger_block = None if trigger is None else common.block_or_result("--trigger", trigger)
    outputs = common.prepared(common.result_files(output), force)
    with showing_progress():
        result = synth.verify(given, block, trigger=trigger_block)
    _report_and_exit(result, outputs, output, details, as_json)


def _report_and_exit(
    result: "synth.Result", outputs: Outputs, folder: Path | None, details: bool, as_json: bool
) -> None:
    from synth.files.results import result_to_json
    from synth.presentation.text.summary import brief_result_view, result_view

    common.show(result, as_json, result_to_json, result_view if details else brief_result_view)
    with outputs.writing():
        common.write_result(result, folder)
    raise typer.Exit(0 if result.met else 1)
