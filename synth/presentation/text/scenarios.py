"""Scenario findings in words and a table. With several plants each figure is the worst."""

import math
from collections.abc import Iterator, Sequence

from synth.loop.loop import Loop
from synth.loop.scenario import LIMIT_KEYS, is_unit_step
from synth.loop.sensor import PERFECT_SENSOR, Sensor
from synth.presentation.text.tables import BETTER, TextTable, marked, short_plant_name
from synth.presentation.text.wins import Findings, Rivals, ScenarioRivals
from synth.simulation.figures import Figures, Role, scenario_figure
from synth.simulation.outcome import Outcome
from synth.simulation.scenarios import ScenarioFindings, by_scenario, is_reference_step

FIGURE_LABELS = {
    "settling_time": "settling",
    "overshoot": "overshoot",
    "peak_error": "peak |e|",
    "rms_error": "RMS e",
    "actuator_peak": "actuator peak",
}
CONTROLLER_LABELS: dict[Role, str] = {"design": "design", "given": "as given", "linear": "linear"}
_SLOWER = 1.25  # above this ratio of settling times, a design is called slower
_MUCH_WORSE = 1.25  # above this ratio of any figure, a rival is called much better


def rivals_of(findings: Findings, sensor: Sensor = PERFECT_SENSOR) -> Rivals:
    """The design, the loop as given and the linear controller, as far as they differ."""
    by_label = {CONTROLLER_LABELS[role]: (findings, role) for role in controllers(findings)}
    return Rivals(by_label, next(iter(by_label)), sensor)


def scenario_summary(
    findings: Findings, sensor: Sensor = PERFECT_SENSOR, *, names_plants: bool = True
) -> TextTable | str | None:
    """The table, or one sentence where there is only the unit step, without a linear rival."""
    rivals = rivals_of(findings, sensor)
    is_lone_step = len(by_scenario(findings)) == 1 and is_unit_step(findings[0].scenario)
    if is_lone_step and not findings[0].linear:
        return _step_sentence(rivals)
    return figures_table(rivals, names_plants=names_plants)


def figures_table(rivals: Rivals, *, names_plants: bool = True) -> TextTable:
    """A row for each scenario and controller, with marks for the wins and losses."""
    rows, priorities, has_marks = [], [], False
    names_plants = names_plants and rivals.has_several_plants
    for number, each in enumerate(rivals.scenarios()):
        for row, (label, group) in enumerate(each.groups.items()):
            plants = [found.plant for found in group]
            notes = (
                [short_plant_name(each.worst_plant(label).plant, plants)] if names_plants else []
            )
            notes += _notes(each.figures(label))
            marks = {name: each.mark(label, name) for name in LIMIT_KEYS}
            cells = [marked(_cell(each.figures(label, name), name), marks[name]) for name in marks]
            has_marks |= any(marks.values())
            rows.append(["" if row else each.scenario.name, label, *cells, "; ".join(notes)])
            priorities.append(-number)
    header = ["", "", *FIGURE_LABELS.values(), "worst plant" if names_plants else ""]
    notes = [rivals.legend] if has_marks else []
    notes += ["Each figure is the worst over the plants."] if rivals.has_several_plants else []
    return TextTable("Scenarios", header, rows, " ".join(notes), priorities).without_empty_columns()


def losses_table(rivals: Rivals) -> TextTable | str | None:
    """The figures in which a rival is better, or a sentence if there are none."""
    if not rivals.others:
        return None
    labels = [rivals.own, *rivals.others]
    rows, ratios = [], []
    for each in rivals.scenarios():
        for name in each.scenario.figures:
            for suffix, values, marks in _losses(each, name, labels):
                heading = f"{FIGURE_LABELS[name]} in '{each.scenario.name}'{suffix}"
                texts = (scenario_figure(name, value) for value in values)
                rows.append([heading, *map(marked, texts, marks)])
                least = min(value for value in values if value is not None)
                ratios.append((values[0] or 0) / least if least else math.inf)
    if rows:
        title = "What got worse (worst plant)" if rivals.has_several_plants else "What got worse"
        return TextTable(title, ["", *labels], rows, rivals.legend, ratios)
    findings = [each.figures(label).finding for each in rivals.scenarios() for label in labels]
    if Outcome.NOT_RUN in findings:  # a doubt says why
        return None
    return f"No figure of a scenario is worse than with {' or '.join(map(repr, rivals.others))}."


def _losses(
    rivals: ScenarioRivals, name: str, labels: Sequence[str]
) -> Iterator[tuple[str, list[float | None], list[str]]]:
    """The rows for the figure `name`: the end of the heading, the values and the marks.

    There is one if a rival is better, and one if a rival is better only with noise.
    """
    marks = [rivals.mark(label, name) for label in labels]
    if BETTER in marks:
        yield "", [rivals.value(label, name) for label in labels], marks
    with_noise = [rivals.mark_with_noise(label, name) for label in labels]
    if any(
        noisy == BETTER and mark != BETTER for noisy, mark in zip(with_noise, marks, strict=True)
    ):
        yield ", with noise", [rivals.ninth_decile(label, name) for label in labels], with_noise


def large_losses_sentence(rivals: Rivals, label: str) -> str | None:
    """The names of the figures that are over 25 % higher than with the rival of this `label`."""
    if label not in rivals.others:
        return None
    scenarios: dict[str, list[str]] = {}
    for each in rivals.scenarios():
        for name in each.scenario.figures:
            if each.mark(label, name, _MUCH_WORSE) == BETTER:
                scenarios.setdefault(FIGURE_LABELS[name], []).append(f"'{each.scenario.name}'")
    figures = "; ".join(f"{name} in {', '.join(names)}" for name, names in scenarios.items())
    return f"The {label} controller is much better on: {figures}." if figures else None


def spread_table(rivals: Rivals) -> TextTable | None:
    """The figures under the standard draws, each on the plant where it is worst."""
    others, rows = rivals.others, []
    for each in rivals.scenarios():
        for row, spread in enumerate(each.spreads()):
            name = spread.figure
            values = spread.first_decile, spread.ninth_decile, spread.limit
            first, ninth, limit = (scenario_figure(name, value) for value in values)
            deciles = (scenario_figure(name, each.ninth_decile(label, name)) for label in others)
            marks = (each.mark_with_noise(label, name) for label in others)
            kept = "–" if spread.share_met is None else f"{100 * spread.share_met:.0f} %"
            start = "" if row else each.scenario.name, FIGURE_LABELS[name], f"{first} to {ninth}"
            rows.append([*start, *map(marked, deciles, marks), limit, kept])
    if not rows:
        return None
    header = ["", "", rivals.own, *others, "limit", "kept"]
    note = "With the gain up to 3 % off: the ninth decile, or the first to the ninth."
    return TextTable("With noise", header, rows, note).without_empty_columns()


def sampling_sentence(loop: Loop) -> str | None:
    """A sentence on how the scenarios were run, if the loop has a sensor."""
    if loop.sensor.is_perfect:
        return None
    parts = [f"noise of {loop.sensor.noise:g} RMS"] if loop.sensor.noise else []
    parts += [f"encoder steps of {loop.sensor.quantum:g}"] if loop.sensor.quantum else []
    text = f"The scenarios are sampled at {loop.sample_rate:.10g} Hz, with {' and '.join(parts)}."
    if loop.sensor.noise:
        text += " For a signal that comes to rest, each figure is the ninth decile of many runs."
    return text


def slowdown_sentence(
    findings: Findings, cause: str = "filter", *, with_hint: bool = True
) -> str | None:
    """A sentence on a reference step that the design slows by over 25 %, and the limit to set."""
    steps = [case for case in findings if is_reference_step(case.scenario)]
    if not steps or _slowdown(worst := max(steps, key=_slowdown)) <= _SLOWER:
        return None
    before, after = _settling(worst.given), _settling(worst)
    plant = f" ({worst.plant})" if len({case.plant for case in steps}) > 1 else ""
    step = "the step" if worst.name == "step" else f"'{worst.name}'"
    line = f"The {cause} slows {step} from {before} to {after}{plant}"
    if math.isinf(worst.settling_time or 0):
        line = (
            f"The {cause} spoils {step}{plant}, which settled in {before}: {worst.finding.clause}"
        )
    if worst.scenario.settling_max is not None or not with_hint:
        return f"{line}."
    limit = f'settling_max = "{_SLOWER}x" in that scenario'
    if is_unit_step(worst.scenario):
        limit = f"--settling-max {_SLOWER}x"
    return f"{line}; design with {limit} for a result that keeps to that limit or says it cannot."


def controllers(findings: Findings) -> list[Role]:
    """The controllers to show. A design that changes nothing counts as the loop as given."""
    present = {
        "design": any(case.design != case.given for case in findings),
        "given": True,
        "linear": any(case.linear for case in findings),
    }
    return [controller for controller in CONTROLLER_LABELS if present[controller]]


def _cell(figures: Figures, name: str) -> str:
    if (value := getattr(figures, name)) == math.inf:
        return "in noise" if figures.finding is Outcome.NOISE_FILLS_BAND else "–"
    if uncertainty := getattr(figures, f"{name}_uncertainty", None):
        return f"{value:.3g} ±{math.ceil(100 * uncertainty / value)} %"
    return scenario_figure(name, value)


def _notes(figures: Figures) -> list[str]:
    if figures.finding not in (Outcome.SETTLES, Outcome.STEADY, Outcome.NOISE_FILLS_BAND):
        return [figures.finding.value]
    return [f"final error {figures.final_error:.4g}"] if figures.final_error else []


def _step_sentence(rivals: Rivals) -> str | None:
    (step,) = rivals.scenarios()
    figures = step.figures(rivals.own)
    if figures.finding is Outcome.NOT_RUN:
        return None
    line = f"After a step {figures.finding.clause}"
    if figures.finding is Outcome.SETTLES:
        overshoot = scenario_figure("overshoot", step.value(rivals.own, "overshoot"))
        final = f" of a final error of {figures.final_error:.4g}" if figures.final_error else ""
        line = f"A step settles to 0.1 %{final} in {_settling(figures)}, overshoot {overshoot}"
    if rivals.has_several_plants:
        line += " at worst"
    comparison = "; ".join(f"{label}: {_settling(step.figures(label))}" for label in rivals.others)
    return f"{line} ({comparison})." if comparison else f"{line}."


def _settling(figures: Figures) -> str:
    if figures.finding is not Outcome.SETTLES:
        return figures.finding.value
    return scenario_figure("settling_time", figures.settling_time)


def _slowdown(findings: ScenarioFindings) -> float:
    before, after = findings.given.settling_time, findings.settling_time
    return after / before if after and before and math.isfinite(before) else 1.0
