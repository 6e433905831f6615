"""Reading one recorded signal from a file, as the user's options direct."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.files.readers.contents import Column, ColumnSet, Contents
from synth.files.readers.formats import opened
from synth.files.readers.guessing.arrays import tables_in_workspace
from synth.files.readers.guessing.clock import clock_of, doubts_on_rate, stated_interval
from synth.files.readers.guessing.column_checks import counts_samples, listing, mostly_rises
from synth.files.readers.guessing.settings import saved_rate
from synth.files.readers.guessing.signals import (
    Signal,
    named_times,
    possible_times,
    real_columns,
    signals_in,
)
from synth.files.readers.options import RecordOptions, choose, spell
from synth.loop.record import Origin, Record, checked_record

_LAYOUT_ADVICE = "Give one row for each instant, under a header such as time_s,value."
_NO_TABLE = f"Found no table of times and values. {_LAYOUT_ADVICE}"
# A table may be settings if it has fewer rows than this, and another has so many times more.
_FEW_ROWS, _TIMES_LONGER = 5, 5


@dataclass(frozen=True)
class RecordReading:
    """A record, and how its file was understood."""

    record: Record
    origin: Origin
    format: str
    #: The name of every signal in the file, by its number, and the number of the one read.
    signals: dict[int, str]
    chosen: int
    #: The unit of the values, if the file gives one apart from their name.
    unit: str | None


def read_record(path: str | os.PathLike[str], options: RecordOptions) -> RecordReading:
    """Read the signal that `options` choose from a file."""
    if options.time_unit and options.sample_rate:
        raise InputError("time_unit and sample_rate both give the time; remove one of them.")
    with opened(path) as (kind, contents):
        tables = contents.tables + tables_in_workspace(contents.variables, matrices_too=False)
        signals = dict(enumerate(_signals(tables, options), 1))
        if not any(_has_time(signal, options) for signal in signals.values()):
            raise _no_time_error(max(signals.values(), key=_length).table, contents)
        chosen = _chosen_signal(signals, options.column)
        signal = signals[chosen]
        if not _has_time(signal, options):
            raise _no_time_error(signal.table, contents)
        if signal.table.notes:
            raise InputError(f"{signal.table.notes[0]} Correct it or remove it.")
        times, values, notes = _samples(signal)
        clock = clock_of(signal, options)
        offset = float(values[0]) if options.offset == "first" else options.offset
        record = checked_record((times - times[0]) * clock.seconds, values - (offset or 0))
    if offset:
        notes.append(f"Subtracted {offset:.10g} from every value.")
    longest = max(table.columns[0].values.size for table in tables)
    doubts = [*clock.doubts, *_doubts(signal, record, options, longest)]
    record.origin = origin = Origin(
        Path(path).name, signal.name, clock.source, offset, tuple(notes), tuple(doubts)
    )
    names = {number: each.name for number, each in signals.items()}
    unit = None if signal.values.label.role else signal.values.label.unit
    return RecordReading(record, origin, kind, names, chosen, unit)


def _signals(tables: list[ColumnSet], options: RecordOptions) -> list[Signal]:
    """Every signal of the file, with the secondary ones last."""
    if options.time is not None:
        time = _chosen_time(tables, options.time)
        signals = [s for t in tables if time in t.columns for s in signals_in(t, [time])]
    elif options.sample_rate:
        signals = [signal for table in tables for signal in _signals_by_row(table)]
    else:
        signals = [s for t in tables if (times := named_times(t)) for s in signals_in(t, times)]
        signals = signals or [s for table in tables for s in _signals_by_rise(table, options)]
    if not signals:
        raise InputError(_NO_TABLE)
    return sorted(signals, key=lambda signal: signal.is_secondary)


def _signals_by_row(table: ColumnSet) -> list[Signal]:
    """The signals at a given rate. A first column of sample numbers shows where any are missing."""
    columns = real_columns(table)
    is_numbered = table.ordered and len(columns) > 1 and counts_samples(columns[0])
    if is_numbered and len(named_times(table)) < 2:
        return list(signals_in(table, columns[:1]))
    return list(signals_in(table, []))


def _signals_by_rise(table: ColumnSet, options: RecordOptions) -> list[Signal]:
    """The signals of a table that names no time."""
    columns = real_columns(table)
    if not columns or (columns[0].label.role == "frequency" and mostly_rises(columns[0])):
        return []
    times = possible_times(table)
    if columns[0] in times:
        signals = list(signals_in(table, columns[:1]))
        if len(times) == 1 or options.time_unit or stated_interval(signals[0]):
            return signals
        if not counts_samples(columns[0]):  # It may be the time of a solver with variable steps.
            return [replace(signal, has_other_times=True) for signal in signals]
    elif len(times) == 1:
        return list(signals_in(table, times))
    first, *others = signals_in(table, [])
    # The first column may be a faulty time, so it does not count among the choices.
    return [replace(first, is_secondary=not stated_interval(first)), *others]


def _has_time(signal: Signal, options: RecordOptions) -> bool:
    return bool(signal.time or options.sample_rate or stated_interval(signal))


def _length(signal: Signal) -> int:
    return signal.values.values.size


def _chosen_time(tables: list[ColumnSet], wanted: int | str) -> Column:
    """The column with this name or number. Numbers count from the first of the longest table."""
    by_length = sorted(tables, key=lambda table: -table.columns[0].values.size)
    columns = dict(enumerate((column for table in by_length for column in table.columns), 1))
    if not columns:
        raise InputError(_NO_TABLE)
    names = {number: column.name for number, column in columns.items()}
    return columns[_exact_match(columns, wanted) or choose(names, wanted, "time", "column")]


def _chosen_signal(signals: dict[int, Signal], wanted: int | str | None) -> int:
    """The number of the signal that the user names, or of the only one that is not secondary."""
    if wanted is None:
        primary = {n: signal for n, signal in signals.items() if not signal.is_secondary}
        signals = primary or signals
    columns = {number: signal.values for number, signal in signals.items()}
    names = {number: signal.name for number, signal in signals.items()}
    return _exact_match(columns, wanted) or choose(names, wanted, "column")


def _exact_match(columns: dict[int, Column], wanted: int | str | None) -> int | None:
    """The number of the only column that is called `wanted`. Digits are a number, not a name."""
    if not isinstance(wanted, str) or wanted.isdigit():
        return None
    matches = [number for number, column in columns.items() if column.is_called(wanted)]
    return matches[0] if len(matches) == 1 else None


def _no_time_error(table: ColumnSet, contents: Contents) -> InputError:
    columns = real_columns(table)
    lines = ["Cannot tell which column is the time:", *listing(columns)]
    lines += [column.fault for column in columns if column.fault][:1]
    rising = possible_times(table) or [column for column in columns if mostly_rises(column)]
    if rising and len(columns) > 1:
        choices = " or ".join(spell("time", column.name) for column in rising[:3])
        lines.append(f"Name it: add {choices}.")
    name, rate = saved_rate(contents.variables) or ("", 1000.0)
    example = f"; the file's {name} suggests" if name else ", such as"
    lines.append(f"If there is none, give the rate in Hz{example} {spell('sample_rate', rate)}.")
    return InputError("\n".join(lines))


def _samples(signal: Signal) -> tuple[Floats, Floats, list[str]]:
    """Times and values up to the last complete row, and notes. A gap or disorder is an error."""
    time, value = signal.time, signal.values
    if fault := (time.fault if time else signal.table.missing_row) or value.fault:
        raise InputError(fault)
    values = value.values.real
    times = time.values.real if time else np.arange(1.0, values.size + 1)
    valid = np.flatnonzero(np.isfinite(times) & np.isfinite(values))
    if valid.size < 2:
        raise InputError(f"'{value.name}' has fewer than two values with a time. {_LAYOUT_ADVICE}")
    if (gaps := np.flatnonzero(np.diff(valid, prepend=-1) > 1)).size:
        raise InputError(
            f"'{value.name}' has a gap before {'the time' if time else 'sample'} "
            f"{times[valid[gaps[0]]]:.12g}. Fill it in, or remove the rows that lack a number."
        )
    notes = []
    if valid.size < values.size:
        notes.append(f"It ends after {valid.size:,} of the table's {values.size:,} rows.")
    times, values = times[valid], values[valid]
    # A logger repeats the samples of a slow channel to fill the rows of a fast one.
    is_new = np.append(True, (np.diff(times) != 0) | (np.diff(values) != 0))
    if not is_new.all() and is_new.sum() > 1:
        notes.append(f"Left out {np.sum(~is_new):,} rows that repeat the row before them.")
        times, values = times[is_new], values[is_new]
    if time and (falls := np.flatnonzero(np.diff(times) <= 0)).size:
        before, after = times[falls[0] : falls[0] + 2]
        raise InputError(
            f"The times in '{time.name}' must rise, but {after:.12g} follows {before:.12g}. Keep "
            "one run, in order, and write its times with enough digits to tell them apart. If "
            f"another column is the time, name it with {spell('time', 'NAME')}."
        )
    return times, values, notes


def _doubts(signal: Signal, record: Record, options: RecordOptions, longest: int) -> list[str]:
    """The doubts on the choice of columns and on the offset. `longest` is the most rows of any."""
    doubts = []
    is_fragment = _length(signal) < _FEW_ROWS and longest > _TIMES_LONGER * _length(signal)
    if is_fragment and signal.table.ordered:
        doubts.append(
            f"'{signal.name}' has {_length(signal)} rows, and another table has {longest:,}. If "
            "these are settings, choose another column, or remove them from the file."
        )
    if signal.has_other_times and signal.time:
        doubts.append(
            f"Several columns may be the time, and '{signal.time.name}' is used. "
            f"To confirm that, add {spell('time', signal.time.name)}; or name another."
        )
    if options.sample_rate and (times := named_times(signal.table)):
        doubts += doubts_on_rate(times[0], record, options.sample_rate)
    if options.offset is None and record.starts_with_step:
        doubts.append(
            f"The record starts at {record.value[0]:.6g} and the loop at 0, so it begins with a "
            f"step of that size. To start it at 0, add {spell('offset', 'first')}; if the step is "
            "meant, add offset = 0."
        )
    return doubts
