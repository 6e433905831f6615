"""A recorded signal: a table of time and value, in any of the formats that hold tables."""

import os

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError, suggest
from synth.files.frf.contents import Column, ColumnSet
from synth.files.frf.formats import opened
from synth.files.frf.guessing.arrays import tables_in_workspace
from synth.files.frf.guessing.labels import units_in
from synth.files.frf.options import choose, spell

_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_LAYOUT_ADVICE = "Give one row for each instant, under a header such as time_s,value."


def read_record(
    path: str | os.PathLike[str], *, column: int | str | None = None, time_unit: str | None = None
) -> tuple[Floats, Floats]:
    """Read a signal: rising times in seconds from the first of them, and a finite value for each.

    Parameters
    ----------
    column : int or str, optional
        Which of several signals to read: its number, from 1, or its name.
    time_unit : {"s", "ms", "us", "ns", "min"}, optional
        The unit of the times. Where no column is named as time, it declares the first to be.
    """
    if time_unit is not None and time_unit not in _SECONDS:
        raise InputError(f"time_unit is {time_unit!r}. {suggest(str(time_unit), _SECONDS)}")
    with opened(path) as (_, contents):
        tables = contents.tables + tables_in_workspace(contents.variables, matrices_too=False)
        timed = [table for table in tables if any(c.label.role == "time" for c in table.columns)]
        signals = [(table, *pair) for table in timed or tables for pair in _signals(table)]
        if not signals:
            raise InputError(f"Found no table of times and values. {_LAYOUT_ADVICE}")
        names = [f"{table.name}: {value.name}".removeprefix(": ") for table, _, value in signals]
        table, time, value = signals[choose(dict(enumerate(names, 1)), column, "column") - 1]
        if table.notes:
            raise InputError(f"{table.notes[0]} Correct it or remove it.")
        times, values = _samples(time, value)
        return (times - times[0]) * _SECONDS[time_unit or _time_unit(time, table)], values


def _signals(table: ColumnSet) -> list[tuple[Column, Column]]:
    """Pairs (time, values). Each takes the nearest time column to its left, or else the first."""
    columns = [c for c in table.columns if c.fault or not np.isnan(c.values).all()]
    axes = [column for column in columns if column.label.role == "time"]
    if not axes and any(column.label.role == "frequency" for column in columns[:1]):
        return []
    # A date or a time of day may be listed next to the elapsed time.
    axes = [axis for axis in axes if not axis.fault] or axes or columns[:1]
    signals, axis = [], next(iter(axes), None)
    for column in columns:
        if column in axes:
            axis = column
        elif axis and column.label.role != "time" and not np.iscomplexobj(column.values):
            signals.append((axis, column))
    # Rows are often numbered, in front of the time.
    return [(t, v) for t, v in signals if not _is_row_number(v, t, columns)] or signals


def _is_row_number(column: Column, time: Column, columns: list[Column]) -> bool:
    return columns.index(column) < columns.index(time) and bool(np.all(np.diff(column.values) == 1))


def _time_unit(time: Column, table: ColumnSet) -> str:
    assumed = "s" if time.name == "column 1" or "(:," in time.name else time.label.customary_unit
    if time.label.role == "time" and time.label.unit:
        return time.label.unit
    if assumed == "s" and units_in(table.remarks, "time") <= {"s"}:
        return "s"
    raise InputError(
        f"If '{time.name}' is the time, its unit is not clear. Add {spell('time_unit', 's')}, or "
        "ms, us, ns or min. If it counts samples, divide it by the sample rate."
    )


def _samples(time: Column, value: Column) -> tuple[Floats, Floats]:
    """The times and values up to the last complete row. A gap or a wrong order is an error."""
    if fault := time.fault or value.fault:
        raise InputError(fault)
    times, values = time.values.real, value.values.real
    valid = np.flatnonzero(np.isfinite(times) & np.isfinite(values))
    if valid.size < 2:
        raise InputError(f"'{value.name}' has fewer than two values with a time. {_LAYOUT_ADVICE}")
    if (gaps := np.flatnonzero(np.diff(valid, prepend=-1) > 1)).size:
        raise InputError(
            f"'{value.name}' has a gap before the time {times[valid[gaps[0]]]:.12g}. Fill it in, "
            "or remove the rows that lack a number."
        )
    times, values = times[valid], values[valid]
    if (falls := np.flatnonzero(np.diff(times) <= 0)).size:
        before, after = times[falls[0] : falls[0] + 2]
        raise InputError(
            f"The times in '{time.name}' must rise, but {after:.12g} follows {before:.12g}. Keep "
            "one run, in order, and write its times with enough digits to tell them apart."
        )
    return times, values
