"""What a reader finds in a file: tables of columns, and the responses that they make up."""

from dataclasses import dataclass, field, replace

import numpy as np

from synth.arrays import Complexes, Floats, Indices
from synth.files.frf.labels import Label
from synth.files.frf.options import Derivative


@dataclass(frozen=True, eq=False)
class Column:
    """A named run of numbers, one for each frequency."""

    name: str
    values: Floats | Complexes
    label: Label
    #: The structs that it lies in, outermost first.
    scope: tuple[str, ...] = ()
    #: Why it cannot be used. That is an error only if it is needed.
    fault: str = ""

    def relabelled(self, label: Label) -> "Column":
        return replace(self, label=label)

    @property
    def is_complex(self) -> bool:
        """Whether it has real and imaginary parts, unlike `f + 0i` and `s = jω`."""
        if not np.iscomplexobj(self.values):
            return False
        return bool(np.any(abs(self.values.real) > 0) and np.any(abs(self.values.imag) > 0))


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length."""

    columns: list[Column]
    name: str = ""
    #: Text round the numbers, which may speak of units.
    remarks: str = ""
    #: The text that stands directly above a row, by the row's index.
    captions: dict[int, str] = field(default_factory=dict)
    #: Whether the order of the columns means something, as that of named arrays does not.
    ordered: bool = True
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Candidate:
    """One response in a file, in the file's own units."""

    name: str
    frequency: Column
    #: One complex column, or real and imaginary, or magnitude and phase.
    parts: tuple[Column, ...]
    remarks: str = ""
    sensor: Derivative | None = None
    notes: tuple[str, ...] = ()
    #: Its number in the file, where the format counts other things too.
    number: int | None = None

    @property
    def columns(self) -> tuple[Column, ...]:
        return (self.frequency, *self.parts)

    def rows(self, rows: slice | Indices, name: str) -> "Candidate":
        """The response that some of the rows make up."""
        frequency, *parts = (replace(c, values=c.values[rows]) for c in self.columns)
        return replace(self, name=name, frequency=frequency, parts=tuple(parts))
