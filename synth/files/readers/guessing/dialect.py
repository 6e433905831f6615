"""How a text table separates its cells and spells its numbers."""

import cmath
import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from synth.files.readers.guessing.stamps import STAMP

COMMENT_MARKS = ("#", "%", "!", "//", "*", ";")
_SAMPLE_LINES = 200
_SAMPLE_WIDTH = 2000
_MAX_NUMBER_LENGTH = 100
_MOST_WIDER_ROWS = 0.1

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SCIENTIFIC = r"[-+]?\d\.\d+[eE][-+]?\d+"
_LTSPICE_POLAR = re.compile(rf"\(({_NUMBER})dB,({_NUMBER})[^\d)]{{0,3}}\)")
_LTSPICE_CARTESIAN = re.compile(rf"({_SCIENTIFIC}),({_SCIENTIFIC})")
#: A number with its unit, such as "1,5 kHz".
QUANTITY = re.compile(r"[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)? ?(?:[^\W\d]|[°%])(?:[^\W\d]|/){0,7}")
_NO_VALUE = re.compile(
    r"[-–?*.]*|#?n/?a|null|none|missing|-?nan\(\w*\)|[-+]?∞|#\w+/?0?[!?]|-?1[.,]#\w+|nan.*nan.*",
    re.IGNORECASE,
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?"),
}
# MATLAB prints "1.5 - 2i", which spaces alone would split into three cells.
_SPACED_SIGN = re.compile(r" ([-+]) +(?=[\d.,]+(?:[eE][-+]?\d+)?[ij])")
_TRAILING_COMMENT = re.compile(r"(?<=\d)\s+(?:[#%]|//) ?[^\W\d](?!/A).*")


@dataclass(frozen=True)
class Dialect:
    """A delimiter, where None is any run of spaces, and a decimal mark."""

    delimiter: str | None
    decimal: str
    #: The numbers that make a line a row. It is 1 only in a text with one column of numbers.
    min_numbers: int = 2

    def split(self, line: str) -> list[str]:
        """The cells of a line."""
        if "#" in line or "%" in line or "//" in line:
            line = _TRAILING_COMMENT.sub("", line) if self.delimiter != "\t" else line
        if self.delimiter is None and ("i" in line or "j" in line):
            line = _SPACED_SIGN.sub(r"\1", line)
        if '"' not in line:
            return line.split(self.delimiter)
        if self.delimiter is None:
            return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        try:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]

    def plain_numbers(self, line: str) -> Sequence[complex] | None:
        """The values of a line that holds nothing unusual: the fast path for nearly all lines."""
        if self.decimal == ",":
            if "." in line or self.delimiter == ",":
                return None
            line = line.replace(",", ".")
        if line.startswith('"') and self.delimiter:
            between = f'"{self.delimiter}"'
            if line.count(between) == line.count(self.delimiter):
                line = line.replace('"', "")
        try:
            if line.endswith(("i", "j", "j)")):
                return list(map(complex, line.replace("i", "j").split(self.delimiter)))
            return [float(cell) if cell else math.nan for cell in line.split(self.delimiter)]
        except ValueError:
            return None

    def number(self, cell: str) -> complex | None:
        """The value of a cell: NaN if it marks a missing value, None if it is text."""
        if self.decimal == "." and len(cell) <= _MAX_NUMBER_LENGTH:
            try:  # the usual case comes first, for speed
                return float(cell)
            except ValueError:
                pass
        cell = cell.strip().strip("'")
        if len(cell) > _MAX_NUMBER_LENGTH:
            return None
        if _GROUPED[self.decimal].fullmatch(cell):
            cell = re.sub(rf"[^-\d{self.decimal}]", "", cell)
        if self.decimal == ",":
            if "." in cell:
                return None
            cell = cell.replace(",", ".")
        try:
            return float(cell)
        except ValueError:
            return math.nan if _NO_VALUE.fullmatch(cell) else _unusual_number(cell)

    def is_value(self, cell: str) -> bool:
        """Whether a cell is a number, with or without a unit, or a date with a time of day."""
        is_number = bool(cell) and self.number(cell) is not None
        return is_number or bool(QUANTITY.fullmatch(cell) or STAMP.fullmatch(cell))


def trimmed(cells: list[str]) -> list[str]:
    """The cells without their padding, up to the last that is not empty."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _unusual_number(cell: str) -> complex | None:
    if cell.endswith(("i", "j", "j)", "i)")) and any(map(str.isdigit, cell)):
        spelt = re.sub(r"\s*([-+])\s*", r"\1", cell).replace("+-", "-").replace("*", "")
        with suppress(ValueError):
            return complex(re.sub(r"i(?=\)?$)", "j", spelt))
    if pair := _LTSPICE_POLAR.fullmatch(cell):
        with suppress(OverflowError, ValueError):
            return cmath.rect(10 ** (float(pair[1]) / 20), math.radians(float(pair[2])))
    if pair := _LTSPICE_CARTESIAN.fullmatch(cell):
        return complex(float(pair[1]), float(pair[2]))
    if re.fullmatch(r"[-+]?\d*\.\d+[dD][-+]?\d+", cell):
        return float(cell.lower().replace("d", "e"))
    return None


def sample_lines(text: str) -> list[str]:
    """Some lines from all over a text."""
    stride = max(1, len(text) // _SAMPLE_LINES)
    starts = sorted(
        {text.rfind("\n", max(0, at - stride), at) + 1 for at in range(0, len(text), stride)}
    )
    lines = [text[start : start + _SAMPLE_WIDTH].partition("\n")[0] for start in starts]
    return lines + text[-_SAMPLE_WIDTH:].split("\n")[1:]


def detect_dialect(lines: list[str]) -> Dialect:
    """The dialect under which most of the cells in these lines are numbers."""
    dialects = [
        Dialect(delimiter, decimal) for delimiter in ("\t", ";", ",", "|", None) for decimal in ".,"
    ]
    table = max(dialects, key=lambda dialect: _score(lines, dialect))
    lone = (replace(dialect, min_numbers=1) for dialect in dialects)
    column = max(lone, key=lambda dialect: _score(lines, dialect))
    rows = [sum(_numeric_score(line, each) > 0 for line in lines) for each in (table, column)]
    # Lone numbers may stand around a table too, so they have to be nearly all of the rows.
    return column if rows[0] < _MOST_WIDER_ROWS * rows[1] else table


def _score(lines: list[str], dialect: Dialect) -> float:
    return sum(_numeric_score(line, dialect) for line in lines)


def _numeric_score(line: str, dialect: Dialect) -> float:
    """About the fraction of a line's cells that are numbers in this dialect."""
    cells = [cell.strip() for cell in dialect.split(line) if cell.strip()]
    numbers = [cell for cell in cells if dialect.is_value(cell)]
    if len(numbers) < dialect.min_numbers:
        return 0
    # "1,250" is a decimal unless other cells show that it must be a thousand and more.
    grouped = sum(bool(_GROUPED[dialect.decimal].fullmatch(cell)) for cell in numbers)
    # Spaces also pad cells and group digits, so a real delimiter that does nearly as well wins.
    return (len(numbers) - grouped / 100) / len(cells) * (1 if dialect.delimiter else 0.9)
