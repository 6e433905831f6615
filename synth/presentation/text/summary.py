"""A result in words and tables."""

import math
from collections.abc import Sequence

from rich.console import Group
from rich.text import Text

from synth.families.builtin import FAMILIES
from synth.loop.margins import Margins
from synth.presentation.text.filters import filter_sentence, filter_table
from synth.presentation.text.loops import formula_note, reset_rule_sentence, solved_sentence
from synth.presentation.text.margins import margins_table
from synth.presentation.text.scenarios import (
    large_losses_sentence,
    losses_table,
    rivals_of,
    sampling_sentence,
    scenario_summary,
    slowdown_sentence,
    spread_table,
)
from synth.presentation.text.stability import stability_sentence
from synth.presentation.text.tables import TextTable, percent, short_plant_name
from synth.presentation.text.terminal import Brief, Part, page, verdict
from synth.remarks import Level, Remark
from synth.requirements import requirement_of
from synth.requirements.bound import SIGMA2_CHECKS
from synth.requirements.requirement import Requirement
from synth.results.design import ResultData
from synth.results.export import ExportData
from synth.verification.checks import Check, Status

STATUS_WORDS = {Status.MET: "met", Status.NOT_MET: "not met", Status.INFEASIBLE: "infeasible"}

# Nearer than this, the grid cannot tell a design from the limit.
_LIMIT_RESOLUTION = 0.0005
_ON_A_FILTER = ("noise_gain", "jump_gain", "gain_range_db", "min_damping")


def label(check: Check) -> str:
    return requirement_of(check.name).labels[check.name]


def figure(name: str, value: float) -> str:
    """A value of the check with this name, with its unit."""
    return requirement_of(name).format_value(name, value)


def _location(check: Check, several_plants: bool) -> tuple[str | None, ...]:
    return (
        f"{check.hz:.4g} Hz" if check.hz else None,
        f"'{check.scenario}'" if check.scenario else None,
        check.plant if several_plants else None,
    )


def where(check: Check, several_plants: bool) -> str:
    """The frequency, scenario and plant of a check, as part of a sentence."""
    parts = zip(("at", "in", "with"), _location(check, several_plants), strict=True)
    return "".join(f" {word} {part}" for word, part in parts if part)


def fails_only_by_formula(checks: Sequence[Check]) -> bool:
    failed = {check.name for check in checks if not check.met}
    is_simulated = any(check.name == "sigma2_simulated" for check in checks)
    return is_simulated and bool(failed) and failed <= {"sigma2_formula", "psi"}


def headline(result: ResultData) -> str:
    """The verdict in one line, without the status word."""
    peak = f"σ₂ peaks at {percent(result.sigma2_peak)}"
    if math.isinf(result.sigma2_peak):
        peak = "there is no steady state"
    plant = f", with {result.worst_plant}" if len(result.margins) > 1 else ""
    line = f"{_subject(result)}: {peak} ({result.sigma2_peak_hz:.4g} Hz{plant})"
    if result.problem.loop.reset is None:
        line = "A controller without resets"
    if fails_only_by_formula(result.requirements) and not result.not_simulated:
        simulated = percent(result.sigma2_simulated)
        line = f"Only the formula fails. {line} by formula, and at {simulated} simulated."
    elif failed := dict.fromkeys(label(check) for check in result.requirements if not check.met):
        line += f". It fails on: {', '.join(failed)}."
    else:
        line += "."
    if result.not_simulated:
        scope = " for some plants" if len(result.not_simulated) < len(result.margins) else ""
        line += f" By the formula alone{scope}: not simulated."
    return f"{line} This verdict is in doubt." if result.doubts else line


def _subject(result: ResultData) -> str:
    is_whole_controller = bool(result.problem.spec.controller_limits)
    if result.family == "none" or (is_whole_controller and not (result.order or result.trigger)):
        return "No filter"
    kind = "The given" if result.family == "given" else f"A {result.family}"
    filter = f"filter of order {result.order}"
    if result.trigger is None:
        return f"{kind} {filter}"
    trigger = f"trigger filter of order {result.trigger_factor.poles.size}"
    return f"{kind} {filter} with a {trigger}" if result.order else f"{kind} {trigger}"


def lines_under_headline(result: ResultData) -> list[str]:
    """The sentences directly under the headline, such as advice and doubts."""
    cause = "filter" if result.trigger is None else "design"
    lines = [
        slowdown_sentence(result.scenarios, cause, with_hint=result.met),
        *result.advice,
        *(f"Doubt: {doubt}" for doubt in result.doubts),
    ]
    return list(filter(None, lines))


def brief_lines_under_headline(result: ResultData) -> list[str]:
    """The lines under the headline, without those that repeat a row of the requirements."""
    failed = [each for each in result.requirements if not each.met and math.isfinite(each.achieved)]
    several_plants = len(result.margins) > 1
    on_rows = {
        Requirement.failure(requirement_of(check.name), check, where(check, several_plants))
        for check in failed
    }
    return [line for line in lines_under_headline(result) if line not in on_rows]


def large_losses(result: ResultData) -> str | None:
    """Where the linear controller is much better. A brief summary has a table for that."""
    return large_losses_sentence(rivals_of(result.scenarios, result.problem.loop.sensor), "linear")


def limit_sentence(result: ResultData) -> str | None:
    """A sentence that compares this filter with the best that any filter can do."""
    may_shape_trigger = result.problem.design.get("shape", "filter") != "filter"
    if may_shape_trigger and result.trigger is not None:
        return "A trigger filter has no convex limit: how far this is from the best is unknown."
    if result.objective == "function":
        return "Your objective has no convex limit here: how far this is from the best is unknown."
    if result.limit is None or (distance := result.distance_to_limit) is None:
        return None
    best = f"noise gain at any order is {result.limit:.4g}"
    if result.objective != "noise":
        best = f"peak σ₂ at any order is {percent(result.limit)}"
    text = f"{'With F alone, the' if may_shape_trigger else 'The'} best possible {best}"
    ignored = {
        "the scenarios": any(scenario.limits for scenario in result.problem.spec.scenarios),
        "your constraints": result.problem.design.get("subject_to"),
    }
    if names := [name for name, is_given in ignored.items() if is_given]:
        text += f" (a lower bound, which ignores {' and '.join(names)})"
    if distance >= _LIMIT_RESOLUTION:
        return f"{text}; this is {1 + distance:.3f}x that."
    return f"{text}, which this filter reaches." if result.met else f"{text}."


def is_trivially_met(check: Check, result: ResultData) -> bool:
    """Whether this check is met only because the loop has no filter, or no resets."""
    if check.name in SIGMA2_CHECKS:
        return check.met and result.problem.loop.reset is None
    has_block = result.order or (result.trigger and check.name != "jump_gain")
    return check.met and check.name in _ON_A_FILTER and not has_block


def requirement_row(check: Check, achieved: Sequence[str], margins: Sequence[Margins]) -> list[str]:
    """A check's table row: name, asked value, `achieved` values, where, and whether it is met."""
    asked = requirement_of(check.name).format_limit(check)
    plants = [each.plant for each in margins]
    *others, plant = _location(check, len(plants) > 1)
    location = ", ".join(filter(None, [*others, plant and short_plant_name(plant, plants)]))
    return [label(check), asked, *achieved, location, "met" if check.met else "not met"]


def requirements_table(result: ResultData) -> TextTable:
    checks = [check for check in result.requirements if not is_trivially_met(check, result)]
    rows = [
        requirement_row(each, [figure(each.name, each.achieved)], result.margins) for each in checks
    ]
    # The figure that was minimised is as important as one that is at its limit.
    least_priority = {"noise_gain": 1.0} if result.objective == "noise" else {}
    priorities = [max(check.utilisation, least_priority.get(check.name, 0)) for check in checks]
    if result.objective == "function":
        rows.append(["your objective", "least", f"{result.objective_value:.4g}", "", ""])
        priorities.append(math.inf)
    header = "", "asked", "achieved", "where", ""
    return TextTable("Asked against achieved", header, rows, priorities=priorities)


def parameters_table(result: ResultData) -> TextTable | None:
    """The parameters of a user's family. Those of the others show in the filter's sections."""
    if result.family in (*FAMILIES, "given"):
        return None
    rows = [(name, f"{value:.5g}") for name, value in result.parameters.items()]
    return TextTable("The family's parameters", ("parameter", "value"), rows)


def design_sentences(result: ResultData) -> str:
    """The sections of F and of the factor on the trigger, a line for each that there is."""
    blocks = {"F": result.filter, "The factor on the trigger": result.trigger_factor}
    return "\n".join(filter(None, map(filter_sentence, blocks.values(), blocks)))


def noise_sentence(result: ResultData) -> str | None:
    if not (result.order or result.trigger):
        return None
    return (
        f"The noise gain is a mean over the band; under a sine of {result.noise_gain_peak_hz:.4g} "
        f"Hz it is {result.noise_gain_peak:.3g}."
    )


def findings(result: ResultData) -> list[TextTable | str | None]:
    """The tables and sentences between the verdict and the warnings, in their order."""
    sensor = result.problem.loop.sensor
    scenarios = scenario_summary(result.scenarios, sensor)
    sentences = [
        scenarios,
        sampling_sentence(result.problem.loop),
        limit_sentence(result),
        noise_sentence(result),
    ]
    sentences += [solved_sentence(result.problem.loop), reset_rule_sentence(result.problem.loop)]
    return [
        requirements_table(result),
        scenarios if isinstance(scenarios, TextTable) else None,
        "\n".join(text for text in sentences if isinstance(text, str)),
        spread_table(rivals_of(result.scenarios, sensor)),
        parameters_table(result),
        filter_table(result.filter),
        filter_table(result.trigger_factor, "The factor on the trigger"),
        margins_table(result.margins),
        stability_sentence(result),
    ]


def warnings_and_notes(record: ResultData | ExportData) -> list[Remark]:
    """The remarks that are printed last: all but the doubts, which follow the headline."""
    return [remark for remark in record.remarks if remark.level is not Level.DOUBT]


def _verdict(result: ResultData, lines: Sequence[str | None]) -> Text:
    is_unsure = result.met and bool(result.doubts)
    return verdict(STATUS_WORDS[result.status], [headline(result), *lines], is_unsure=is_unsure)


def _last_remarks(result: ResultData) -> list[Remark]:
    # Where both σ₂ are within the bound, it matters little which of them holds where.
    return [*([] if result.met else formula_note(result)), *warnings_and_notes(result)]


def result_view(result: ResultData) -> Group:
    return page(
        result.problem.loop.name,
        _verdict(result, [*lines_under_headline(result), large_losses(result)]),
        *findings(result),
        remarks=_last_remarks(result),
    )


def brief_result_view(result: ResultData) -> Brief:
    parts: list[Part] = [
        _verdict(result, brief_lines_under_headline(result)),
        "\n".join(filter(None, [design_sentences(result), limit_sentence(result)])),
        requirements_table(result),
        losses_table(rivals_of(result.scenarios, result.problem.loop.sensor)),
    ]
    more = "all scenarios, also with noise, and the margins"
    name, stability = result.problem.loop.name, stability_sentence(result)
    return Brief(name, parts, [stability], _last_remarks(result), more)
