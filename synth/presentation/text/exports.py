"""An export, for the terminal."""

import math

import numpy as np
from rich.console import Group

from synth.controller.controller import Controller
from synth.loop.harmonics.lines import rho_of, sigma2_of
from synth.presentation.text.summary import (
    STATUS_WORDS,
    figure,
    is_trivially_met,
    requirement_row,
    warnings_and_notes,
)
from synth.presentation.text.tables import TextTable, percent
from synth.presentation.text.terminal import Brief, Part, page, verdict
from synth.remarks import Remark
from synth.results.export import ExportData
from synth.verification.checks import Check


def export_view(export: ExportData) -> Group:
    stability = export.stability.text if export.stability else None
    name = export.result.problem.loop.name
    return page(name, *_findings(export), stability, remarks=_remarks(export))


def brief_export_view(export: ExportData) -> Brief:
    stability = export.stability.text if export.stability else None
    name = export.result.problem.loop.name
    return Brief(name, _findings(export), [stability], _remarks(export))


def _findings(export: ExportData) -> list[Part]:
    lines = [_headline(export), *(f"Doubt: {doubt}" for doubt in export.doubts), *export.advice]
    return [
        verdict(STATUS_WORDS[export.status], lines, is_unsure=export.met and bool(export.doubts)),
        _requirements_table(export),
        _controller_sentence(export.controller) if export.controller else _sections_table(export),
        _precision_sentence(export),
    ]


def _remarks(export: ExportData) -> list[Remark]:
    return [
        remark
        for remark in warnings_and_notes(export)
        if not (remark.is_minor and remark.sentence() in export.result.notes)
    ]


def _headline(export: ExportData) -> str:
    prewarp = f", prewarped at {export.prewarp:g} Hz" if export.prewarp else ""
    rate = f"{export.sample_rate:.10g} Hz{prewarp}"
    peak = f"peak σ₂ is {percent(export.sigma2_peak)} ({export.sigma2_peak_hz:.4g} Hz)"
    if math.isinf(export.sigma2_peak):
        peak = "there is no steady state"
    if export.result.problem.loop.reset is None:
        line = f"The whole linear controller, run at {rate} with its hold."
    elif export.controller:
        line = f"The whole controller, run at {rate} with its hold: {peak}."
    else:
        line = f"Tustin at {rate}: {peak}."
        if export.result.not_simulated:
            line += " By the formula alone: not simulated."
    return f"{line} This verdict is in doubt." if export.doubts else line


def achieved_text(requirement: Check) -> str:
    """The achieved value as text, with more digits if it fails but would print as the limit."""
    name, achieved = requirement.name, requirement.achieved
    text = figure(name, achieved)
    if requirement.met or math.isinf(achieved) or text != figure(name, requirement.asked):
        return text
    return f"{100 * achieved:.8g} %" if requirement.hz else f"{achieved:.8g}"


def _requirements_table(export: ExportData) -> TextTable:
    in_result = {
        (check.name, check.scenario): figure(check.name, check.achieved)
        for check in export.result.requirements
    }
    if export.controller and (on_rig := in_result.get(("sigma2_sampled", None))):
        in_result["sigma2_simulated", None] = on_rig
    checks = [check for check in export.requirements if not is_trivially_met(check, export.result)]
    rows = []
    for check in checks:
        achieved = [in_result.get((check.name, check.scenario), "–"), achieved_text(check)]
        rows.append(requirement_row(check, achieved, export.result.margins))
    header = "", "asked", "result", "sampled" if export.controller else "discrete", "where", ""
    priorities = [check.utilisation for check in checks]
    return TextTable("Asked against achieved", header, rows, priorities=priorities)


def _controller_sentence(controller: Controller) -> str:
    counts = [f"{role} {len(stage)}" for role, stage in controller.stages.items() if stage]
    limits = "The actuator has no limits."
    if controller.limits:
        low, high = controller.limits
        limits = f"The actuator is kept from {low:g} to {high:g}, with anti-windup."
    order = controller.element.gamma.size
    element = f"a reset element of order {order}" if order else "no reset element"
    if samples := controller.element.dwell_samples:
        element += f", with a dwell of {samples} sample{'s' if samples > 1 else ''}"
    if order and controller.element.crossing == "sign":
        element += ", which resets only on a change of sign"
    return f"Sections: {', '.join(counts) or 'none'}; {element}. {limits}"


def _sections_table(export: ExportData) -> TextTable:
    filters = {"F": export.sos, "F⁻¹": export.sos_inverse, "C_s": export.sos_trigger}
    rows = [
        (f"{label} {number}", *(f"{value:.8g}" for value in row[[0, 1, 2, 4, 5]]))
        for label, sos in filters.items()
        if sos is not None
        for number, row in enumerate(sos, 1)
    ]
    title = "Sections, rounded: take all digits from a file or the JSON"
    return TextTable(title, ("", "b0", "b1", "b2", "a1", "a2"), rows)


def _precision_sentence(export: ExportData) -> str | None:
    if not (single := export.single_precision).adequate:
        return None
    if export.controller:
        error = max(single.response_error, single.round_off)
        return f"Single precision will do: its relative error in the closed loop is {error:.0e}."
    # At worst the first harmonic's gain errs one way and every other line's the other way.
    error = single.response_error
    sigma2 = sigma2_of(rho_of(np.array(export.sigma2_peak)) * ((1 + error) / (1 - error)) ** 2)
    return (
        "The verdict is for double precision. Single precision changes the response by up to "
        f"{100 * error:.2g} %, which may take σ₂ to about {percent(float(sigma2))}, and adds "
        f"round-off of {100 * single.round_off:.2g} % of the signal."
    )
