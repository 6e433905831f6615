"""Tables with one field a row, and the names that a lock-in amplifier gives to its fields."""

import math
from dataclasses import replace

import numpy as np

from synth.files.frf.contents import Column, ColumnSet, Label
from synth.files.frf.guards import MAX_COLUMNS, MAX_RESPONSES
from synth.files.frf.guessing.dialect import Dialect
from synth.files.frf.guessing.labels import parse_label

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
    if text.count("\n") > MAX_RESPONSES * 10:
        return []
    groups: list[dict[str, np.ndarray]] = [{}]
    remarks: list[str] = []
    for line in text.split("\n"):
        cells = dialect.split(line)
        if field := _field(cells, dialect):
            if field[0] in groups[-1]:
                groups.append({})
            groups[-1][field[0]] = field[1]
        elif line.strip():
            is_table_of_columns = dialect.plain_numbers(line) is not None
            if groups[0] or is_table_of_columns or len(remarks) > MAX_COLUMNS:
                return []
            remarks.append(line)
    has_axis = any(parse_label(key).role in ("frequency", "time") for key in groups[0])
    if not (has_axis and 1 < len(groups[0]) <= MAX_COLUMNS):
        return []
    tables = []
    for number, fields in enumerate(groups, 1):
        title = f"{name} sweep {number}".strip() if len(groups) > 1 else name
        tables.append(ColumnSet(_columns(fields), title, "\n".join(remarks), ordered=False))
    return tables


def _field(cells: list[str], dialect: Dialect) -> tuple[str, np.ndarray] | None:
    """The name and the values of a row that has one name, with only numbers around it."""
    texts = (n for n, cell in enumerate(cells[:_NAME_WITHIN]) if dialect.number(cell) is None)
    if (at := next(texts, None)) is None or len(cells) <= at + _MIN_VALUES:
        return None
    values = [dialect.number(cell) for cell in cells[at + 1 :]]
    name, has_values = cells[at].strip(), any(cell.strip() for cell in cells[at + 1 :])
    is_field = name[:1].isalpha() and has_values and None not in values
    return (name, np.array(values)) if is_field else None


def _columns(fields: dict[str, np.ndarray]) -> list[Column]:
    length = max(values.size for values in fields.values())
    return [
        Column(
            key,
            np.pad(values, (0, length - values.size), constant_values=math.nan),
            parse_label(key),
        )
        for key, values in fields.items()
    ]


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
