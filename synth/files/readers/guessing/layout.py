"""Where a text table starts and what its columns are, where a row of names does not say.

Machines write their settings above the numbers or beside them. Those settings hold numbers too,
and must not be read as rows. Each layout is known by its form, whichever program wrote it.
"""

import cmath
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import groupby

from synth.files.readers.contents import Label, numbered_name
from synth.files.readers.guessing.dialect import Dialect, trimmed
from synth.files.readers.guessing.labels import parse_label

#: Settings are looked for in this many lines at the top of a file.
HEAD_LINES = 200

Cells = list[str]


@dataclass(frozen=True)
class Heading:
    """What the settings say of one column."""

    name: str
    label: Label
    #: The settings that apply to this column alone, one a line.
    settings: str = ""


@dataclass(frozen=True)
class Layout:
    """The first lines of a file, and what their settings say of the first table."""

    #: The lines, without any settings that stood beside the numbers.
    head: list[str]
    #: This many lines at the top are text, whatever numbers they hold.
    text_lines: int = 0
    #: By the index of the column.
    headings: dict[int, Heading] = field(default_factory=dict)


def find_layout(head: list[str], last_row: str, dialect: Dialect) -> Layout:
    """The layout of a text that begins with the lines `head`, and whose last row is given."""
    rows = [trimmed(dialect.split(line)) for line in head]
    if beside := _settings_beside(head, rows, trimmed(dialect.split(last_row)), dialect):
        return beside
    start = next((n for n, row in enumerate(rows) if _begins_with_number(row, dialect)), 0)
    above = [row for row in rows[:start] if row]
    if not above:
        return Layout(head)
    width = len(rows[start])
    headings = _settings_after_names(above, width, dialect)
    # Rows may begin with a word too, such as a status. Unlike the keys of settings, it repeats.
    keys = [row[0] for row in above if sum(_is_number(cell, dialect) for cell in row) > 1]
    are_settings = all(map(_is_word, keys)) and 1 < len(set(keys)) == len(keys)
    return Layout(head, start if headings or are_settings else 0, headings)


def _is_number(cell: str, dialect: Dialect) -> bool:
    value = dialect.number(cell)
    return value is not None and not cmath.isnan(value)


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and cell.lower() not in ("nan", "inf")


def _begins_with_number(row: Cells, dialect: Dialect) -> bool:
    return len(row) > 1 and _is_number(row[0], dialect)


def _as_lines(settings: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"{key}: {value}" for key, value in settings)


def _settings_after_names(above: list[Cells], width: int, dialect: Dialect) -> dict[int, Heading]:
    """Keys after the names of the columns, and their values below them, as Rigol writes them.

    X,CH1,Start,Increment
    Sequence,Volt,0,1e-3
    """
    if len(above) < 2 or not width < len(above[-2]) == len(above[-1]):
        return {}
    names, units = above[-2:]
    pairs = list(zip(names[width:], units[width:], strict=True))
    if not all(_is_word(key) and _is_number(value, dialect) for key, value in pairs):
        return {}
    settings = _as_lines(pairs)
    return {
        index: Heading(name, _label_with_unit(name, unit), settings)
        for index, (name, unit) in enumerate(zip(names[:width], units, strict=False))
    }


def _label_with_unit(name: str, unit: str) -> Label:
    label = parse_label(f"{name} ({unit})")
    return label if label.role else replace(label, unit=unit or None)


def _settings_beside(
    head: list[str], rows: list[Cells], last_row: Cells, dialect: Dialect
) -> Layout | None:
    """Settings in columns that are empty further down, as Tektronix writes them.

    Sample Interval,1e-3,,0.001,0.15
    ,,,0.002,0.17
    """
    filled = [index for index, cell in enumerate(last_row) if cell]
    if dialect.delimiter is None or len(filled) < 2:
        return None
    first = filled[0]
    data = [n for n, row in enumerate(rows) if row[first + 1 :] and _is_number(row[first], dialect)]
    if not data:
        return None
    header = next((row for row in reversed(rows[: data[0]]) if row[first + 1 :]), [])
    width = max(len(rows[number]) for number in data)
    headings: dict[int, Heading] = {}
    cleared: set[int] = set()
    settings: dict[str, str] = {}
    for has_data, group in groupby(range(width), lambda index: index in filled):
        columns = list(group)
        span = slice(columns[0], columns[-1] + 1)
        if has_data:
            if settings and not header:
                headings |= _headings_from(settings, columns)
            continue
        entries = [cells for n in data if (cells := [cell for cell in rows[n][span] if cell])]
        # A column that has a name is a signal, even if it ends early.
        are_settings = entries and _is_word(entries[0][0]) and not any(header[span])
        settings = {key: " ".join(rest) for key, *rest in entries} if are_settings else {}
        cleared.update(columns if are_settings else ())
    if not cleared:
        return None
    lines = list(head)
    for number in data:
        kept = ("" if index in cleared else cell for index, cell in enumerate(rows[number]))
        lines[number] = dialect.delimiter.join(kept)
    return Layout(lines, headings=headings)


def _headings_from(settings: dict[str, str], columns: list[int]) -> dict[int, Heading]:
    """The axis and the channel that follow a block of settings."""
    axis, label = columns[0], parse_label(f"x ({settings.get('Horizontal Units', '')})")
    text = _as_lines(settings.items())
    headings = {axis: Heading(numbered_name(axis), label if label.role else Label(), text)}
    if len(columns) == 2 and (source := settings.get("Source")):
        headings[columns[1]] = Heading(source, Label(unit=settings.get("Vertical Units")))
    return headings
