"""Which columns of a table are signals, and which column is the time of each.

The time is known by its name, or else by its even rise. Where that leaves a choice, the user is
asked.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from synth.files.readers.contents import Column, ColumnSet, Label
from synth.files.readers.guessing.column_checks import (
    counts_samples,
    finite,
    mostly_rises,
    rises_evenly,
)
from synth.files.readers.guessing.labels import parse_label, spaced

#: Fewer times than this were likely typed by hand, and need not be even.
MIN_ROWS_OF_A_LOG = 10
# Such a name may as well be a temperature's, so its numbers have to agree.
_SHORT_TIME_NAME = re.compile(r"(t|tt|tout|tvec)\s?(\d{1,3}|vec|sim|log)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Signal:
    """A column of values, and the column of its times if there is one."""

    table: ColumnSet
    values: Column
    time: Column | None
    #: Whether it is read only if asked for, as the numbers of the rows are.
    is_secondary: bool = False
    #: Whether the table has other times, which could be those of this column too.
    has_other_times: bool = False

    @property
    def name(self) -> str:
        column = self.values
        name = f"{column.title} ({column.name})" if column.title else column.name
        return f"{self.table.name}: {name}" if self.table.name else name

    @property
    def is_read_by_default(self) -> bool:
        """Whether it may be meant if no signal is named, unlike dates and codes."""
        has_values = finite(self.values).size and not self.values.label.is_stamp
        return bool(has_values and not self.is_secondary)


def real_columns(table: ColumnSet) -> list[Column]:
    """The columns that hold real numbers, or are meant to."""
    filled = (c for c in table.columns if c.fault or not np.isnan(c.values).all())
    return [column for column in filled if not column.is_complex]


def named_times(table: ColumnSet) -> list[Column]:
    """The columns whose names say that they are times."""
    columns = real_columns(table)
    named = [column for column in columns if column.label.role == "time"]
    # A date, a cycle time or a temperature T may be listed next to the elapsed time.
    readable = [column for column in named if not column.fault]
    rising = [column for column in readable if mostly_rises(column)]
    certain = [column for column in rising if column.name != "T" or rises_evenly(column)]
    short = [column for column in columns if _has_short_name(column) and rises_evenly(column)]
    # Dates and times of day are often coarser than a time in numbers beside them.
    in_numbers = [column for column in certain if not column.label.is_stamp]
    return in_numbers or certain or rising or short or readable or named


def _has_short_name(column: Column) -> bool:
    return _SHORT_TIME_NAME.fullmatch(spaced(column.name.rpartition(".")[2])) is not None


def possible_times(table: ColumnSet) -> list[Column]:
    """The columns that may be the time of a table that names none. One alone is taken to be."""
    columns = real_columns(table)
    if len(columns) < 2:
        return []
    first, even = columns[0], [column for column in columns[1:] if rises_evenly(column)]
    if not mostly_rises(first):
        return even
    if first.values.size < MIN_ROWS_OF_A_LOG:
        return [first]
    # A position may rise throughout, and rows are often numbered in front of the time.
    is_doubtful = len(columns) > 2 if counts_samples(first) else not rises_evenly(first)
    return [first, *(column for column in even if is_doubtful and not counts_samples(column))]


def time_label(column: Column) -> Label:
    """The label of a column that is the time. Only a time's own name implies seconds."""
    if column.label.role == "time":
        return column.label
    is_unnamed = re.fullmatch(r"column \d+|.*\([\d,]*:[\d,]*\)", column.name)
    return Label("time", customary_unit="s" if is_unnamed or _has_short_name(column) else None)


def signals_in(table: ColumnSet, times: list[Column]) -> Iterator[Signal]:
    """Yield each column that is not among `times`, with the one that belongs to it."""
    columns = real_columns(table)
    for position, column in enumerate(columns):
        if column in times:
            continue
        candidates = times if table.ordered else _closest_by_name(column, times)
        to_the_left = [time for time in candidates if columns.index(time) < position]
        time = to_the_left[-1] if to_the_left else next(iter(candidates), None)
        is_secondary, has_other_times = column.label.role == "time", False
        if time is None:
            is_row_number = position == 0 and len(columns) > 1 and counts_samples(column)
            # A column without any number is likely the time of day.
            is_secondary = is_secondary or is_row_number or not finite(column).size
        else:
            is_row_number = not to_the_left and counts_samples(column)
            # Signals are chosen by number, so dates keep the place that their name gives them.
            if column.label.is_stamp:
                is_secondary = parse_label(column.name).role == "time"
            is_secondary = is_secondary or is_row_number
            others = [] if table.ordered else [other for other in candidates if other is not time]
            has_other_times = not all(_is_same_time(time, other) for other in others)
        yield Signal(table, column, time, is_secondary, has_other_times)


def _closest_by_name(column: Column, times: list[Column]) -> list[Column]:
    """The times that share the most structs with an array and then its ending, as `t_2`, `x_2`."""

    def closeness(time: Column) -> tuple[int, bool]:
        ending = re.search(r"(\d+|_\w+)$", time.name)
        return column.shared_structs(time), bool(ending and column.name.endswith(ending[0]))

    closest = max(map(closeness, times), default=None)
    return [time for time in times if closeness(time) == closest]


def _is_same_time(time: Column, other: Column) -> bool:
    """Whether two columns count the same times from their start, perhaps in other units."""
    first, second = (finite(column) - finite(column)[:1] for column in (time, other))
    if first.size != second.size or first.size < 2:
        return False
    in_other_units = time.label.unit != other.label.unit
    return np.allclose(first, second * (first[-1] / second[-1] if in_other_units else 1), 1e-6, 0)
