"""Filters side by side, in words and tables."""

from collections.abc import Iterator

from rich.console import Group

from synth.presentation.text.summary import STATUS_WORDS, figure
from synth.presentation.text.tables import TextTable, percent
from synth.presentation.text.terminal import page
from synth.remarks import Remark, first_of_each_kind
from synth.results.comparison import ComparisonData
from synth.results.design import ResultData
from synth.simulation.figures import scenario_figure
from synth.simulation.scenarios import by_scenario, is_reference_step, worst_plant


def comparison_view(comparison: ComparisonData) -> Group:
    return page(
        comparison.problem.loop.name,
        comparison_table(comparison),
        comparison_references(comparison),
        tradeoff_table(comparison),
        remarks=comparison_remarks(comparison),
    )


def comparison_table(comparison: ComparisonData) -> TextTable:
    designs, broadband = comparison.designs, comparison.broadband_rms
    columns = {
        "filter": comparison.labels,
        "": [STATUS_WORDS[design.status] for design in designs],
        "objective": [_value_of_function(design) for design in designs],
        "peak σ₂": [percent(design.sigma2_peak) for design in designs],
        "noise gain": [f"{design.noise_gain:.4g}" for design in designs],
        "settling": [scenario_figure("settling_time", design.settling_time) for design in designs],
        "RMS e": [f"{factor:.2f}x" if factor else "–" for factor in broadband],
        "jump gain": [f"{design.jump_gain:.4g}" for design in designs],
        "over best": [_ratio_to_limit(design) for design in designs],
        "time": [f"{seconds:.1f} s" for seconds in comparison.seconds],
    }
    if broadband:  # a trigger is compared; make space by dropping the columns that matter least
        del columns["over best"], columns["time"]
    shown = {header: cells for header, cells in columns.items() if set(cells) - {"–"}}
    own = [each.name for each in comparison.problem.design.get("subject_to", ())]
    cells = [*shown.values(), *([_achieved(design, name) for design in designs] for name in own)]
    return TextTable("Filters compared", [*shown, *own], list(zip(*cells, strict=True)))


def _value_of_function(result: ResultData) -> str:
    return f"{result.objective_value:.4g}" if result.objective == "function" else "–"


def _achieved(result: ResultData, name: str) -> str:
    return next(figure(name, each.achieved) for each in result.requirements if each.name == name)


def _ratio_to_limit(result: ResultData) -> str:
    """The objective over that of the best F of any order. A dash if that is unknown or beaten.

    Only a filter that breaks a constraint can beat it by more than the solver's tolerance.
    """
    distance = result.distance_to_limit
    return "–" if distance is None or distance < -0.005 else f"{1 + max(distance, 0):.3f}x"


def comparison_references(comparison: ComparisonData) -> str | None:
    """Sentences with the reference values: the loop as given, and the best that any F can do."""
    first, lines = comparison.designs[0], []
    if steps := [run for run in first.scenarios if is_reference_step(run.scenario)]:
        given = worst_plant(by_scenario(steps)[0], "given").given.settling_time
        lines.append(f"As given, the step settles in {scenario_figure('settling_time', given)}.")
    if comparison.broadband_rms:
        lines.append("RMS e is under a broadband force, as a factor on the loop as given.")
    if first.limit is not None:
        limit = f"noise gain {first.limit:.4g}"
        if first.objective != "noise":
            limit = f"peak σ₂ {percent(first.limit)}"
        own = " and your constraints" if "subject_to" in comparison.problem.design else ""
        lines.append(f"The best for an F of any order, whatever the scenarios{own}: {limit}.")
    if first.objective == "function":
        lines.append("Your objective has no convex limit here.")
    if comparison.broadband_rms:
        lines.append("A trigger filter has no such convex limit.")
    return (
        " ".join([*lines, *_about_single_place(comparison), *_about_stability(comparison)]) or None
    )


def _about_stability(comparison: ComparisonData) -> list[str]:
    """Each sentence on stability once. Only a trigger can make them differ between the rows."""
    labels: dict[str, list[str]] = {}
    for label, design in zip(comparison.labels, comparison.designs, strict=True):
        if design.stability:
            labels.setdefault(design.stability.text, []).append(f"'{label}'")
    if len(labels) == 1:
        return list(labels)
    return [f"With {', '.join(rows)}: {text}" for text, rows in labels.items()]


def _about_single_place(comparison: ComparisonData) -> Iterator[str]:
    """A sentence for each row of shape "both" in which F or the trigger alone did best."""
    for label, design in zip(comparison.labels, comparison.designs, strict=True):
        if design.problem.design.get("shape") == "both" and design.family != "none":
            if design.trigger is None:
                yield f"'{label}' is F alone: adding a trigger filter did no better."
            elif not design.order:
                yield f"'{label}' is the trigger filter alone: adding F did no better."


def tradeoff_table(comparison: ComparisonData) -> TextTable | None:
    if (tradeoff := comparison.tradeoff) is None:
        return None
    curves = {**tradeoff.sigma2, "limit": tradeoff.limit}
    rows = [
        (f"{gain:g}", *(percent(curve[index]) for curve in curves.values()))
        for index, gain in enumerate(tradeoff.noise_gain)
    ]
    return TextTable("Least peak σ₂ within a noise gain", ("noise gain", *curves), rows)


def comparison_remarks(comparison: ComparisonData) -> list[Remark]:
    """Each kind of doubt and warning once: they differ between the filters only in figures."""
    return first_of_each_kind(
        [remark for remark in design.remarks if not remark.is_minor]
        for design in comparison.designs
    )
