"""The names of a table's columns, among the lines of text above it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from synth.files.readers.guessing.dialect import Dialect
from synth.files.readers.guessing.labels import parse_label
from synth.files.readers.guessing.settings import is_setting

_LINES_SEARCHED = 30
_LEADING_MARKS = re.compile(r"^\s*(?:[#%!*]+|//|;+ ) ?")
_INTRODUCTION = re.compile(r"^\s*(?:columns?|fields|format|data|units?)\s*[:=]\s*", re.IGNORECASE)
_BRACKETS = r"\([^()]{0,60}\)|\[[^][]{0,60}\]"
_DELIMITED_NAME = re.compile(rf"(?:{_BRACKETS}|[^,;\t|])+")
_SPACED_NAME = re.compile(rf'"[^"]*"|(?:{_BRACKETS}|\S)+')


@dataclass(frozen=True)
class Header:
    """A name for each column, and which of the lines they came from."""

    names: tuple[str, ...]
    lines: range

    @property
    def is_time_data(self) -> bool:
        return all(parse_label(name).role != "frequency" for name in self.names)


def find_header(lines: list[str], width: int, dialect: Dialect) -> Header | None:
    """The header nearest to the end of `lines` that has `width` names, one of them an axis."""
    first = max(0, len(lines) - _LINES_SEARCHED)
    rows = {
        n: row for n in range(first, len(lines)) if (row := _names_in(lines[n], width, dialect))
    }
    with_axis = [n for n, row in rows.items() if _has_axis(row)]
    if not with_axis:
        return None
    top = bottom = with_axis[-1]
    if _is_row_of_units(rows[top]):
        above = [n for n in rows if top - 2 <= n < top]
        top = next((n for n in reversed(above) if _is_row_of_names(rows[n])), top)
    elif top + 1 in rows and _is_row_of_units(rows[top + 1]):
        bottom += 1
    names = rows[top]
    if bottom > top:
        names = list(map(_with_unit, names, rows[bottom]))
    if len(set(names)) < width and top - 1 in rows:
        # Repeated names stand under a row of channels, whose merged cells are blank but the first.
        top -= 1
        channels: Iterator[str] = accumulate(rows[top], lambda left, cell: cell or left)
        names = [f"{channel} {name}".strip() for channel, name in zip(channels, names, strict=True)]
    return Header(tuple(names), range(top, bottom + 1))


def plain_names(line: str, width: int, dialect: Dialect) -> tuple[str, ...]:
    """The names in the line above a table, when none names an axis. Empty for a title."""
    if width == 1 and not is_setting(line):
        name = dialect.split(_LEADING_MARKS.sub("", line))[:1]
        return tuple(cell.strip() for cell in name if not re.search("[:=]", cell))
    names = _names_in(line, width, dialect) or []
    is_split = dialect.delimiter and dialect.delimiter in line
    if not all(names) or any(dialect.number(name) is not None for name in names):
        return ()
    # Words with only spaces between them are a title if the data have another delimiter, or if they
    # begin with a quantity, as "Magnitude and phase" does: the first column is not a magnitude.
    begins_with_quantity = names and parse_label(names[0]).role
    is_title = not is_split and (dialect.delimiter or begins_with_quantity)
    return () if is_title else tuple(names)


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit.strip('()[]')})".strip() if unit else name


def _has_axis(row: list[str]) -> bool:
    return any(parse_label(cell).role in ("frequency", "time") for cell in row)


def _is_row_of_names(row: list[str]) -> bool:
    """Whether a row above the units names the columns: two known quantities, or no empty cell."""
    return sum(parse_label(cell).role is not None for cell in row) > 1 or all(row)


def _is_row_of_units(row: list[str]) -> bool:
    labels = [parse_label(cell) for cell in row]
    return any(label.is_unit for label in labels) and all(
        label.is_unit or label.role is None for label in labels
    )


def _names_in(line: str, width: int, dialect: Dialect) -> list[str] | None:
    """The line as `width` names, if there is any way to split it so."""
    if is_setting(line):
        return None
    for cells in _splittings(line, dialect):
        names = [cell.strip().strip("\"'").strip() for cell in cells]
        while len(names) > width and not names[-1]:
            names.pop()
        if len(names) == width and any(re.search(r"[^-=_\s]", name) for name in names):
            return names
    return None


def _splittings(line: str, dialect: Dialect) -> Iterator[list[str]]:
    """Yield the ways to split a header, which is often typed by hand with other separators."""
    bare = _INTRODUCTION.sub("", _LEADING_MARKS.sub("", line))
    if dialect.delimiter is not None:
        cells = dialect.split(bare)
        yield cells
        if len(cells) > 1:
            yield dialect.split(line)  # The mark may be a cell, as # is for "number".
            yield cells[1:] if not cells[0].strip() else _DELIMITED_NAME.findall(bare)
            return
    yield _DELIMITED_NAME.findall(bare)
    yield re.split(r"\s{2,}|\t", bare.strip())
    words = _SPACED_NAME.findall(bare)
    yield _with_suffixes_joined(words)
    if not any(parse_label(word).is_unit for word in words) or _is_row_of_units(words):
        yield words


def _with_suffixes_joined(words: list[str]) -> list[str]:
    """Keep together the words of `Phase (deg)`, `Gain in dB` and `Real part`."""
    names: list[str] = []
    for word in words:
        is_suffix = word[0] in "([/" or word.lower() in ("in", "part") or parse_label(word).is_unit
        if names and is_suffix:
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
