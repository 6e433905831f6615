"""A recorded signal, and the remarks that tell the user what is being run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.remarks import Remark, doubt, note, warning
from synth.runtime.threads import lazy
from synth.wording import Kind

MAX_RECORD_POINTS = 1_000_000
# A first value counts as a step above this share of the range, which is the usual settling band.
_LEAST_STEP = 1e-3
# White noise stays below this many times the median size of its second difference.
_NOISE_PEAK = 3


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
    def starts_with_step(self) -> bool:
        """Whether a signal that varies begins away from zero, by more than its noise."""
        span, roughness = np.ptp(self.value), abs(np.diff(self.value, 2))
        noise = _NOISE_PEAK * np.median(roughness) if roughness.size else 0.0
        return bool(span > 0 and abs(self.value[0]) > max(_LEAST_STEP * span, noise))


def checked_record(time_s: Floats, value: Floats, origin: Origin | None = None) -> Record:
    """A record with its own read-only copy of the samples. Unusable ones raise `InputError`."""
    columns = np.array([time_s, value], float) + 0.0  # The sum turns −0 into 0.
    if not 2 <= columns.shape[1] <= MAX_RECORD_POINTS:
        raise InputError(
            f"signal has {columns.shape[1]:,} points; give from 2 to {MAX_RECORD_POINTS:,}."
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


def about_record(record: Record | None, name: str) -> Iterator[Remark]:
    """The remarks on the record of the scenario with this name, if it has one."""
    if record is None:
        return
    origin = record.origin
    source = f" It is '{origin.column}' of {origin.file}. Time: {origin.time}." if origin else ""
    yield note(Kind.RECORD, scenario=name, record=record, source=source)
    for text in origin.notes if origin else ():
        yield note(Kind.ON_RECORD, scenario=name, text=text)
    for text in origin.doubts if origin else ():
        yield doubt(Kind.ON_RECORD, scenario=name, text=text)
    if origin is None and record.starts_with_step:
        yield warning(Kind.RECORD_STARTS_WITH_STEP, scenario=name, first=record.value[0])
