"""The times of a signal in seconds: from its time column, the file's settings or the options."""

from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.files.readers.contents import Column
from synth.files.readers.guessing.column_checks import counts_samples, finite
from synth.files.readers.guessing.labels import units_in
from synth.files.readers.guessing.settings import intervals_in
from synth.files.readers.guessing.signals import MIN_ROWS_OF_A_LOG, Signal, time_label
from synth.files.readers.options import SECONDS, RecordOptions, spell
from synth.loop.record import Record

_AGREEMENT = 0.01
_GIVE_RATE = f"give the rate in Hz, such as {spell('sample_rate', 1000)}"
_GIVE_UNIT = f"{spell('time_unit', 's')}, or ms, us, ns or min"


@dataclass(frozen=True)
class Clock:
    """The seconds in one unit of a time column, or from one row to the next if there is none."""

    seconds: float
    #: How that is known, for the user.
    source: str
    doubts: tuple[str, ...] = ()


def clock_of(signal: Signal, options: RecordOptions) -> Clock:
    """The clock of a signal. If the file leaves it open, the error names the option to add."""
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
    if unit := options.time_unit or label.unit:
        doubts = []
        if interval and counts_samples(time) and not _agree(SECONDS[unit], interval):
            doubts.append(_disagreement(time, SECONDS[unit], interval))
        return Clock(SECONDS[unit], f"'{time.name}', read as {unit}", tuple(doubts))
    if interval and counts_samples(time):
        apart = f"{interval:g} s apart as the header says"
        return Clock(interval, f"'{time.name}', counting samples {apart}")
    if interval:
        step = _usual_step(time)
        for unit, seconds in SECONDS.items():
            if _agree(step * seconds, interval):
                return Clock(seconds, f"'{time.name}', in {unit} by the header's sample time")
    return _assumed_clock(time, label.customary_unit, signal.table.remarks, interval)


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


def doubts_on_rate(time: Column, record: Record, rate: float) -> list[str]:
    """A doubt if the file's own times, in their stated unit, contradict the given rate."""
    if time.fault or not time.label.unit:
        return []
    times = time.values.real[: record.value.size]
    seconds = (times[-1] - times[0]) * SECONDS[time.label.unit]
    if not abs(seconds / record.time_s[-1] - 1) > _AGREEMENT:
        return []
    return [
        f"At {rate:g} Hz the record lasts {record.time_s[-1]:.6g} s, but '{time.name}' says "
        f"{seconds:.6g} s. If that is right, remove sample_rate."
    ]
