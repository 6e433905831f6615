"""From the columns of one signal to a record: the piece that is asked for, its gaps and jumps."""

import numpy as np

from synth.arrays import Flags, Floats
from synth.errors import InputError
from synth.files.reader_options import LogOptions, spell
from synth.files.readers.guessing.clock import Clock
from synth.files.readers.guessing.signals import Signal

LAYOUT_ADVICE = "Give one row for each instant, under a header such as time_s,value."
# A jump rises within this share of the step before it.
_JUMP_SHARE = 1e-6
# Rows at one time are a jump if they are this few, or if the signal rests beside each pair.
_RARE_JUMPS, _MOST_ROWS_IN_A_JUMP = 0.02, 3
_ROUNDING = 1e-9  # of a time


def samples_of(
    signal: Signal, clock: Clock, options: LogOptions
) -> tuple[Floats, Floats, list[str]]:
    """The rising seconds from the signal's first row, its values there, and notes.

    A gap, or times that are out of order, raise `InputError`.
    """
    time, name = signal.time, signal.values.name
    values = signal.values.values.real
    stated = time.values.real if time else np.arange(1.0, values.size + 1)
    is_valid = np.isfinite(stated) & np.isfinite(values)
    if is_valid.sum() < 2:
        raise InputError(f"'{name}' has fewer than two values with a time. {LAYOUT_ADVICE}")
    notes, end = [], int(np.flatnonzero(is_valid)[-1]) + 1
    if end < values.size:
        notes.append(f"It ends after {end:,} of the table's {values.size:,} rows.")
    counts = np.arange(end) if clock.counts_rows else stated[:end]
    seconds = (counts - counts[np.isfinite(counts)][0]) * clock.seconds
    is_stamped = time is not None and time.label.is_stamp
    stated, unit = (seconds, " s") if is_stamped else (stated, "")  # as the messages give them
    rows = _piece(seconds, options)
    if rows.size < end:
        notes.append(f"Took the piece from {seconds[rows[0]]:.10g} to {seconds[rows[-1]]:.10g} s.")
    if (gaps := rows[~is_valid[rows]]).size:
        after = gaps[0] + is_valid[gaps[0] :].argmax()
        place = f"{'the time' if time else 'sample'} {stated[after]:.12g}{unit}"
        raise InputError(
            f"'{name}' has a gap before {place}. "
            "Fill it in, remove the rows that lack a number, or take a piece with start and stop."
        )
    # A logger repeats the samples of a slow channel to fill the rows of a fast one.
    is_new = np.append(True, (np.diff(seconds[rows]) != 0) | (np.diff(values[rows]) != 0))
    if not is_new.all() and is_new.sum() > 1:
        count = int(np.sum(~is_new))
        repeats = f"{count:,} rows that repeat" if count > 1 else "a row that repeats"
        notes.append(f"Left out {repeats} the row before.")
        rows = rows[is_new]
    steps = np.diff(seconds[rows])
    faults = (steps < 0) if _are_jumps(steps == 0, values[rows]) else (steps <= 0)
    if time and faults.any():
        first, second = (f"{each:.12g}{unit}" for each in stated[rows[faults.argmax() :][:2]])
        raise InputError(
            f"The times in '{time.name}' must rise, but {second} follows {first}. Keep "
            "one run, in order, and write its times with enough digits to tell them apart. If the "
            "rows are evenly spaced, give their rate as sample_rate; if another column is the "
            f"time, name it with {spell('time', 'NAME')}."
        )
    if count := np.unique(seconds[rows[1:][steps == 0]]).size:
        at = seconds[rows[np.argmax(steps == 0)]]
        others = f" and later, {count:,} times in all" if count > 1 else ""
        notes.append(f"Two values at one time are taken as a jump, at {at:.6g} s{others}.")
    return *_with_jumps(seconds[rows], values[rows]), notes


def _piece(seconds: Floats, options: LogOptions) -> np.ndarray:
    """The rows from `start` to `stop`."""
    if options.start is None and options.stop is None:
        return np.arange(seconds.size)
    start, stop = options.start or 0.0, options.stop or np.inf
    first = np.append(seconds >= start * (1 - _ROUNDING), True).argmax()
    count = np.append(seconds[first:] > stop * (1 + _ROUNDING), True).argmax()
    if count < 2:
        raise InputError(
            f"The record lasts {np.nanmax(seconds):.10g} s, and fewer than two samples lie between "
            "start and stop. Give both in seconds from its first sample, with start the lower."
        )
    return np.arange(first, first + count)


def _are_jumps(is_same_time: Flags, values: Floats) -> bool:
    """Whether the rows that share a time are jumps, and not times with too few digits."""
    if is_same_time.all():
        return False
    in_a_row = np.convolve(is_same_time, np.ones(_MOST_ROWS_IN_A_JUMP)).max()
    if in_a_row < _MOST_ROWS_IN_A_JUMP and is_same_time.sum() <= max(1, _RARE_JUMPS * values.size):
        return True
    rests = np.pad(np.diff(values) == 0, 1)
    return bool((rests[:-2] | rests[2:])[is_same_time].all())


def _with_jumps(seconds: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The samples, with the first of a jump a moment earlier. So it has risen at its time."""
    differs = np.diff(seconds) != 0
    is_end = np.append(True, differs) | np.append(differs, True)
    seconds, values = seconds[is_end], values[is_end]
    jumps = np.flatnonzero(np.diff(seconds) == 0)
    later = jumps[jumps > 0]
    moment = np.maximum(_JUMP_SHARE * np.diff(seconds)[later - 1], np.spacing(seconds[later]))
    seconds[later] -= moment
    if jumps.size > later.size:  # there is no time before the first sample
        seconds[1] += _JUMP_SHARE * (seconds[2] - seconds[1])
    return seconds, values
