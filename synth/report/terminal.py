"""Findings for the terminal. All text goes to Rich as `Text`, so none is read as markup."""

import io
from collections.abc import Iterable

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from synth.errors import printable
from synth.records.analysis import AnalysisRecord
from synth.records.comparison import ComparisonRecord
from synth.records.result import ResultRecord
from synth.report import summary

_STYLES = {"met": "green", "not met": "bold red", "infeasible": "bold red"}


def as_text(view: RenderableType) -> str:
    text = io.StringIO()
    Console(file=text, width=100, color_system=None, force_jupyter=False).print(view)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def result_view(result: ResultRecord) -> Group:
    word = summary.STATUS_WORDS[result.status]
    verdict = Text.assemble(
        (word.upper(), f"bold {_STYLES[word]}"), "  ", plain(summary.headline(result))
    )
    return page(
        result.problem.loop.name,
        verdict,
        "\n".join(result.advice),
        summary.requirements_table(result),
        summary.limit_sentence(result),
        summary.filter_table(result.filter),
        summary.margins_table(result.margins),
        summary.doubt_sentence(result),
        warnings=result.warnings,
    )


def analysis_view(analysis: AnalysisRecord) -> Group:
    return page(
        analysis.problem.loop.name,
        summary.analysis_headline(analysis),
        summary.analysis_table(analysis),
        summary.margins_table(analysis.margins),
        summary.doubt_sentence(analysis),
        warnings=analysis.warnings,
    )


def comparison_view(comparison: ComparisonRecord) -> Group:
    return page(
        comparison.problem.loop.name,
        summary.comparison_table(comparison),
        summary.comparison_limit_sentence(comparison),
        summary.tradeoff_table(comparison),
        warnings=summary.comparison_warnings(comparison),
    )


def page(
    title: str, *parts: Text | str | summary.TextTable | None, warnings: Iterable[str] = ()
) -> Group:
    """The parts that are not empty, a blank line between them, and then the warnings."""
    shown: list[RenderableType] = [plain(title, "bold")] if title else []
    for part in parts:
        if isinstance(part, summary.TextTable):
            shown += [_table(part)] if part.rows else []
        elif part:
            shown.append(plain(part) if isinstance(part, str) else part)
    shown += [Text.assemble(("Warning: ", "bold yellow"), plain(text)) for text in warnings]
    return Group(*[item for part in shown for item in (Text(), part)][1:])


def plain(text: str, style: str = "") -> Text:
    """`text` without the control characters that a terminal would obey."""
    return Text(printable(text), style)


def _table(content: summary.TextTable) -> Table:
    title = plain(content.title, "bold")
    table = Table(
        title=title, title_justify="left", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False
    )
    for heading in content.header:
        table.add_column(plain(heading), overflow="fold")
    for row in content.rows:
        table.add_row(*(plain(cell, _STYLES.get(cell, "")) for cell in row))
    return table
