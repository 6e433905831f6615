"""Findings for the terminal. All text goes to Rich as `Text`, so none is read as markup."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from synth.errors import printable
from synth.files.spelling import legible
from synth.presentation.text.tables import TextTable
from synth.remarks import Level, Remark, sentences

_STYLES = {"met": "green", "proved": "green", "not met": "bold red", "infeasible": "bold red"}
_GAPS = (3, 2, 1)  # spaces between columns, the widest that fits
_NUMBER = re.compile(r"([≤≥] )?[-−]?\d[\d.e+-]*( ?\S{1,2})?")  # with any unit


def as_text(view: RenderableType) -> str:
    text = io.StringIO()
    Console(file=text, width=100, color_system=None, force_jupyter=False).print(view)
    return legible("\n".join(line.rstrip() for line in text.getvalue().splitlines()))


def page(
    title: str, *parts: Text | str | TextTable | None, remarks: Sequence[Remark] = ()
) -> Group:
    """The parts that are not empty, a blank line between them; and then the `remarks` in brief."""
    shown: list[RenderableType] = [plain(title, "bold")] if title else []
    for part in parts:
        if isinstance(part, TextTable):
            shown += [_Fitted(part)] if part.rows else []
        elif part:
            shown.append(plain(part) if isinstance(part, str) else part)
    lines = [
        Text.assemble((f"{level.capitalize()}: ", "bold yellow"), plain(text))
        for level in (Level.DOUBT, Level.WARNING)
        for text in sentences(remarks, level, brief=True)
    ]
    lines += [plain(f"Note: {text}", "dim") for text in sentences(remarks, Level.NOTE, brief=True)]
    if lines:
        shown.append(Group(*lines))
    return Group(*[item for part in shown for item in (Text(), part)][1:])


def verdict(word: str, lines: Sequence[str], *, is_unsure: bool) -> Text:
    """The status `word` in its colour, or in yellow if it `is_unsure`, and then the `lines`."""
    style = "bold yellow" if is_unsure else f"bold {_STYLES[word]}"
    return Text.assemble((word.upper(), style), "  ", plain("\n".join(lines)))


def plain(text: str, style: str = "") -> Text:
    """`text` without the control characters that a terminal would obey."""
    return Text(legible(printable(text)), style)


@dataclass(frozen=True)
class _Fitted:
    """A table that wraps between words. Rich alone narrows all columns alike, splitting numbers."""

    content: TextTable

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        lines = self.content.header, *self.content.rows
        columns = [[plain(cell).plain for cell in column] for column in zip(*lines, strict=True)]
        widths = [max(map(cell_len, "\n".join(column).split("\n"))) for column in columns]
        least = [max(map(cell_len, _unbroken(column)), default=0) for column in columns]
        for gap in _GAPS:
            if sum(widths) + gap * (len(columns) - 1) <= options.max_width:
                return [_table(self.content, gap=gap)]
        for gap in _GAPS:
            room = options.max_width - gap * (len(columns) - 1)
            if sum(least) <= room:
                while sum(widths) > room:
                    widths[max(range(len(widths)), key=lambda k: widths[k] - least[k])] -= 1
                return [_table(self.content, widths, gap)]
        # Something has to be split: the words of the cells, and not the numbers.
        fixed = [n if _is_numeric(cells) else None for n, cells in zip(least, columns, strict=True)]
        has_room = sum(width or 1 for width in fixed) <= room
        return [_table(self.content, fixed if has_room else (), _GAPS[-1])]


def _is_numeric(column: Sequence[str]) -> bool:
    return any(map(_NUMBER.fullmatch, column[1:]))


def _unbroken(column: Sequence[str]) -> list[str]:
    """The pieces that must not be split over lines: words, and numbers with their units."""
    pieces = ([cell] if _NUMBER.fullmatch(cell) else cell.split() for cell in column)
    return list(chain.from_iterable(pieces))


def _table(content: TextTable, widths: Sequence[int | None] = (), gap: int = _GAPS[0]) -> Table:
    title = plain(content.title, "bold")
    table = Table(
        title=title,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        padding=(0, gap // 2, 0, (gap - 1) // 2),
    )
    for heading, width in zip_longest(content.header, widths):
        table.add_column(plain(heading), overflow="fold", width=width)
    for row in content.rows:
        table.add_row(*(plain(cell, _STYLES.get(cell, "")) for cell in row))
    return table
