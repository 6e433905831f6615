"""Tables with one field a row, and the names that a lock-in amplifier gives to its fields."""

import math
import re
from dataclasses import replace

import numpy as np

from synth.files.readers.contents import Column, ColumnSet, Label
from synth.files.readers.guards import MAX_COLUMNS
from synth.files.readers.guessing.column_checks import is_constant
from synth.files.readers.guessing.dialect import Dialect
from synth.files.readers.guessing.labels import parse_label
from synth.files.readers.guessing.settings import is_setting

# The name of a field stands among the first few cells, after any counters.
_NAME_WITHIN = 5
_MIN_VALUES = 2
_LOCK_IN_FORMS = (("x", "y"), ("realz", "imagz"), ("r", "phase"), ("absz", "phasez"))
_LOCK_IN_NOTE = (
    "This is a lock-in amplifier's input, not yet divided by the amplitude of its drive. "
    "Scale the controller's gain to suit."
)


def tables_by_field(text: str, dialect: Dialect, name: str) -> list[ColumnSet]:
    """The tables of a text in which each row is a name and its values. Empty for any other text.

    A name that comes again starts the next table, as the next sweep does.
    """
    groups: list[dict[str, Column]] = [{}]
    remarks: list[str] = []
    for number, line in enumerate((found[0] for found in re.finditer("(?m)^.*", text)), 1):
        if not line.strip(' \t,;|"'):
            continue
        if dialect.plain_numbers(line) or max(len(remarks), len(groups[-1])) > MAX_COLUMNS:
            return []
        if is_setting(line) or (field := _field(dialect.split(line), number, dialect)) is None:
            remarks.append(line)
        elif field.name not in groups[-1]:
            groups[-1][field.name] = field
        elif _is_table(groups[0]):
            groups.append({field.name: field})
        else:
            return []
    if not _is_table(groups[0]):
        return []
    titles = [f"{name} sweep {n}".strip() for n in range(1, len(groups) + 1)]
    return [
        ColumnSet(_padded(fields), title if groups[1:] else name, "\n".join(remarks), ordered=False)
        for title, fields in zip(titles, groups, strict=True)
    ]


def _field(cells: list[str], line_number: int, dialect: Dialect) -> Column | None:
    """The field in a row that has a name, with nearly all numbers after it."""
    texts = (n for n, cell in enumerate(cells[:_NAME_WITHIN]) if dialect.number(cell) is None)
    if (at := next(texts, None)) is None or not (name := cells[at].strip())[:1].isalpha():
        return None
    numbers = [dialect.number(cell) for cell in cells[at + 1 :]]
    values = np.array([math.nan if number is None else number for number in numbers])
    if np.sum(~np.isnan(values)) < max(_MIN_VALUES, numbers.count(None) + 1):
        return None
    fault = ""
    if None in numbers:
        cell = cells[at + 1 + numbers.index(None)].strip()[:40]
        fault = f"Line {line_number} has '{cell}' where a number belongs in '{name}'. Correct it."
    return Column(name, values, parse_label(name), fault=fault)


def _is_table(fields: dict[str, Column]) -> bool:
    """Whether there are several fields, one of them an axis. A setting has no range of values."""
    axes = (field for field in fields.values() if field.label.role in ("frequency", "time"))
    return len(fields) > 1 and not all(map(is_constant, axes))


def _padded(fields: dict[str, Column]) -> list[Column]:
    length = max(field.values.size for field in fields.values())
    columns = []
    for field in fields.values():
        values: np.ndarray = np.append(field.values, [math.nan] * (length - field.values.size))
        columns.append(replace(field, values=values))
    return columns


def with_lock_in_labels(table: ColumnSet) -> ColumnSet:
    """A sweep of Zurich Instruments' LabOne with its response labelled; any other table as it is.

    Such a sweep has a dozen fields of statistics, and the response twice.
    """
    fields = {column: column.name.rpartition(".")[2] for column in table.columns}
    names = set(fields.values())
    form = next((form for form in _LOCK_IN_FORMS if names.issuperset(form)), None)
    if form is None or "frequency" not in names:
        return table
    if "grid" not in names and "fieldname" not in table.remarks:
        return table
    is_polar = form[1].startswith("phase")
    labels = {
        "frequency": Label("frequency", "Hz"),
        form[0]: Label("magnitude", "linear") if is_polar else Label("real"),
        form[1]: Label("phase", "rad") if is_polar else Label("imag"),
    }
    columns = [column.relabelled(labels.get(key, Label("skip"))) for column, key in fields.items()]
    notes = () if form[1].endswith("z") else (_LOCK_IN_NOTE,)
    return replace(table, columns=columns, notes=(*table.notes, *notes))
