"""Sorting the lines of a text into rows of numbers and the text between them, block by block."""

import cmath
import math
import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from synth.errors import InputError
from synth.files.readers.guards import MAX_TEXT_LINES
from synth.files.readers.guessing.dialect import COMMENT_MARKS, QUANTITY, Dialect
from synth.files.readers.guessing.header import Header, find_header, plain_names
from synth.files.readers.guessing.labels import parse_label
from synth.files.readers.guessing.row_form import RowForm
from synth.files.readers.guessing.settings import is_setting

_CELLS_IN_A_CHUNK = 1 << 18
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?")
# A number with something before it. The digit in a name such as CH1 is none.
_GARBLED = re.compile(r"(?<!\w)\d|\d[.,]\d|[Oo][.,]\d")

TextLine = tuple[int, str]


@dataclass
class RowBlock:
    """The rows that share a header, collected while the text is read."""

    header: Header | None
    remarks: list[str]
    #: The cells of all rows, end to end: the older ones as arrays, to save memory.
    chunks: list[np.ndarray] = field(default_factory=list)
    cells: list[complex] = field(default_factory=list)
    widths: "array[int]" = field(default_factory=lambda: array("i"))
    line_numbers: "array[int]" = field(default_factory=lambda: array("i"))
    captions: dict[int, str] = field(default_factory=dict)
    #: The lines among the rows that look like rows with a mistake.
    garbled: list[TextLine] = field(default_factory=list)
    #: The other lines among the rows that hold a number.
    left_out: list[TextLine] = field(default_factory=list)
    #: Whether any row has the text's `RowForm`.
    has_form: bool = False
    faults: dict[int, str] = field(default_factory=dict)

    def add_row(self, line_number: int, cells: Sequence[complex]) -> None:
        self.cells += cells
        self.widths.append(len(cells))
        self.line_numbers.append(line_number)
        if len(self.cells) > _CELLS_IN_A_CHUNK:
            self.chunks.append(np.array(self.cells))
            self.cells = []

    def add_text(self, lines: list[TextLine], width: int, dialect: Dialect) -> None:
        """Keep the `lines` of text that stand among rows of this `width`."""
        if lines:
            self.captions[len(self.widths)] = " ".join(lines[-1][1].split()).strip(",;")[:80]
        for number, line in lines:
            if re.match(r'[\s"(]*[-+.]?\d', line) or _is_garbled_row(line, width, dialect):
                self.garbled.append((number, line))
            elif not _is_remark(line) and any(map(dialect.is_value, dialect.split(line)[1:])):
                self.left_out.append((number, line))


def split_into_blocks(
    lines: Iterable[str], lines_above: int, dialect: Dialect, form: RowForm | None
) -> list[RowBlock]:
    """The blocks of rows in a text, whose first `lines_above` lines are not rows."""
    blocks: list[RowBlock] = []
    pending: list[TextLine] = []
    text_lines = 0
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t,;|"'):
            continue
        cells = dialect.plain_numbers(line)
        unreadable: dict[int, str] = {}
        has_form = False
        if cells is None or len(cells) < dialect.min_numbers:
            in_form = form.row(line) if form else None
            has_form = in_form is not None
            cells, unreadable = in_form or unusual_row(line, dialect)
        if not cells or number <= lines_above or (unreadable and is_setting(line)):
            pending.append((number, line))
            text_lines += 1
            if text_lines > MAX_TEXT_LINES:
                raise InputError(
                    f"Over {MAX_TEXT_LINES:,} lines are not rows of numbers, such as "
                    f"line {number}: '{line[:60]}'. Give plain numbers, with units in the header."
                )
            continue
        if pending or not blocks:
            _open_block_if_new(blocks, pending, cells, dialect)
            pending = []
        for index, cell in unreadable.items():
            blocks[-1].faults.setdefault(index, f"Line {number} has '{cell[:40]}' where a number")
        blocks[-1].add_row(number, cells)
        blocks[-1].has_form |= has_form
    if blocks:
        blocks[-1].add_text(pending, blocks[-1].widths[-1], dialect)
    return blocks


def unusual_row(line: str, dialect: Dialect) -> tuple[list[complex], dict[int, str]]:
    """The values of a row, and its cells with digits that are not numbers. Both empty for text."""
    if line.lstrip().startswith(COMMENT_MARKS) and not line.startswith(
        (*_SPREADSHEET_ERRORS, f"{dialect.delimiter}")
    ):
        return [], {}
    cells = dialect.split(line)
    values = [dialect.number(cell) for cell in cells]
    texts = {index: cells[index].strip() for index, value in enumerate(values) if value is None}
    unreadable = {index: cell for index, cell in texts.items() if re.search(r"\d", cell)}
    words = [cell for index, cell in texts.items() if index not in unreadable]
    numbers = sum(value is not None and not cmath.isnan(value) for value in values)
    # A row with units in its cells is a row, so that the error can name it.
    numbers += 0 if words else sum(bool(QUANTITY.fullmatch(cell)) for cell in unreadable.values())
    if texts:
        has_numbers = numbers >= dialect.min_numbers and numbers > len(words)
        is_header = values[0] is None and any(parse_label(word).role for word in words)
        is_row = has_numbers and not is_header
    else:
        is_row = len(cells) >= dialect.min_numbers and (numbers > 0 or _is_missing(line, dialect))
    if not is_row:
        return [], {}
    return [math.nan if value is None else value for value in values], unreadable


def _is_missing(line: str, dialect: Dialect) -> bool:
    """Whether a line without numbers is a row of missing values, rather than a rule or a title."""
    return "nan" in line.lower() or (dialect.min_numbers == 1 and any(map(str.isalpha, line)))


def _open_block_if_new(
    blocks: list[RowBlock],
    above: list[TextLine],
    row: Sequence[complex],
    dialect: Dialect,
) -> None:
    """Start a block at a new header. Other text only interrupts the block that is open."""
    lines = [line for _, line in above]
    widths = [len(row)]
    if dialect.delimiter is not None:
        # A row may end in a delimiter that its header lacks, or leave its last cells out.
        widths += [len(row) - n for n in (1, 2) if len(row) > n + 1 and np.isnan(row[-n:]).all()]
        widths += [len(row) + 1, len(row) + 2]
    header = next(filter(None, (find_header(lines, width, dialect) for width in widths)), None)
    current = blocks[-1] if blocks else None
    if current is None:
        is_new = True
    elif header:
        is_new = current.header is None or header.names != current.header.names
    elif current.header is None or current.header.is_time_data:
        # In a lone column, a word is more likely a missing value than a new name.
        is_named = bool(
            dialect.delimiter and len(row) > 1 and plain_names(lines[-1], len(row), dialect)
        )
        is_new = is_named or len(row) != current.widths[-1]
    else:
        is_new = False
    if is_new:
        remarks = [line for n, line in enumerate(lines) if not header or n not in header.lines]
        blocks.append(RowBlock(header, remarks))
    if header:
        blocks[-1].add_text(above[header.lines.stop :], len(row), dialect)
        title = lines[header.lines.start - 1] if header.lines.start else f"line {above[0][0]}"
        blocks[-1].captions.setdefault(len(blocks[-1].widths), title.strip(" \t,;")[:80])
    elif not is_new:
        blocks[-1].add_text(above, len(row), dialect)
    elif above and _is_garbled_row(lines[-1], len(row), dialect):
        blocks[-1].garbled.append(above[-1])
        blocks[-1].remarks.pop()


def _is_garbled_row(line: str, width: int, dialect: Dialect) -> bool:
    """Whether a line would be a row of this `width`, but for one cell with a garbled number."""
    cells = dialect.split(line)
    texts = [cell for cell in cells if dialect.number(cell) is None]
    is_nearly_a_row = len(cells) == width > 1 and len(texts) == 1 and not _is_remark(line)
    return is_nearly_a_row and _GARBLED.search(texts[0]) is not None


def _is_remark(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS) or is_setting(line)
