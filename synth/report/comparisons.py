"""Filters side by side, in words and tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rich.console import Group

from synth.report.summary import STATUS_WORDS
from synth.report.tables import TextTable, percent
from synth.report.terminal import page

if TYPE_CHECKING:
    from synth import Comparison


def comparison_view(comparison: Comparison) -> Group:
    return page(
        comparison.problem.loop.name,
        comparison_table(comparison),
        comparison_limit_sentence(comparison),
        tradeoff_table(comparison),
        warnings=comparison_warnings(comparison),
    )


def comparison_table(comparison: Comparison) -> TextTable:
    rows = []
    for label, one, seconds in zip(
        comparison.labels, comparison.designs, comparison.seconds, strict=True
    ):
        # A filter that breaks the constraints is not bound by the limit under them.
        distance = one.distance_to_limit
        above = "–" if distance is None or distance < -0.005 else f"{max(100 * distance, 0):.1f} %"
        figures = percent(one.sigma2_peak), f"{one.noise_gain:.4g}", f"{one.jump_gain:.4g}"
        rows.append((label, STATUS_WORDS[one.status], *figures, above, f"{seconds:.1f} s"))
    header = ("filter", "", "peak σ₂", "noise gain", "jump gain", "above limit", "time")
    return TextTable("Filters compared", header, rows)


def comparison_limit_sentence(comparison: Comparison) -> str | None:
    first = comparison.designs[0]
    if first.limit is None:
        return None
    limit = (
        f"noise gain {first.limit:.4g}"
        if first.objective == "noise"
        else f"peak σ₂ {percent(first.limit)}"
    )
    return f"The limit for a filter of any order, to the grid's resolution: {limit}."


def tradeoff_table(comparison: Comparison) -> TextTable | None:
    if (tradeoff := comparison.tradeoff) is None:
        return None
    curves = {**tradeoff.sigma2, "limit": tradeoff.limit}
    rows = [
        (f"{gain:g}", *(percent(curve[index]) for curve in curves.values()))
        for index, gain in enumerate(tradeoff.noise_gain)
    ]
    return TextTable("Least peak σ₂ within a noise gain", ("noise gain", *curves), rows)


def comparison_warnings(comparison: Comparison) -> list[str]:
    """Each kind of warning once: they differ between the filters in their figures alone."""
    kinds: dict[str, str] = {}
    for design in comparison.designs:
        for warning in design.warnings:
            kinds.setdefault("".join(filter(str.isalpha, warning)).replace("to", ""), warning)
    return list(kinds.values())
