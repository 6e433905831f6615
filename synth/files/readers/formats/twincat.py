"""The CSV export of TwinCAT Scope.

Each line of its header is one property. The key stands above each time column, and the channels
that share that time follow it:

    Name            SetPos  ActPos  Name            Torque
    SampleTime[ms]  1       1       SampleTime[ms]  0.25
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from synth.errors import InputError
from synth.files.readers.contents import Column, ColumnSet, Contents, Label, Source, numbered_name
from synth.files.readers.formats.cells import cells_in, number, split
from synth.files.text import decode

NAME = "TwinCAT Scope export"
_NAMES = re.compile(r'^"?(?:Symbol)?Name"?(?: *([\t;,:])| )', re.MULTILINE)
_OWN_KEYS = re.compile(r'^"?(?:Starttime of export|SampleTime\[ms\]|Data-Type)', re.MULTILINE)
_SECOND_TIME = re.compile(r'^"?Name"?([\t;,]).*\1"?Name"?\1', re.MULTILINE)
_FILE_KEYS = ("File", "Starttime of export")
_LEAST_TICKS = 1e17
_SCALINGS = {"ScaleFactor": 1, "Offset": 0, "Unit ScaleFactor": 1, "Unit Offset": 0}

Properties = dict[str, list[str]]


def recognises(file: Source) -> bool:
    start = file.start
    return bool(_NAMES.search(start) and (_OWN_KEYS.search(start) or _SECOND_TIME.search(start)))


def read(file: Source) -> Contents:
    """A table for each time column, with its channels."""
    text = decode(file.data)
    found = _NAMES.search(text)
    assert found
    delimiter, lines = found[1] or " ", text.split("\n")
    is_row = re.compile(rf'[\s"]*[-+]?\d[\d.,eE+-]*"? *(?:{delimiter}|$)').match
    first = next((n for n, line in enumerate(lines) if is_row(line)), len(lines))
    header = [cells for line in lines[:first] if (cells := split(line, delimiter))]
    properties = _properties(header)
    names = next(iter(properties.values()))
    first = _first_row(lines, first, delimiter, len(names))
    starts = (line.lstrip(' \t,;:"')[:3] for line in lines[first:])
    rows = [index for index, start in enumerate(starts, first) if start not in ("", "EOF")]
    if not rows:
        raise InputError("This export has no rows of numbers. Export it with times in ms.")
    first_cells = split(lines[rows[0]], delimiter)
    if delimiter == " ":
        properties = _unambiguous(properties, len(first_cells))
    axes = [index for index, name in enumerate(names) if name == names[0]]
    is_in_ms = "SampleTime[ms]" in properties or any(row[0] in _FILE_KEYS for row in header)
    time, origins = Label("time", "ms" if is_in_ms else None), None
    if (origin := _first_tick(first_cells[0])) is not None:
        time, origins = Label("time", "ns", multiple=100), dict.fromkeys(axes, origin)
    values, faults = cells_in(lines, rows, delimiter, names, origins)
    tables = []
    for axis, end in pairwise([*axes, len(names)]):
        # A channel of a lower rate ends before the others.
        count = 1 + np.flatnonzero(~np.isnan(values[axis:end]).all(axis=0)).max(initial=0)
        columns = [Column(numbered_name(axis), values[axis, :count], time)]
        for index in range(axis + 1, end):
            own = {key: "".join(row[index : index + 1]) for key, row in properties.items()}
            columns.append(
                _channel(names[index] or numbered_name(index), values[index, :count], own)
            )
        columns = [replace(c, fault=faults.get(n, "")) for n, c in enumerate(columns, axis)]
        tables.append(ColumnSet(columns))
    return Contents(tables=tables)


def _properties(header: list[list[str]]) -> Properties:
    """The lines on the channels by their keys, with their names first."""
    # The export's own name stands above the path of its file.
    keys = [row[0] for row in header]
    start = max((n + 1 for n, key in enumerate(keys) if key in _FILE_KEYS), default=0)
    for key in ("Name", "SymbolName"):
        if key in keys[start:]:
            return {row[0]: row for row in header[keys.index(key, start) :]}
    raise InputError("This export names no channels. Export it again, with its header.")


def _unambiguous(properties: Properties, width: int) -> Properties:
    """The properties of an export with spaces between its cells, if no cell has one within it."""
    if len(next(iter(properties.values()))) != width:
        raise InputError(
            "This export has spaces between its cells and within its names, so the names cannot be "
            "told apart. Export it again with a tab or a semicolon as the separator."
        )
    return {key: row for key, row in properties.items() if len(row) == width}


def _first_tick(cell: str) -> int | None:
    """The first time, if it is Windows' count of 100 ns since the year 1601."""
    if not (number(cell) or 0) > _LEAST_TICKS:
        return None
    if not re.fullmatch(r"\d{18}", cell):
        raise InputError(
            f"The time {cell[:40]} has lost digits, as it does in a spreadsheet. Use the file as "
            "TwinCAT wrote it, or export it with times in ms."
        )
    return int(cell)


def _first_row(lines: list[str], first_number: int, delimiter: str, width: int) -> int:
    """The index of the first row. Above the first that begins with a number, one may be garbled."""
    above = split(lines[first_number - 1], delimiter)
    follows_header = not split(lines[first_number - 2], delimiter)
    is_garbled = follows_header and len(above) == width and number(above[-1]) is not None
    return first_number - 1 if is_garbled else first_number


def _channel(name: str, values: np.ndarray, own: dict[str, str]) -> Column:
    """A channel with its unit, or with a note if its scaling may be missing from the values."""
    stated = {key: number(own.get(key) or "nan") for key in _SCALINGS}
    scalings = [
        f"{key} {value:g}"
        for key, value in stated.items()
        if value is not None and np.isfinite(value) and value != _SCALINGS[key]
    ]
    unit = own.get("Unit", "").replace("(None)", "")
    if not scalings:
        return Column(name, values, Label(unit=unit or None))
    note = (
        f"The header gives '{name}' {' and '.join(scalings)}{f', for {unit}' if unit else ''}. Its "
        "values are taken as they stand, since TwinCAT can export them scaled or not. If they are "
        "not, export them scaled; or in a scenario, give the factor as amplitude."
    )
    return Column(name, values, Label(), notes=(note,))
