"""The times of a signal in seconds: from its time column, the file's settings or the options."""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.files.reader_options import SECONDS, LogOptions, spell
from synth.files.readers.contents import Column, ColumnSet
from synth.files.readers.guessing.column_checks import counts_samples, finite, mostly_rises
from synth.files.readers.guessing.labels import units_in
from synth.files.readers.guessing.settings import intervals_in
from synth.files.readers.guessing.signals import MIN_ROWS_OF_A_LOG, Signal, named_times, time_label

_AGREEMENT = 0.01
_MOST_DECIMALS = 10
_GIVE_RATE = f"give the rate in Hz, such as {spell('sample_rate', 1000)}"
_GIVE_UNIT = f"{spell('time_unit', 's')}, or ms, us, ns or min"


@dataclass(frozen=True)
class Clock:
    """The seconds in one unit of a time column, or from one row to the next if there is none."""

    seconds: float
    #: How that is known, for the user.
    source: str
    doubts: tuple[str, ...] = ()
    #: Whether the rows are counted although there is a time column, since that is rounded.
    counts_rows: bool = False


def clock_of(signal: Signal, options: LogOptions, other_rate: tuple[str, float] | None) -> Clock:
    """The clock of a signal. If the file leaves it open, the error names the option to add.

    `other_rate` is the name of a variable or a column that may give the log's rate, and that rate.
    """
    time, interval = signal.time, stated_interval(signal)
    if rate := options.sample_rate:
        if time and np.any(finite(time) % 1):
            raise InputError(f"'{time.name}' does not count samples; remove time or sample_rate.")
        counted = f"'{time.name}', counting samples" if time else "the rows"
        return Clock(1 / rate, f"{counted} at {rate:g} Hz")
    if time is None:
        assert interval  # A signal without any time is refused before this.
        return Clock(interval, f"the rows, {interval:g} s apart as the header says")
    label = time_label(time)
    unit = options.time_unit or label.unit
    multiple = 1.0 if options.time_unit else label.multiple
    if interval and _is_rounded(time, interval / (multiple * SECONDS[unit or "s"])):
        source = f"the rows, {interval:g} s apart as the header says; '{time.name}' is rounded"
        return Clock(interval, source, counts_rows=True)
    if label.is_stamp:
        if options.time_unit:
            raise InputError(f"'{time.name}' has dates or times of day; remove time_unit.")
        return Clock(1.0, f"'{time.name}', read as dates or times of day")
    if unit:
        doubts, seconds = [], multiple * SECONDS[unit]
        if interval and counts_samples(time) and not _agree(seconds, interval):
            doubts.append(_disagreement(time, seconds, interval))
        unit = unit if multiple == 1 else f"steps of {multiple:g} {unit}"
        return Clock(seconds, f"'{time.name}', read as {unit}", tuple(doubts))
    if interval and counts_samples(time):
        apart = f"{interval:g} s apart as the header says"
        return Clock(interval, f"'{time.name}', counting samples {apart}")
    if interval and (unit := _unit_of_steps(time, interval)):
        return Clock(SECONDS[unit], f"'{time.name}', in {unit} by the header's sample time")
    # That rate may be the controller's, so it decides only for times that are unlike seconds.
    is_in_ticks = not np.any(finite(time) % 1) and _usual_step(time) > 1
    if other_rate and is_in_ticks and (unit := _unit_of_steps(time, 1 / other_rate[1])):
        return Clock(SECONDS[unit], f"'{time.name}', in {unit} by the file's {other_rate[0]}")
    return _assumed_clock(time, label.customary_unit, signal.table.remarks, interval)


def _unit_of_steps(time: Column, interval: float) -> str | None:
    """The unit in which the usual step of `time` is `interval` seconds, if there is one."""
    step = _usual_step(time)
    return next((unit for unit, each in SECONDS.items() if _agree(step * each, interval)), None)


def _is_rounded(time: Column, step: float) -> bool:
    """Whether the times differ from even ones of this `step`, but only in their last digit."""
    times = finite(time)
    if times.size < MIN_ROWS_OF_A_LOG or times.size < time.values.size:
        return False
    last_digit = _last_digit(times)
    if not last_digit or np.isclose(step / last_digit, round(step / last_digit), 1e-6, 0):
        return False  # such a step needs no rounding, so a difference is a missing sample
    error = np.ptp(times - step * np.arange(times.size))
    last_digit = min(last_digit, float(np.ptp(times)) / MIN_ROWS_OF_A_LOG)
    return bool(_AGREEMENT * step < error <= (1 + _AGREEMENT) * last_digit)


def _last_digit(times: Floats) -> float:
    """The largest power of ten, up to 1, of which all times are whole multiples."""
    digits = (10.0**-n for n in range(_MOST_DECIMALS))
    return next((d for d in digits if np.allclose(times / d, np.rint(times / d), 0, 1e-3)), 0.0)


def _assumed_clock(time: Column, unit: str | None, remarks: str, interval: float | None) -> Clock:
    if unit is None or not units_in(remarks, "time") <= {unit}:
        raise InputError(
            f"If '{time.name}' is the time, its unit is not clear. Add {_GIVE_UNIT}. "
            f"If it counts samples, {_GIVE_RATE}."
        )
    values, doubts = finite(time), []
    if interval:
        doubts.append(_disagreement(time, _usual_step(time) * SECONDS[unit], interval))
    elif values.size >= MIN_ROWS_OF_A_LOG and not np.any(values % 1):
        doubts.append(
            f"'{time.name}' has only whole numbers and no unit, and is taken to be in {unit}. "
            f"To confirm or change that, add {_GIVE_UNIT}. If it counts samples, {_GIVE_RATE}."
        )
    return Clock(SECONDS[unit], f"'{time.name}', taken as {unit}", tuple(doubts))


def _disagreement(time: Column, step: float, interval: float) -> str:
    return (
        f"As read, '{time.name}' steps by {step:g} s, but the header gives {interval:g} s. If the "
        f"header is right, give {spell('sample_rate', 1 / interval)} and no time_unit."
    )


def _usual_step(time: Column) -> float:
    steps: Floats = np.diff(finite(time))
    return float(np.median(steps[steps > 0])) if np.any(steps > 0) else 0.0


def _agree(seconds: float, other: float) -> bool:
    return abs(seconds - other) <= _AGREEMENT * other


def stated_interval(signal: Signal) -> float | None:
    """The seconds from one sample to the next, if the settings state one such figure."""
    own = (signal.time or signal.values).settings
    for text in (own, signal.table.remarks):
        if found := intervals_in(text):
            return found[0] if all(_agree(seconds, found[0]) for seconds in found) else None
    return None


def stamped_rate(table: ColumnSet) -> tuple[str, float] | None:
    """The name of a column of dates or times of day, and the mean rate that it shows."""
    for column in table.columns:
        if column.label.is_stamp and (times := finite(column)).size and times[-1] > times[0]:
            return column.name, (times.size - 1) / (times[-1] - times[0])
    return None


def doubts_on_rate(signal: Signal, rate: float) -> list[str]:
    """A doubt if the file's own times, or its header, contradict the given rate."""
    time = next((each for each in named_times(signal.table) if not each.fault), None)
    remove = "If that is right, remove sample_rate."
    if time is None or (counts_samples(time) and not time.label.unit):
        if (interval := stated_interval(signal)) and not _agree(interval, 1 / rate):
            return [
                f"sample_rate is {rate:g} Hz, but the header gives {1 / interval:.6g}. {remove}"
            ]
        return []
    rows = np.flatnonzero(np.isfinite(time.values.real + signal.values.values.real))
    times = time.values.real[rows]
    counts = signal.time.values.real[rows] if signal.time else rows
    by_rate = (counts - counts[:1]) / rate
    if rows.size < 2 or not (time.label.unit or mostly_rises(time)):
        return []
    label, digit = time.label, _last_digit(times)
    digit = digit if label.is_stamp else min(digit, float(np.ptp(times)) / 2)
    units = [label.multiple * SECONDS[label.unit]] if label.unit else SECONDS.values()
    # A pause shows at once, and another rate only in the length.
    slack = max(_AGREEMENT * by_rate[-1], 1 / rate)
    if any(np.ptp(times * each - by_rate) <= slack + digit * each for each in units):
        return []
    span = times[-1] - times[0]
    says = f"{span * label.multiple * SECONDS[label.unit]:.6g} s" if label.unit else f"{span:.6g}"
    if np.diff(times).max() > 2 * _usual_step(time):
        says += ", with a pause"
    lasts = f"At {rate:g} Hz the record lasts {by_rate[-1]:.6g} s"
    return [f"{lasts}, but '{time.name}' says {says}. {remove}"]
