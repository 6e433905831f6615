"""A recorded signal, and where it came from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.runtime.threads import lazy

MAX_RECORD_POINTS = 1_000_000
MAX_SECONDS = 1000.0
# A first value counts as a step above this share of the range, which is the usual settling band.
_LEAST_STEP = 1e-3
# The RMS of white noise, and a level that it stays below, over the median size of its second
# difference.
_NOISE_RMS, _NOISE_PEAK = 0.605, 3
_JITTER = 0.6  # of a step; a missing sample adds a whole one


@dataclass(frozen=True)
class Origin:
    """The file and the columns that a record was read from, and what the reader assumed."""

    file: str
    column: str
    #: Where the times come from, such as "'t', read as ms".
    time: str
    #: What was subtracted from the values. None if the user did not say.
    offset: float | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


class _Samples(NamedTuple):
    time_s: Floats
    value: Floats


class Record(_Samples):
    """A recorded signal, linear between its points. Its time starts at zero."""

    origin: Origin | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and all(map(np.array_equal, self, other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((self.time_s.size, self.time_s[-1], self.value[-1]))

    def __repr__(self) -> str:
        return f"<Record: {self}>"

    def __str__(self) -> str:
        return (
            f"{self.time_s.size:,} points over {self.time_s[-1]:.6g} s, "
            f"from {self.value.min():.6g} to {self.value.max():.6g}"
        )

    @lazy
    def _roughness(self) -> float:
        return float(np.median(abs(np.diff(self.value, 2)))) if self.value.size > 2 else 0.0

    @lazy
    def starts_with_step(self) -> bool:
        """Whether a signal that varies begins away from zero, by more than its noise."""
        span, noise = np.ptp(self.value), _NOISE_PEAK * self._roughness
        return bool(span > 0 and abs(self.value[0]) > max(_LEAST_STEP * span, noise))


def checked_record(time_s: Floats, value: Floats, origin: Origin | None = None) -> Record:
    """A record with its own read-only copy of the samples. Unusable ones raise `InputError`."""
    columns = np.array([time_s, value], float) + 0.0  # The sum turns −0 into 0.
    if columns.shape[1] < 2:
        raise InputError(
            f"signal has {columns.shape[1]} points; give from 2 to {MAX_RECORD_POINTS:,}."
        )
    if (faulty := ~np.isfinite(columns).all(axis=0)).any():
        raise InputError(f"signal is not finite at point {faulty.argmax() + 1}; remove that point.")
    if (faulty := np.diff(columns[0]) <= 0).any():
        raise InputError(
            f"signal has times out of order after {columns[0, faulty.argmax()]:g} s; "
            "give the times first, strictly rising, and the values second."
        )
    columns[0] -= columns[0, 0]
    columns.flags.writeable = False
    record = Record(*columns)
    record.origin = origin
    return record


def first_uneven_step(record: Record) -> int | None:
    """The index of the first step that differs from the usual one by more than jitter."""
    steps = np.diff(record.time_s)
    is_uneven = abs(steps / np.median(steps) - 1) > _JITTER
    return int(is_uneven.argmax()) if is_uneven.any() else None


def white_noise_in(record: Record) -> float:
    """The RMS of the noise from sample to sample."""
    return _NOISE_RMS * record._roughness


def too_long_to_run(record: Record, start: float = 0.0) -> str:
    """Why a scenario cannot run the record in time, with the cure; "" if it can.

    The record begins `start` seconds into its file.
    """
    seconds, points = record.time_s[-1], record.time_s.size
    if seconds > MAX_SECONDS:
        cause = f"lasts {seconds:g} s and the limit is {MAX_SECONDS:g} s; give times in seconds, or"
    elif points > MAX_RECORD_POINTS:
        cause = f"has {points:,} points and the limit is {MAX_RECORD_POINTS:,};"
    else:
        return ""
    last = record.time_s[:MAX_RECORD_POINTS].searchsorted(MAX_SECONDS, side="right") - 1
    stop = f"stop = {start + record.time_s[last]:.10g}" if last else "start and stop"
    return f"{cause} take a shorter piece, as with {stop} for a file."
