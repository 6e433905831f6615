"""The numbers in the rows of a format that declares its delimiter and its columns."""

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.files.readers.guards import check_table_size
from synth.files.readers.guessing.dialect import trimmed

_ROWS_AT_ONCE = 20_000
_WORDS = {"": math.nan, "true": 1.0, "false": 0.0}


class Cells(NamedTuple):
    """The values by column and row, with NaN for an empty cell.

    `faults` names the first cell of a column that is no number, by the column's index.
    """

    values: Floats
    faults: dict[int, str]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes and padding, up to the last that is not empty."""
    return trimmed(_split(line, delimiter))


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "))
    return line.split(delimiter)


def number(cell: str) -> float | None:
    """The value of a cell with either decimal mark: NaN if it is empty, and None for text."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return _WORDS.get(cell.strip().lower())


def cells_in(
    lines: Sequence[str],
    rows: Sequence[int],
    delimiter: str,
    names: Sequence[str],
    origins: Mapping[int, int] | None = None,
    *,
    ends_in_comment: bool = False,
) -> Cells:
    """The numbers under these `names`, in the `lines` whose indices are `rows`.

    `origins` are subtracted from columns of whole numbers that are too long for a float.
    """
    check_table_size(len(rows), len(names))
    values, faults = np.full((len(names), len(rows)), np.nan), {}
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        indices = rows[first : first + _ROWS_AT_ONCE]
        columns = zip_longest(*(_split(lines[n], delimiter) for n in indices), fillvalue="")
        for index, cells in enumerate(columns):
            if index >= len(names):
                if not ends_in_comment:
                    _require_empty(cells, indices, len(names))
                continue
            numbers = _numbers(cells, (origins or {}).get(index))
            if index not in faults and None in numbers:
                row = numbers.index(None)
                faults[index] = (
                    f"Line {indices[row] + 1} has '{cells[row].strip()[:40]}' where a number "
                    f"belongs in '{names[index]}'. Correct it, or export the log again."
                )
            values[index, first : first + len(indices)] = np.array(numbers, float)
    return Cells(values, faults)


def _numbers(cells: Sequence[str], origin: int | None) -> list[float | None]:
    if origin is not None:
        return list(_counted_from(origin, cells))
    try:
        return list(map(float, cells))
    except ValueError:
        return list(map(number, cells))


def _counted_from(origin: int, cells: Sequence[str]) -> Iterator[float | None]:
    for cell in map(str.strip, cells):
        if cell.isdecimal() and len(cell) < 30:
            yield int(cell) - origin
        else:
            yield None if cell else math.nan


def _require_empty(cells: Sequence[str], indices: Sequence[int], width: int) -> None:
    if (row := next((n for n, cell in enumerate(cells) if cell.strip()), None)) is not None:
        raise InputError(
            f"Line {indices[row] + 1} has more cells than the {width} that the header names. "
            "Export the log again, with a delimiter that is neither its decimal mark nor in a name."
        )
