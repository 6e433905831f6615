"""Findings for the terminal. All text goes to Rich as `Text`, so none is read as markup."""

import io
from collections.abc import Iterable

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from synth.errors import printable
from synth.files.spelling import legible
from synth.report.tables import TextTable

STYLES = {"met": "green", "not met": "bold red", "infeasible": "bold red"}


def as_text(view: RenderableType) -> str:
    text = io.StringIO()
    Console(file=text, width=100, color_system=None, force_jupyter=False).print(view)
    return legible("\n".join(line.rstrip() for line in text.getvalue().splitlines()))


def page(
    title: str,
    *parts: Text | str | TextTable | None,
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
) -> Group:
    """The parts that are not empty, a blank line between them; then the warnings and the notes."""
    shown: list[RenderableType] = [plain(title, "bold")] if title else []
    for part in parts:
        if isinstance(part, TextTable):
            shown += [_table(part)] if part.rows else []
        elif part:
            shown.append(plain(part) if isinstance(part, str) else part)
    remarks = [Text.assemble(("Warning: ", "bold yellow"), plain(text)) for text in warnings]
    remarks += [plain(f"Note: {text}", "dim") for text in notes]
    shown += [Group(*remarks)] if remarks else []
    return Group(*[item for part in shown for item in (Text(), part)][1:])


def plain(text: str, style: str = "") -> Text:
    """`text` without the control characters that a terminal would obey."""
    return Text(legible(printable(text)), style)


def _table(content: TextTable) -> Table:
    title = plain(content.title, "bold")
    table = Table(
        title=title, title_justify="left", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False
    )
    for heading in content.header:
        table.add_column(plain(heading), overflow="fold")
    for row in content.rows:
        table.add_row(*(plain(cell, STYLES.get(cell, "")) for cell in row))
    return table
