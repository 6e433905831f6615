"""A result in words and tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.console import Group
from rich.text import Text

from synth.records.status import Status
from synth.report.filters import filter_table
from synth.report.loops import doubt_sentence, margins_table
from synth.report.tables import TextTable, percent
from synth.report.terminal import STYLES, page, plain
from synth.verification.verdict import Requirement

if TYPE_CHECKING:
    from synth import Result

LABELS = {
    "sigma2_formula": "σ₂ by formula",
    "sigma2_simulated": "σ₂ simulated",
    "psi": "|F|·max|F⁻¹| over Ψ",
    "noise_gain": "noise gain",
    "jump_gain": "jump gain",
    "gain_range_db": "gain range",
    "min_damping": "least damping",
}
STATUS_WORDS = {Status.MET: "met", Status.NOT_MET: "not met", Status.INFEASIBLE: "infeasible"}


def figure(name: str, value: float) -> str:
    """A requirement's value, with its unit."""
    if name.startswith("sigma2"):
        return percent(value)
    return f"{value:.4g}" + " dB" * (name == "gain_range_db")


def headline(result: Result) -> str:
    """The verdict in one line, without the status word."""
    kind = {"none": "No filter", "given": f"The given filter of order {result.order}"}.get(
        result.family, f"A {result.family} filter of order {result.order}"
    )
    peak = f"σ₂ peaks at {percent(result.sigma2_peak)}"
    if math.isinf(result.sigma2_peak):
        peak = "there is no steady state"
    plant = f", with {result.worst_plant}" * (len(result.margins) > 1)
    line = f"{kind}: {peak} ({result.sigma2_peak_hz:.4g} Hz{plant})."
    if failed := [LABELS[one.name] for one in result.requirements if not one.met]:
        line += f" It fails on: {', '.join(failed)}."
    if result.not_simulated:
        some = len(result.not_simulated) < len(result.margins)
        line += f" By the formula alone{' for some plants' * some}: not simulated."
    return line


def limit_sentence(result: Result) -> str | None:
    """The objective beside the best that any filter can do."""
    if result.limit is None or (distance := result.distance_to_limit) is None:
        return None
    if result.objective == "noise":
        achieved, limit = f"Noise gain {result.noise_gain:.4g}", f"{result.limit:.4g}"
        held = "meets the bound with less than"
    else:
        achieved, limit = f"Peak σ₂ {percent(result.sigma2_peak)}", percent(result.limit)
        held = "within these limits gets below"
    above = f", {100 * distance:.1f} % above the limit" if distance >= 0.0005 else ""
    return f"{achieved}{above}: no filter of any order {held} {limit}, to the grid's resolution."


def requirement_row(one: Requirement, achieved: Sequence[str], several_plants: bool) -> list[str]:
    """Its name, what is asked, the `achieved` figures, where, and whether it is met."""
    where = f"{one.hz:.4g} Hz" if one.hz else ""
    where += f", {one.plant}" if one.plant and several_plants else ""
    asked = ("≥ " if one.name == "min_damping" else "≤ ") + figure(one.name, one.asked)
    return [LABELS[one.name], asked, *achieved, where, "met" if one.met else "not met"]


def requirements_table(result: Result) -> TextTable:
    rows = [
        requirement_row(one, [figure(one.name, one.achieved)], len(result.margins) > 1)
        for one in result.requirements
    ]
    return TextTable("Asked against achieved", ("", "asked", "achieved", "where", ""), rows)


def result_view(result: Result) -> Group:
    word = STATUS_WORDS[result.status]
    verdict = Text.assemble((word.upper(), f"bold {STYLES[word]}"), "  ", plain(headline(result)))
    return page(
        result.problem.loop.name,
        verdict,
        "\n".join(result.advice),
        requirements_table(result),
        limit_sentence(result),
        filter_table(result.filter),
        margins_table(result.margins),
        doubt_sentence(result),
        warnings=result.warnings,
    )
