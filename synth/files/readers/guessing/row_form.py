"""Rows that hold more than numbers: columns of text, and dates and times of day."""

import cmath
import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from synth.files.readers.guessing.dialect import COMMENT_MARKS, QUANTITY, Dialect
from synth.files.readers.guessing.stamps import DATE, STAMP, StampReader


@dataclass(frozen=True)
class RowForm:
    """Which cells of a row are `texts` and `stamps`, by their index.

    `codes` are the texts that hold digits. A stamp in `dated` has its date in the cell before it.
    `names` are the texts that are the same in all rows, by the index of the number after them.
    """

    dialect: Dialect
    texts: frozenset[int]
    codes: frozenset[int]
    stamps: frozenset[int]
    dated: frozenset[int]
    names: dict[int, str]
    reader: StampReader

    @cached_property
    def width(self) -> int:
        """The number of cells up to the last text or stamp."""
        return max(self.texts | self.stamps) + 1

    def row(self, line: str) -> tuple[list[complex], dict[int, str]] | None:
        """The values of a line of this form, and its cells that should be numbers and are not."""
        cells = self.dialect.split(line)
        if len(cells) < self.width - 1 or line.startswith(COMMENT_MARKS):
            return None
        values: list[complex] = []
        unreadable = {}
        for index, cell in enumerate(cells):
            value: complex | None
            if index in self.stamps:
                date = f"{cells[index - 1].strip()} " if index in self.dated else ""
                if (value := self.reader.seconds(date + cell.strip())) is None:
                    return None
            elif index in self.texts:
                value = math.nan
            elif (value := self.dialect.number(cell)) is None:
                if not self.stamps:
                    return None
                unreadable[index], value = cell.strip(), math.nan
            values.append(value)
        return None if all(map(cmath.isnan, values)) else (values, unreadable)


def find_row_form(lines: list[str], dialect: Dialect) -> RowForm | None:
    """The form of most of these sample `lines`; None if they hold numbers alone."""
    rows = [[cell.strip() for cell in dialect.split(line)] for line in lines]
    rows = [row for row in rows if sum(map(dialect.is_value, row)) >= dialect.min_numbers]
    if len(rows) < 2:
        return None
    width = Counter(map(len, rows)).most_common(1)[0][0]
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True))

    def mostly(test: Callable[[str], object]) -> frozenset[int]:
        counts = (sum(bool(test(cell)) for cell in column) for column in columns)
        return frozenset(n for n, count in enumerate(counts) if 2 * count > len(rows))

    stamps, dates = mostly(STAMP.fullmatch), mostly(DATE.fullmatch)
    texts = mostly(lambda cell: dialect.number(cell) is None and not QUANTITY.fullmatch(cell))
    if not texts:
        return None
    texts -= stamps
    dated = frozenset(n + 1 for n in dates if n + 1 in stamps)
    names = {
        n + 1: words.pop()
        for n in texts - dates
        if len(words := set(columns[n]) - {""}) == 1 and n + 1 not in texts
    }
    codes = texts & mostly(re.compile(r"\d").search)
    stated = (DATE.search(cell) for n in stamps | dates for cell in columns[n])
    reader = StampReader(found[0] for found in stated if found)
    return RowForm(dialect, texts, codes, stamps, dated, names, reader)
