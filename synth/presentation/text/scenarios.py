"""Scenario findings in words and a table. With several plants each figure is the worst."""

import math
from collections.abc import Iterator, Mapping, Sequence

from synth.loop.loop import Loop
from synth.loop.scenario import LIMIT_KEYS, is_unit_step
from synth.loop.sensor import PERFECT_SENSOR, Sensor
from synth.presentation.text.tables import TextTable
from synth.simulation.draws import Spread
from synth.simulation.figures import Figures, Role, resolution, scenario_figure
from synth.simulation.outcome import Outcome
from synth.simulation.scenarios import ScenarioFindings, by_scenario, is_reference_step, worst_plant

FIGURE_LABELS = {
    "settling_time": "settling",
    "overshoot": "overshoot",
    "peak_error": "peak |e|",
    "rms_error": "RMS e",
    "actuator_peak": "actuator peak",
}
CONTROLLER_LABELS: dict[Role, str] = {"design": "design", "given": "as given", "linear": "linear"}
_SLOWER = 1.25  # above this ratio of settling times, a design is called slower
_BETTER = 1.02  # above this ratio of figures, one controller is called better
_LINEAR_CONTROLLER = "The linear controller"

Findings = Sequence[ScenarioFindings]


def scenario_summary(findings: Findings) -> TextTable | str | None:
    """The table, or one sentence where there is only the unit step."""
    groups = by_scenario(findings)
    if len(groups) == 1 and is_unit_step(findings[0].scenario):
        return _step_sentence(findings)
    return scenario_table(findings)


def scenario_table(findings: Findings) -> TextTable | None:
    if not findings:
        return None
    return figures_table(
        {CONTROLLER_LABELS[role]: (findings, role) for role in controllers(findings)}
    )


def figures_table(by_label: Mapping[str, tuple[Findings, Role]]) -> TextTable:
    """A row for each scenario and label. Each label has its findings, and its role in those."""
    rows, roles = [], [role for _, role in by_label.values()]
    for groups in zip(*(by_scenario(findings) for findings, _ in by_label.values()), strict=True):
        several = len(groups[0]) > 1
        for row, (label, group, role) in enumerate(zip(by_label, groups, roles, strict=True)):
            worst = worst_plant(group, role)
            notes = [worst.plant] if several else []
            notes += _notes(getattr(worst, role))
            cells = (_cell(_worst(group, role, name), name) for name in LIMIT_KEYS)
            rows.append(["" if row else group[0].name, label, *cells, "; ".join(notes)])
    header = ["", "", *FIGURE_LABELS.values(), "worst plant" if several else ""]
    used = [k for k in range(len(header)) if any(row[k] not in ("", "–") for row in rows)]
    title = "Scenarios (each figure at its worst over the plants)" if several else "Scenarios"
    return TextTable(title, [header[k] for k in used], [[row[k] for k in used] for row in rows])


def spread_table(findings: Findings) -> TextTable | None:
    """The figures under the standard draws, each on the plant where it is worst."""
    has_design = "design" in controllers(findings)
    rows = []
    for group in by_scenario(findings):
        for row, spread in enumerate(_worst_spreads(group)):
            given = spread.given if has_design else None
            values = spread.first_decile, spread.ninth_decile, given, spread.linear, spread.limit
            first, ninth, *others = (scenario_figure(spread.figure, value) for value in values)
            kept = "–" if spread.share_met is None else f"{100 * spread.share_met:.0f} %"
            name = "" if row else group[0].name
            rows.append([name, FIGURE_LABELS[spread.figure], f"{first} to {ninth}", *others, kept])
    if not rows:
        return None
    header = ["", "", "design" if has_design else "as given", "as given", "linear", "limit", "kept"]
    used = [k for k in range(len(header)) if any(row[k] != "–" for row in rows)]
    title = "With ±3 % of gain and noise (9th decile, or 1st to 9th)"
    return TextTable(title, [header[k] for k in used], [[row[k] for k in used] for row in rows])


def _worst_spreads(group: Findings) -> list[Spread]:
    worst: dict[str, Spread] = {}

    def rank(spread: Spread) -> tuple[float, float]:
        return -(spread.share_met or 0), spread.ninth_decile

    for on_plant in group:
        for spread in on_plant.spread:
            # Where the noise fills the band, there is no settling time to spread.
            if getattr(on_plant, spread.figure) != math.inf:
                worst[spread.figure] = max(worst.get(spread.figure, spread), spread, key=rank)
    return list(worst.values())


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


def name_of_linear(loop: Loop) -> str:
    """What to call the controller `linear`, in a loop that may itself be linear."""
    return "The controller given as linear" if loop.reset is None else _LINEAR_CONTROLLER


def linear_sentence(
    findings: Findings,
    subject: str = _LINEAR_CONTROLLER,
    than: str = "",
    sensor: Sensor = PERFECT_SENSOR,
) -> str | None:
    """A line on all figures in which the linear controller is better, and one on where it is worse.

    A difference within 2 %, or within the uncertainty of a random signal, is in neither. Nor is one
    that the `sensor` cannot show.
    """
    lists = {word: _listed(findings, sensor, _BETTER, word) for word in ("better", "worse")}
    lines = [f"{subject} does {word}{than} on: {text}." for word, text in lists.items() if text]
    return "\n".join(lines) or None


def much_better_under_linear(findings: Findings, sensor: Sensor) -> str:
    """The figures that are over 25 % higher than the linear controller's, which comes first."""
    return _listed(findings, sensor, _SLOWER, "better")


def _listed(findings: Findings, sensor: Sensor, ratio: float, word: str) -> str:
    """By scenario, the figures in which the linear controller is "better" or "worse"."""
    texts = []
    for group in by_scenario(findings):
        compared = _against_linear(group, sensor, ratio) if group[0].linear else ()
        if listed := [text for text, linear_wins in compared if linear_wins == (word == "better")]:
            texts.append(f"{group[0].name} ({', '.join(listed)})")
    return "; ".join(texts)


def _against_linear(group: Findings, sensor: Sensor, ratio: float) -> Iterator[tuple[str, bool]]:
    """Each figure that differs by `ratio`, as text with the linear one first, and if that wins."""
    spreads = {spread.figure: spread for spread in _worst_spreads(group)}

    def linear_wins(
        name: str, linear: float | None, design: float | None, scatter: float = 0.0
    ) -> bool | None:
        """None for a tie, or without both figures."""
        if linear is None or design is None:
            return None
        low, high = sorted((linear, design))
        is_same_text = scenario_figure(name, low) == scenario_figure(name, high)
        low = max(low, resolution(group[0].scenario, name, sensor))
        return None if is_same_text or high <= max(ratio * low, low + scatter) else linear < design

    for name in group[0].scenario.figures:
        both = _worst(group, "linear", name), _worst(group, "design", name)
        linear, design = (getattr(figures, name) for figures in both)
        scatter = math.hypot(*(getattr(each, f"{name}_uncertainty", 0) or 0 for each in both))
        if (wins := linear_wins(name, linear, design, scatter)) is not None:
            yield f"{FIGURE_LABELS[name]} {_against(name, linear, design)}", wins
        if spread := spreads.get(name):
            deciles = spread.linear, spread.ninth_decile
            if (with_noise := linear_wins(name, *deciles)) not in (None, wins):
                yield (
                    f"{FIGURE_LABELS[name]} with noise {_against(name, *deciles)}",
                    bool(with_noise),
                )


def _against(name: str, linear: float | None, design: float | None) -> str:
    return f"{scenario_figure(name, linear)} against {scenario_figure(name, design)}"


def controllers(findings: Findings) -> list[Role]:
    """The controllers to show. A design that changes nothing counts as the loop as given."""
    present = {
        "design": any(case.design != case.given for case in findings),
        "given": True,
        "linear": any(case.linear for case in findings),
    }
    return [controller for controller in CONTROLLER_LABELS if present[controller]]


def _worst(group: Findings, controller: Role, name: str = "") -> Figures:
    return getattr(worst_plant(group, controller, name), controller)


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


def _step_sentence(findings: Findings) -> str | None:
    first, *others = ((name, _worst(findings, name)) for name in controllers(findings))
    controller, figures = first
    if figures.finding is Outcome.NOT_RUN:
        return None
    line = f"After a step {figures.finding.clause}"
    if figures.finding is Outcome.SETTLES:
        overshoot = scenario_figure(
            "overshoot", _worst(findings, controller, "overshoot").overshoot
        )
        final = f" of a final error of {figures.final_error:.4g}" if figures.final_error else ""
        line = f"A step settles to 0.1 %{final} in {_settling(figures)}, overshoot {overshoot}"
    if len(findings) > 1:
        line += " at worst"
    comparison = "; ".join(f"{CONTROLLER_LABELS[name]}: {_settling(run)}" for name, run in others)
    return f"{line} ({comparison})." if comparison else f"{line}."


def _settling(figures: Figures) -> str:
    if figures.finding is not Outcome.SETTLES:
        return figures.finding.value
    return scenario_figure("settling_time", figures.settling_time)


def _slowdown(findings: ScenarioFindings) -> float:
    before, after = findings.given.settling_time, findings.settling_time
    return after / before if after and before and math.isfinite(before) else 1.0
