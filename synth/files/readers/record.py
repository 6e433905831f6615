"""Reading the recorded signals in a file, as the user's options direct."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from synth.errors import InputError
from synth.files.reader_options import LogOptions, RecordOptions, choose, spell
from synth.files.readers.contents import Column, ColumnSet, Contents
from synth.files.readers.formats import opened
from synth.files.readers.guessing.arrays import tables_in_workspace
from synth.files.readers.guessing.clock import (
    Clock,
    clock_of,
    doubts_on_rate,
    stamped_rate,
    stated_interval,
)
from synth.files.readers.guessing.column_checks import counts_samples, finite, listing, mostly_rises
from synth.files.readers.guessing.settings import saved_rate
from synth.files.readers.guessing.signals import (
    Signal,
    named_times,
    possible_times,
    real_columns,
    signals_in,
)
from synth.files.readers.samples import LAYOUT_ADVICE, samples_of
from synth.loop.record import Origin, Record, checked_record, too_long_to_run

_NO_TABLE = f"Found no table of times and values. {LAYOUT_ADVICE}"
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
    clock: Clock
    #: The time of the first sample on the file's own clock, in seconds.
    start: float


class Log:
    """The signals in the `contents` of a file of this format and name."""

    def __init__(self, contents: Contents, format: str, name: str, options: LogOptions) -> None:
        if options.time_unit and options.sample_rate:
            raise InputError("time_unit and sample_rate both give the time; remove one of them.")
        self._contents, self._format, self._name, self._options = contents, format, name, options
        self._tables = contents.tables + tables_in_workspace(contents.variables, matrices_too=False)
        self._signals = dict(enumerate(_signals(self._tables, options), 1))
        if not any(_has_time(signal, options) for signal in self._signals.values()):
            raise _no_time_error(max(self._signals.values(), key=_length).table, contents)

    def read(self, wanted: int | str | None, option: str) -> RecordReading:
        """The signal with this name or number, which the user gives as this `option`."""
        options, chosen = self._options, _chosen_signal(self._signals, wanted, option)
        signal = self._signals[chosen]
        time, column, table = signal.time, signal.values, signal.table
        if not _has_time(signal, options):
            raise _no_time_error(table, self._contents)
        fault_in_time = time.fault if time else table.missing_row
        if fault := table.garbled_row or fault_in_time or column.fault:
            raise InputError(fault)
        other_rate = stamped_rate(table) or saved_rate(self._contents.variables)
        clock = clock_of(signal, options, other_rate)
        seconds, values, changes = samples_of(signal, clock, options)
        notes = [*changes, *table.notes, *column.notes, *self._contents.unread]
        notes += time.notes if time and not options.sample_rate else ()
        longest = max(each.columns[0].values.size for each in self._tables)
        doubts = [*clock.doubts, *_doubts_on_columns(signal, longest)]
        if options.sample_rate:
            doubts += doubts_on_rate(signal, options.sample_rate)
        origin = Origin(self._name, signal.name, clock.source, None, tuple(notes), tuple(doubts))
        first_time = finite(time)[0] * clock.seconds if time else 0.0
        return RecordReading(
            record=checked_record(seconds, values, origin),
            origin=origin,
            format=self._format,
            signals={number: each.name for number, each in self._signals.items()},
            chosen=chosen,
            unit=None if column.label.role else column.label.unit,
            clock=clock,
            start=float(first_time + seconds[0]),
        )


def read_record(
    path: str | os.PathLike[str], options: RecordOptions, *, is_error: bool = False
) -> RecordReading:
    """Read the signal that `options` choose from a file.

    A log that `is_error` may start at any value and have any length.
    """
    with opened(path) as (kind, contents):
        reading = Log(contents, kind, Path(path).name, options).read(options.column, "column")
        seconds, values = reading.record
        offset = float(values[0]) if options.offset == "first" else options.offset
        record = checked_record(seconds, values - (offset or 0))
    notes, doubts = list(reading.origin.notes), list(reading.origin.doubts)
    if offset:
        notes.append(f"Subtracted {offset:.10g} from every value.")
    if offset is None and record.starts_with_step and not is_error:
        doubts.append(
            f"The record starts at {record.value[0]:.6g} and the loop at 0, so it begins with a "
            f"step of that size. To start it at 0, add {spell('offset', 'first')}; if the step is "
            "meant, add offset = 0. A logged error needs neither."
        )
    if (reason := too_long_to_run(record, options.start or 0.0)) and not is_error:
        doubts.append(
            f"A scenario cannot run this record, unless it is a logged error. It {reason}"
        )
    record.origin = replace(reading.origin, offset=offset, notes=tuple(notes), doubts=tuple(doubts))
    return replace(reading, record=record, origin=record.origin)


def _signals(tables: list[ColumnSet], options: LogOptions) -> list[Signal]:
    """Every signal of the file, with the secondary ones last."""
    if options.time is not None:
        time = _chosen_time(tables, options.time)
        if not any(time in real_columns(table) for table in tables):
            raise InputError(f"'{time.name}' holds no real numbers; name another column as time.")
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
    if is_numbered and not columns[0].label.is_stamp and len(named_times(table)) < 2:
        return list(signals_in(table, columns[:1]))
    return list(signals_in(table, []))


def _signals_by_rise(table: ColumnSet, options: LogOptions) -> list[Signal]:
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
    first, *others = signals_in(table, [])
    # Where the header gives the step, a counter among the signals is not needed as the time.
    if len(times) == 1 and not (counts_samples(times[0]) and stated_interval(first)):
        return list(signals_in(table, times))
    # The first column may be a faulty time, so it does not count among the choices.
    return [replace(first, is_secondary=not stated_interval(first)), *others]


def _has_time(signal: Signal, options: LogOptions) -> bool:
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


def _chosen_signal(signals: dict[int, Signal], wanted: int | str | None, option: str) -> int:
    """The number of the signal that the user names, or of the only one that is not secondary."""
    if wanted is None:
        primary = {n: signal for n, signal in signals.items() if signal.is_read_by_default}
        signals = primary or signals
    columns = {number: signal.values for number, signal in signals.items()}
    names = {number: signal.name for number, signal in signals.items()}
    return _exact_match(columns, wanted) or choose(names, wanted, option, "column")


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


def _doubts_on_columns(signal: Signal, longest: int) -> list[str]:
    """The doubts on the choice of columns. `longest` is the most rows of any table."""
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
    return doubts
