"""Findings for the terminal. All text goes to Rich as `Text`, so none is read as markup."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.text import Text

from synth.files.spelling import legible
from synth.presentation.text.layout import STYLES, FittedTable, Paragraph, plain
from synth.presentation.text.tables import TextTable
from synth.remarks import Level, Remark, sentences
from synth.wording import Kind

Part = Text | str | TextTable | None

# With the line that names the files written, a brief summary has 40 lines on 80 columns.
_MOST_LINES, _USUAL_WIDTH = 38, 80
_FEWEST_ROWS, _FAILURES_KEPT = 3, 10  # of a table


def as_text(view: RenderableType) -> str:
    text = io.StringIO()
    Console(file=text, width=100, color_system=None, force_jupyter=False).print(view)
    return legible("\n".join(line.rstrip() for line in text.getvalue().splitlines()))


def page(title: str, *parts: Part, remarks: Sequence[Remark] = ()) -> Group:
    """The parts that are not empty, a blank line between them; and then the `remarks` in brief."""
    return _spaced([plain(title, "bold"), *parts, _joined(_remark_lines(remarks))], has_rules=True)


def verdict(word: str, lines: Sequence[str | None], *, is_unsure: bool) -> Text:
    """The status `word` in its colour, or in yellow if it `is_unsure`, and then the `lines`."""
    style = "bold yellow" if is_unsure else f"bold {STYLES[word]}"
    return Text.assemble((word.upper(), style), "  ", plain("\n".join(filter(None, lines))))


@dataclass(frozen=True)
class Brief:
    """A summary for one screen. Its last line says what `--details` adds, which is `more`.

    The `parts` are followed by the `closing` sentences and the `remarks`. If that is too long, the
    notes are left out, and then the least important rows of the tables. Doubts and warnings stay,
    but if it `merges_plants`, a warning that repeats on several is given for the first.
    """

    title: str
    parts: Sequence[Part]
    closing: Sequence[str | None]
    remarks: Sequence[Remark]
    more: str = ""
    merges_plants: bool = True

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        measuring = options.update(width=max(options.max_width, _USUAL_WIDTH), height=None)
        tables = {
            number: part
            for number, part in enumerate(self.parts)
            if isinstance(part, TextTable) and part.priorities
        }
        counts = {number: len(table.rows) for number, table in tables.items()}

        def excess_lines(view: Group) -> int:
            return len(console.render_lines(view, measuring)) - _MOST_LINES

        def spare_rows(number: int) -> int:
            return counts[number] - max(min(tables[number].failures, _FAILURES_KEPT), _FEWEST_ROWS)

        view = self._view(counts, with_notes=True)
        if excess_lines(view) <= 0:
            return [view]
        view = self._view(counts, with_notes=False)
        while (excess := excess_lines(view)) > 0 and max(map(spare_rows, counts), default=0) > 0:
            # A row may have several lines, so half of the excess is removed at a time.
            for _ in range((excess + 1) // 2):
                if spare_rows(longest := max(counts, key=spare_rows)) > 0:
                    counts[longest] -= 1
            view = self._view(counts, with_notes=False)
        return [view]

    def _view(self, row_counts: dict[int, int], *, with_notes: bool) -> Group:
        parts, more = list(self.parts), [self.more] if self.more else []
        for number, part in enumerate(self.parts):
            if isinstance(part, TextTable) and number in row_counts:
                parts[number] = part.shortened(row_counts[number])
        remarks = [each for each in self.remarks if with_notes or each.level is not Level.NOTE]
        if self.merges_plants and (repeats := _repeats_on_other_plants(remarks)):
            remarks = [each for each in remarks if each not in repeats]
            more.append(f"{len(repeats)} similar warning{'s' * (len(repeats) > 1)} on other plants")
        if not with_notes and (hidden := len(sentences(self.remarks, Level.NOTE))):
            more.append("1 note" if hidden == 1 else f"{hidden} notes")
        if not more and parts != list(self.parts):
            more.append("all rows")
        last = [*(plain(text) for text in self.closing if text), *_remark_lines(remarks)]
        last += [plain(f"--details adds {'; '.join(more)}.", "dim")] if more else []
        if self.title and isinstance(first := parts[0], Text | str):
            parts[0] = _joined([plain(self.title, "bold"), _styled(first)])
        return _spaced([*parts, _joined(last)], has_rules=False)


def _repeats_on_other_plants(remarks: Sequence[Remark]) -> list[Remark]:
    """The warnings that differ from an earlier one only in the plant and the figures."""
    first_plants: dict[tuple[Kind, str | None], str] = {}
    return [
        each
        for each in remarks
        if each.level is Level.WARNING and each.plant and each.kind is not Kind.QUOTED
        if first_plants.setdefault((each.kind, each.scenario), each.plant) != each.plant
    ]


def _remark_lines(remarks: Sequence[Remark]) -> list[Text]:
    lines = [
        Text.assemble((f"{level.capitalize()}: ", "bold yellow"), plain(text))
        for level in (Level.DOUBT, Level.WARNING)
        for text in sentences(remarks, level, brief=True)
    ]
    notes = sentences(remarks, Level.NOTE, brief=True)
    return lines + [plain(f"Note: {text}", "dim") for text in notes]


def _joined(lines: Sequence[Text]) -> Text:
    return Text("\n").join(lines)


def _styled(part: Text | str) -> Text:
    return plain(part) if isinstance(part, str) else part


def _spaced(parts: Sequence[Part], *, has_rules: bool) -> Group:
    shown: list[RenderableType] = []
    for part in parts:
        if isinstance(part, TextTable):
            shown += [Text(), FittedTable(part, has_rules)] if part.rows else []
        elif part:
            shown += [Text(), Paragraph(_styled(part))]
    return Group(*shown[1:])
