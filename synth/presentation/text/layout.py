"""Paragraphs and tables for a terminal of any width. No line ends between a number and its unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderResult
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from synth.errors import printable
from synth.files.spelling import legible
from synth.presentation.text.tables import UNBROKEN, TextTable

STYLES = {"met": "green", "proved": "green", "not met": "bold red", "infeasible": "bold red"}
_GAPS = (3, 2, 1)  # spaces between columns, the widest that fits
# Rich breaks a line at every kind of space, so this character stands for one that must not break.
_FIXED_SPACE = "\ue000"


def plain(text: str, style: str = "") -> Text:
    """`text` without the control characters that a terminal would obey."""
    fixed = UNBROKEN.sub(lambda number: number[0].replace(" ", _FIXED_SPACE), printable(text))
    return Text(_FIXED_SPACE.join(map(legible, fixed.split(_FIXED_SPACE))), style)


@dataclass(frozen=True)
class Paragraph:
    """A `text` from `plain`, wrapped to the width that it gets."""

    text: Text

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        for line in self.text.wrap(console, options.max_width, overflow="fold"):
            line.rstrip()
            line.plain = line.plain.replace(_FIXED_SPACE, " ")
            yield line


@dataclass(frozen=True)
class FittedTable:
    """A table that wraps between words. Rich alone narrows all columns alike, splitting numbers."""

    content: TextTable
    has_rule: bool

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        content, width = self.content, options.max_width
        header = [content.title, *content.header[1:]]
        # The title takes the place of an empty first heading, if that wraps no cell.
        if content.header[0] or sum(_widths(_columns(header, content))) + 2 * len(header) > width:
            header = list(content.header)
            yield Paragraph(plain(content.title, "bold"))
        if fitted := _fitted(_columns(header, content), width):
            yield self._table(header, *fitted)
        else:
            yield from map(Paragraph, _as_sentences(content))
        if content.note:
            yield Paragraph(plain(content.note, "dim"))

    def _table(self, header: Sequence[str], widths: Sequence[int], gap: int) -> Table:
        table = Table(box=box.SIMPLE_HEAD if self.has_rule else None, show_edge=False, padding=0)
        # Versions of Rich differ in how they count a table's padding, so each cell has its own.
        # The box has one space between its columns.
        spaces = [gap - self.has_rule] * (len(header) - 1) + [0]

        def padded(text: Text, space: int) -> Padding:
            return Padding(Paragraph(text), (0, space, 0, 0))

        for heading, width, space in zip(header, widths, spaces, strict=True):
            table.add_column(padded(plain(heading), space), width=width + space)
        for row in self.content.rows:
            table.add_row(*map(padded, (plain(cell, STYLES.get(cell, "")) for cell in row), spaces))
        return table


def _as_sentences(content: TextTable) -> Iterator[Text]:
    """Each row with the headings beside its values, for a terminal that is too narrow."""
    first = ""
    for row in content.rows:
        first = row[0] or first
        cells = zip(content.header, [first, *row[1:]], strict=True)
        parts = [
            f"{' '.join(name.split())} {cell}".strip() for name, cell in cells if cell.strip("–")
        ]
        yield plain(f"- {', '.join(parts)}")


def _columns(header: Sequence[str], content: TextTable) -> list[list[str]]:
    return [
        [plain(cell).plain for cell in cells] for cells in zip(header, *content.rows, strict=True)
    ]


def _widths(columns: Sequence[Sequence[str]], separator: str | None = "\n") -> list[int]:
    """The width of each column, if its cells are broken at every `separator`; None is any space."""
    pieces = (chain.from_iterable(cell.split(separator) for cell in cells) for cells in columns)
    return [max([1, *map(cell_len, each)]) for each in pieces]


def _fitted(columns: Sequence[Sequence[str]], width: int) -> tuple[list[int], int] | None:
    """The widths of the columns and the gap between them; None if a word would have to be split."""
    widths, least = _widths(columns), _widths(columns, None)

    def room(gap: int) -> int:
        return width - gap * (len(columns) - 1)

    gaps = [gap for gap in _GAPS[:-1] if sum(widths) <= room(gap)]
    gaps += [gap for gap in _GAPS[1:] if sum(least) <= room(gap)]
    if not gaps:
        return None
    while sum(widths) > room(gaps[0]):
        widths[max(range(len(widths)), key=lambda k: widths[k] - least[k])] -= 1
    return widths, gaps[0]
