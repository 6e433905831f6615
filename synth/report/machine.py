"""An export and a test run, for the terminal."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from rich.console import Group
from rich.text import Text

from synth.harmonics.lines import rho_of, sigma2_of
from synth.report.summary import STATUS_WORDS, figure, requirement_row
from synth.report.tables import TextTable, percent
from synth.report.terminal import page
from synth.verification.checks import Check

if TYPE_CHECKING:
    from synth import Export, Trial


def export_view(export: Export) -> Group:
    prewarp = f", prewarped at {export.prewarp:g} Hz" if export.prewarp else ""
    method = " By the formula alone: not simulated." * bool(export.result.not_simulated)
    verdict = Text.assemble(
        (STATUS_WORDS[export.status].upper(), "bold green" if export.met else "bold red"),
        f"  Tustin at {export.sample_rate:.10g} Hz{prewarp}: peak σ₂ is "
        f"{percent(export.sigma2_peak)} ({export.sigma2_peak_hz:.4g} Hz).{method}",
    )
    return page(
        export.result.problem.loop.name,
        verdict,
        "\n".join(export.advice),
        _requirements_table(export),
        _sections_table(export),
        _precision_sentence(export),
        warnings=export.warnings,
    )


def figure_beside(requirement: Check) -> str:
    """What is achieved, with more digits where it fails by less than the usual ones show."""
    name, achieved = requirement.name, requirement.achieved
    if requirement.met or figure(name, achieved) != figure(name, requirement.asked):
        return figure(name, achieved)
    return f"{100 * achieved:.8g} %" if requirement.hz else f"{achieved:.8g}"


def _requirements_table(export: Export) -> TextTable:
    before = {one.name: figure(one.name, one.achieved) for one in export.result.requirements}
    several_plants = len(export.result.margins) > 1
    rows = [
        requirement_row(one, [before.get(one.name, "–"), figure_beside(one)], several_plants)
        for one in export.requirements
    ]
    return TextTable(
        "Asked against achieved", ("", "asked", "continuous", "discrete", "where", ""), rows
    )


def _sections_table(export: Export) -> TextTable:
    rows = [
        (f"{label} {number}", *(f"{value:.8g}" for value in row[[0, 1, 2, 4, 5]]))
        for label, sos in (("F", export.sos), ("F⁻¹", export.sos_inverse))
        for number, row in enumerate(sos, 1)
    ]
    title = "Sections, rounded: take all digits from a file or the JSON"
    return TextTable(title, ("", "b0", "b1", "b2", "a1", "a2"), rows)


def _precision_sentence(export: Export) -> str | None:
    if not (single := export.single_precision).adequate:
        return None
    # At worst the first harmonic's gain errs one way and every other line's the other way.
    error = single.response_error
    sigma2 = sigma2_of(rho_of(np.array(export.sigma2_peak)) * ((1 + error) / (1 - error)) ** 2)
    return (
        "The verdict is for double precision. Single precision changes the response by up to "
        f"{100 * error:.2g} %, which may take σ₂ to about {percent(float(sigma2))}, and adds "
        f"round-off of {100 * single.round_off:.2g} % of the signal."
    )


def trial_view(trial: Trial) -> Group:
    sensor = f", sensor noise of {trial.noise:g} RMS" * bool(trial.noise)
    sensor += f", encoder steps of {trial.quantum:g}" * bool(trial.quantum)
    setting = (
        f"A {trial.input} of amplitude {trial.amplitude:g} at {trial.frequency:.5g} Hz, sampled at "
        f"{trial.sample_rate:.10g} Hz{sensor}."
    )
    rows = []
    for label, run in trial.runs.items():
        figures = [
            f"{run.rms_error:.4g}",
            f"{100 * run.sigma2:.2f} %",
            f"{run.resets_per_period:.3g}",
            f"{run.actuator_peak:.4g}",
        ]
        rows.append((label, *(["–"] * 4 if math.isinf(run.rms_error) else figures), run.finding))
    header = ("", "RMS error", "σ₂", "resets a period", "actuator peak", "")
    table = TextTable(f"Over {trial.periods} periods, after settling", header, rows)
    return page(trial.loop.name, setting, table, warnings=trial.warnings)
