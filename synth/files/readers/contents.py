"""What a format finds in a file: tables, arrays, and responses that need no guessing."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from synth.arrays import Complexes, Floats, Indices
from synth.files.reader_options import Derivative
from synth.files.text import decode

ColumnRole = Literal["frequency", "real", "imag", "complex", "magnitude", "phase", "time", "skip"]
_START_BYTES = 65_536


@dataclass(frozen=True)
class Source:
    """The bytes and suffix of a file, as they are passed to each format."""

    data: bytes
    #: In lower case, with its dot.
    suffix: str

    @cached_property
    def start(self) -> str:
        """The beginning of the file, as text."""
        return decode(self.data[:_START_BYTES])


@dataclass(frozen=True)
class Label:
    """The meaning of a column's name. What the name does not say is None or empty."""

    role: ColumnRole | None = None
    unit: str | None = None
    #: The usual unit for this name: Hz for `f`, rad/s for `omega`.
    customary_unit: str | None = None
    #: The rest of the name, which tells one response from another.
    channel: str = ""
    #: Whether the name holds nothing but a unit, as in a row of units.
    is_unit: bool = False
    #: Whether this is the size of a drive or reference signal, rather than a ratio.
    is_drive_level: bool = False
    #: Why the numbers cannot be used as they are, and how to correct that.
    fault: str = ""
    is_coherence: bool = False
    #: How many of its unit one step of a time is, as 100 in `[100us]`.
    multiple: float = 1.0
    #: Whether the times were dates or times of day.
    is_stamp: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    """A named vector of numbers, one for each frequency or instant."""

    name: str
    values: Floats | Complexes
    label: Label
    #: The structs that it lies in, outermost first.
    scope: tuple[str, ...] = ()
    #: Why it cannot be used. That is an error only if it is needed.
    fault: str = ""
    #: The frequencies that the file keeps for this column alone.
    own_axis: "Column | None" = None
    #: The name that the file gives to an array, where that is not the array's own.
    title: str = ""
    #: The settings that apply to this column alone, one a line.
    settings: str = ""
    #: What the user should know if it is read.
    notes: tuple[str, ...] = ()

    def relabelled(self, label: Label) -> "Column":
        return replace(self, label=label)

    def is_called(self, name: str) -> bool:
        """Whether `name` is all of its name or title, or of the title after its path."""
        return bool(name) and name in (self.name, self.title, self.title.rpartition("/")[2])

    def shared_structs(self, other: "Column") -> int:
        """How many structs both columns lie in."""
        return sum(other.scope[:n] == self.scope[:n] for n in range(1, len(other.scope) + 1))

    @property
    def is_complex(self) -> bool:
        """Whether it has real and imaginary parts, unlike `f + 0i` and `s = jω`."""
        if not np.iscomplexobj(self.values):
            return False
        return bool(np.any(abs(self.values.real) > 0) and np.any(abs(self.values.imag) > 0))


def numbered_name(index: int) -> str:
    """What a column without a name is called. `index` counts from 0."""
    return f"column {index + 1}"


@dataclass(frozen=True, eq=False)
class ColumnSet:
    """A table: columns of equal length."""

    columns: list[Column]
    name: str = ""
    #: The text around the numbers, which may mention units.
    remarks: str = ""
    #: The text that stands directly above a row, by the row's index.
    captions: dict[int, str] = field(default_factory=dict)
    #: Whether the order of the columns has a meaning. For named arrays it has none.
    ordered: bool = True
    notes: tuple[str, ...] = ()
    #: Why the rows cannot be counted as samples, where a line between them is not a row.
    missing_row: str = ""
    #: The error for reading it as a log, if a line looks like a row with a mistake.
    garbled_row: str = ""


@dataclass(frozen=True, eq=False)
class StoredResponse:
    """One response in a file, in the file's own units."""

    name: str
    frequency: Column
    #: One complex column, or real and imaginary, or magnitude and phase.
    parts: tuple[Column, ...]
    remarks: str = ""
    sensor: Derivative | None = None
    #: Whether the file says that it is force over motion.
    is_inverse: bool = False
    notes: tuple[str, ...] = ()
    #: Its number in the file, where the format counts other things too.
    number: int | None = None
    #: The columns of its "coherence" and its "uncertainty", where the file has them.
    qualities: dict[str, Column] = field(default_factory=dict)

    @property
    def columns(self) -> tuple[Column, ...]:
        return (self.frequency, *self.parts)

    def rows(self, rows: slice | Indices, name: str) -> "StoredResponse":
        """A copy with only these rows, under a new name."""
        frequency, *parts = (replace(c, values=c.values[rows]) for c in self.columns)
        qualities = {key: replace(c, values=c.values[rows]) for key, c in self.qualities.items()}
        return replace(
            self, name=name, frequency=frequency, parts=tuple(parts), qualities=qualities
        )


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of numbers or text, and the names of the structs that lead to it."""

    path: tuple[str, ...]
    values: np.ndarray

    @property
    def name(self) -> str:
        return ".".join(self.path)


@dataclass(frozen=True, eq=False)
class StoredModel:
    """One channel of a linear model."""

    name: str
    #: tf, zpk or ss, or the class of an object that cannot be read.
    form: str
    #: Its polynomials, its roots and gain, or its matrices, in the file's unit of time.
    parts: tuple[np.ndarray, ...] = ()
    #: 0 in continuous time.
    sample_time: float = 0.0
    #: In the unit of time or, with a sample time, in samples.
    delay: float = 0.0
    #: The seconds in the unit of time.
    time_unit: float = 1.0
    #: Why it cannot be used, and what to do. That is an error only if it is chosen.
    fault: str = ""

    def __str__(self) -> str:
        seconds = self.sample_time * self.time_unit
        return f"{self.form}, sampled at {1 / seconds:g} Hz" if seconds > 0 else self.form


@dataclass(frozen=True)
class Contents:
    """Everything that was read from a file. Each format fills only the lists that apply to it."""

    responses: list[StoredResponse] = field(default_factory=list)
    tables: list[ColumnSet] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    models: list[StoredModel] = field(default_factory=list)
    #: The parts of the file that could not be read, each with the reason and the cure.
    unread: list[str] = field(default_factory=list)
