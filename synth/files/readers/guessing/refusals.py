"""The errors for a file in which no frequency response is found: what it is, and what to add."""

from synth.errors import InputError
from synth.files.reader_options import spell
from synth.files.readers.contents import Column, ColumnSet
from synth.files.readers.guessing.column_checks import is_beyond_decibels, listing, preview
from synth.files.readers.guessing.readings import supported_columns
from synth.files.readers.guessing.signals import named_times
from synth.files.readers.guessing.time_history import (
    HOW_TO_ESTIMATE,
    even_axis,
    has_frequencies,
    is_named_time_history,
)

COLUMN_WORDS = (
    "hz", "khz", "rad/s", "real", "imag", "complex", "linear", "db", "deg", "rad",
    "coherence", "skip",
)  # fmt: skip
_NAMES_SHOWN, _TABLES_TRIED, _MOST_COLUMNS_TO_NAME = 12, 5, 130
_LAYOUT_ADVICE = "Give one row for each frequency, under a header such as freq_hz,re,im."
_COLUMNS_ADVICE = f"The option columns takes a word for each column: {', '.join(COLUMN_WORDS)}."
_NEXT_STEPS = f"{HOW_TO_ESTIMATE} To run it as a scenario's signal, see 'synth record'."
_MAY_BE_TIME_HISTORY = f"If these are signals against time, this is a time history. {_NEXT_STEPS}"


def no_response(tables: list[ColumnSet]) -> InputError:
    """The error for a file in which nothing pairs up as a frequency response."""
    if not tables:
        return InputError(f"Found no table of numbers. {_LAYOUT_ADVICE}")
    tables = sorted(tables, key=table_priority, reverse=True)
    tried = ((table, supported_columns(table)) for table in tables[:_TABLES_TRIED])
    table, suggestions = next(((table, found) for table, found in tried if found), (tables[0], []))
    axis = even_axis(table)
    if is_named_time_history(table) and (axis or not suggestions):
        return InputError(
            f"This is a time history ({names_of(table)}), not a frequency response. {_NEXT_STEPS}"
        )
    if fault := next((c.fault for c in table.columns if c.fault and not suggestions), ""):
        return InputError(f"Cannot tell which columns are the response. {fault}")
    if axis and not suggestions:
        return InputError(
            f"This looks like a time history, not a frequency response: '{axis.name}' rises evenly "
            f"({preview(axis)}), and no other columns go together as a plant's magnitude and phase "
            f"do. {_NEXT_STEPS}\nIf it is a response after all, say what {names_of(table)} "
            f"hold. {_COLUMNS_ADVICE}"
        )
    lines = _unclear_columns(table, suggestions)
    if axis or is_named_time_history(table) or not (suggestions or has_frequencies(table)):
        lines.append(_MAY_BE_TIME_HISTORY)
    elif named_times(table) and not suggestions:  # a log of a chirp may list its frequency
        lines.append(HOW_TO_ESTIMATE)
    return InputError("\n".join(lines))


def _unclear_columns(table: ColumnSet, suggestions: list[str]) -> list[str]:
    """The lines that show a table's columns, and the values of `columns` that would fit."""
    if len(table.columns) < 3 and not suggestions:
        return [
            f"Found only {names_of(table)}. A frequency response needs frequencies, with complex "
            "values, real and imaginary parts, or both magnitude and phase."
        ]
    lines = ["Cannot tell which columns are the response:", *listing(table.columns)]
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
    is_too_wide = len(table.columns) > _MOST_COLUMNS_TO_NAME
    return [*lines, _LAYOUT_ADVICE if is_too_wide else _COLUMNS_ADVICE]


def refuse_time_history_in_decibels(table: ColumnSet, axis: Column | None) -> None:
    """Raise `InputError` if the option `columns` makes decibels of a signal against this axis."""
    for column in table.columns:
        if axis and column.label.unit == "dB" and is_beyond_decibels(column):
            raise InputError(
                f"'{column.name}' ({preview(column)}) cannot be in dB, and '{axis.name}' rises "
                "evenly. This looks like a time history, not a frequency response. "
                f"{_NEXT_STEPS}"
            )


def table_priority(table: ColumnSet) -> tuple[bool, bool, bool, int]:
    """A sort key that is largest for the table that most likely holds the response."""
    has_axis = any(column.label.role == "frequency" for column in table.columns)
    return (
        len(table.columns) > 1,
        has_axis,
        not is_named_time_history(table),
        table.columns[0].values.size,
    )


def names_of(table: ColumnSet) -> str:
    names = [f"'{column.name}'" for column in table.columns]
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
