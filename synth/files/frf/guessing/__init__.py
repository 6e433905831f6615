"""Inferring what a file does not state: the role and unit of each column, and which form a pair.

Both the names and the numbers are used. If they do not decide, the user is asked for an option.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from synth.errors import InputError, suggest
from synth.files.frf.contents import Column, ColumnSet, Contents, Label, StoredResponse
from synth.files.frf.guards import MAX_RESPONSES
from synth.files.frf.guessing.arrays import tables_in_workspace
from synth.files.frf.guessing.labels import parse_label
from synth.files.frf.guessing.pairing import responses_in, with_own_axes
from synth.files.frf.guessing.readings import supported_columns
from synth.files.frf.guessing.repeats import sweeps, without_copies
from synth.files.frf.options import spell

COLUMN_WORDS = (
    "hz", "khz", "rad/s", "real", "imag", "complex", "linear", "db", "deg", "rad", "skip",
)  # fmt: skip
_COLUMNS_SHOWN, _MODELS_SHOWN, _TABLES_TRIED = 12, 40, 5
_MIN_ROWS = 10
_USE_OF_MODELS = (
    'In a problem file, give one as plant = { file = "...", model = 1 }, '
    "or likewise as pre, parallel or post."
)
_LAYOUT_ADVICE = "Give one row for each frequency, under a header such as freq_hz,re,im."


class OnlyModelsError(InputError):
    """A file holds models in place of a measurement."""


def find_responses(contents: Contents, columns: tuple[str, ...] | None) -> list[StoredResponse]:
    """The distinct responses, going by the user's `columns` if given and else by the headers."""
    arrays = tables_in_workspace(contents.variables, matrices_too=columns is not None)
    tables = contents.tables + arrays
    tables += [sweep for table in contents.tables if (sweep := _sweep_below_times(table))]
    responses = contents.responses if columns is None else []
    if columns is not None and contents.responses and not tables:
        raise InputError("This file has no columns to name; remove the option columns.")
    if columns is not None and tables:
        tables = _renamed(tables, columns)
    else:
        tables = [with_own_axes(table) for table in tables]
    found = (
        sweep
        for table in tables
        for candidate in responses_in(table)
        for sweep in sweeps(candidate, table.captions)
    )
    if responses := responses + without_copies(list(islice(found, MAX_RESPONSES + 1))):
        return responses
    if not contents.models:
        raise _no_response(tables)
    lines = [f"  {n}: {m.name} ({m}) {m.fault}".rstrip() for n, m in enumerate(contents.models, 1)]
    models = "\n".join([*lines[:_MODELS_SHOWN], _USE_OF_MODELS])
    if any(len(table.columns) > 1 and table.columns[0].values.size > 3 for table in tables):
        # The plant may be among the arrays, and the model its controller.
        raise InputError(f"{_no_response(tables)}\nThe file also holds these models:\n{models}")
    raise OnlyModelsError(f"Found no frequency response, but these models:\n{models}")


def _no_response(tables: list[ColumnSet]) -> InputError:
    """The error for a file in which nothing pairs up as a frequency response."""
    if not tables:
        return InputError(f"Found no table of numbers. {_LAYOUT_ADVICE}")
    tables = sorted(tables, key=_table_priority, reverse=True)
    tried = ((table, supported_columns(table)) for table in tables[:_TABLES_TRIED])
    table, suggestions = next(((table, found) for table, found in tried if found), (tables[0], []))
    if _is_time_data(table) and not suggestions:
        return InputError(
            f"This is a time history ({_names_of(table)}), not a frequency response. "
            "Estimate the response from it first, with tfestimate in MATLAB for one."
        )
    if fault := next((c.fault for c in table.columns if c.fault and not suggestions), ""):
        return InputError(f"Cannot tell which columns are the response. {fault}")
    if len(table.columns) < 3 and not suggestions:
        return InputError(
            f"Found only {_names_of(table)}. A frequency response needs frequencies, with complex "
            "values, real and imaginary parts, or both magnitude and phase."
        )
    lines = ["Cannot tell which columns are the response:"]
    lines += [f"  '{c.name}': {_preview(c)}" for c in table.columns[:_COLUMNS_SHOWN]]
    if (more := len(table.columns) - _COLUMNS_SHOWN) > 0:
        lines.append(f"  and {more} more")
    if suggestions:
        fitting = " or ".join(spell("columns", suggestion) for suggestion in suggestions)
        words = zip(table.columns, *(text.split(",") for text in suggestions), strict=True)
        used = ", ".join(f"'{column.name}'" for column, *each in words if set(each) != {"skip"})
        lines.append(f"The names and numbers of {used} fit {fitting}.")
        if not any(
            column.label.unit for column in table.columns if column.label.role == "frequency"
        ):
            lines[-1] += " They do not show the unit of the frequencies; check that word."
    else:
        lines.append("No reading fits both their names and their numbers.")
    if more > 10 * _COLUMNS_SHOWN:
        lines.append(_LAYOUT_ADVICE)
    else:
        lines.append(f"The option columns takes a word for each column: {', '.join(COLUMN_WORDS)}.")
    return InputError("\n".join(lines))


def _is_time_data(table: ColumnSet) -> bool:
    roles = {column.label.role for column in table.columns}
    return "time" in roles and not roles & {"frequency", "phase", "imag"}


def _sweep_below_times(table: ColumnSet) -> ColumnSet | None:
    """The rows after the even steps of a time history end, if they read as a response."""
    if not _is_time_data(table):
        return None
    steps = np.diff(next(c for c in table.columns if c.label.role == "time").values.real)
    start = 1 + int(np.argmax(abs(steps - steps[0]) > steps[0] / 2))
    if not _MIN_ROWS <= start <= steps.size - _MIN_ROWS:
        return None
    columns = [
        Column(f"column {number}", column.values[start:], Label(), fault=column.fault)
        for number, column in enumerate(table.columns, 1)
    ]
    note = f"Left out the first {start} rows, which are a time history."
    sweep = ColumnSet(columns, table.name, table.remarks, notes=(*table.notes, note))
    return sweep if supported_columns(sweep) else None


def _table_priority(table: ColumnSet) -> tuple[bool, bool, bool, int]:
    """A sort key that is largest for the table that most likely holds the response."""
    has_axis = any(column.label.role == "frequency" for column in table.columns)
    return (
        len(table.columns) > 1,
        has_axis,
        not _is_time_data(table),
        table.columns[0].values.size,
    )


def _preview(column: Column) -> str:
    values = column.values if column.is_complex else column.values.real
    shown = [f"{value:.5g}" for value in (*values[:3], *values[3:][-1:])]
    if values.size > 4:
        shown.insert(3, "...")
    return ", ".join(shown)


def _names_of(table: ColumnSet) -> str:
    names = [f"'{column.name}'" for column in table.columns]
    more = len(names) - _COLUMNS_SHOWN
    return ", ".join(names[:_COLUMNS_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _renamed(tables: list[ColumnSet], words: tuple[str, ...]) -> list[ColumnSet]:
    """The tables that have a column for each word, labelled by those words."""
    labels = [_label_of_word(word) for word in words]
    fitting = [table for table in tables if len(table.columns) == len(words)]
    fitting = [table for table in fitting if not _is_time_data(table)] or fitting
    if not fitting:
        table = max(tables, key=_table_priority)
        raise InputError(
            f"The option columns has {len(words)} words for the {len(table.columns)} columns "
            f"{_names_of(table)}. Give one word for each, with skip for those not needed."
        )
    renamed = [
        replace(table, columns=list(map(_renamed_column, table.columns, labels)), ordered=True)
        for table in fitting
    ]
    if not any(next(responses_in(table), None) for table in renamed):
        raise InputError(
            f"The columns {','.join(words)} make no response. Name a frequency (hz, khz, rad/s) "
            "with real and imag, with a magnitude (linear, db) and a phase (deg, rad), "
            "or with a column of complex numbers (complex)."
        )
    return renamed


def _label_of_word(word: str) -> Label:
    label = parse_label("skip" if word in ("", "-", "_") else word)
    if label.role is None:
        raise InputError(f"The option columns has no word '{word}'. {suggest(word, COLUMN_WORDS)}")
    return Label(label.role, label.unit, channel=label.channel)


def _renamed_column(column: Column, label: Label) -> Column:
    if label.role == column.label.role and not label.unit:
        label = replace(column.label, channel=label.channel, is_drive_level=False, fault="")
    return replace(column, label=label, scope=())
