"""LabVIEW's measurement files (.lvm).

A file has one or more segments. Each has a header with a line for each property of its channels,
a line of names that begins with X_Value, and rows. `X_Columns` says whether the rows have no
abscissa, one, or one before each channel.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.files.readers.contents import Column, ColumnSet, Contents, Label, Source, numbered_name
from synth.files.readers.formats.cells import cells_in, number, split
from synth.files.readers.guessing.column_checks import counts_samples
from synth.files.readers.guessing.labels import parse_label
from synth.files.readers.guessing.stamps import StampReader
from synth.files.text import decode

NAME = "LabVIEW measurement"
_TITLE, _AXIS = "LabVIEW Measurement", "X_Value"
_NAMES = re.compile(rf'^"?{_AXIS}\w*"?([\t,;])', re.MULTILINE)
_HEADER_STARTS = (_TITLE, "Channels", _AXIS, "***")
_DECIMALS = 6  # of Delta_X, unless that is below 1e-4
# A gap or an overlap between two segments is closed if it is at most this share of the first.
_JOINED_WITHIN = 0.01


@dataclass(frozen=True, eq=False)
class _Segment:
    """The `table` of some channels that share their abscissa, which is its first column.

    `stamp` is the time of its header in seconds, and `run` counts the file headers before it.
    """

    table: ColumnSet
    stamp: float
    run: int

    @property
    def x(self) -> Floats:
        return self.table.columns[0].values.real


def recognises(file: Source) -> bool:
    found = _NAMES.search(file.start)
    return found is not None and (found.start() == 0 or _TITLE in file.start[: found.start()])


def read(file: Source) -> Contents:
    """A table for each abscissa. Segments that follow each other in time are joined."""
    text = decode(file.data)
    found = _NAMES.search(text)
    assert found
    by_channels: dict[tuple[object, ...], list[_Segment]] = {}
    for segment in _segments(text.split("\n"), found[1]):
        names = (column.name for column in segment.table.columns)
        if segment.x.size:
            by_channels.setdefault((segment.run, *names), []).append(segment)
    tables = [table for segments in by_channels.values() for table in _joined(segments)]
    channels = [column.name for table in tables for column in table.columns[1:]]
    if len(set(channels)) < len(channels) and len(tables) > 1:
        tables = [replace(table, name=f"part {n}") for n, table in enumerate(tables, 1)]
    return Contents(tables=tables)


def _segments(lines: list[str], delimiter: str) -> Iterator[_Segment]:
    header: dict[str, list[str]] = {}
    rows: list[int] = []
    names: list[str] = []
    run, is_special, stamps = 0, False, StampReader()
    for index, line in enumerate([*lines, _TITLE]):
        start = line.lstrip('"')
        if start.startswith(("***Start_Special", "***End_Special")):
            is_special = start.startswith("***Start")
        elif (is_special and index < len(lines)) or not line.strip(' \t,;"'):
            continue
        elif names and not start.startswith(_HEADER_STARTS):
            rows.append(index)
        else:
            if rows:
                stamp = " ".join(_first_filled(header.get(key, [])) for key in ("Date", "Time"))
                for table in _tables(lines, rows, delimiter, names, header):
                    yield _Segment(table, stamps.seconds(stamp) or 0.0, run)
            key, *values = split(line, delimiter) or [""]
            header[key], rows, run = values, [], run + (key == _TITLE)
            names = [key, *values] if key.startswith(_AXIS) else []


def _first_filled(cells: list[str]) -> str:
    return next(filter(None, cells), "")


def _tables(
    lines: list[str],
    rows: list[int],
    delimiter: str,
    names: list[str],
    header: dict[str, list[str]],
) -> list[ColumnSet]:
    """The tables of one segment."""
    names = names[:-1] if names[-1] == "Comment" else names
    values, faults = cells_in(lines, rows, delimiter, names, ends_in_comment=True)
    axes = [index for index, name in enumerate(names) if name.startswith(_AXIS)]
    tables: dict[object, list[Column]] = {}
    first: dict[str, str] = {}
    for index in (index for index in range(len(names)) if index not in axes):
        axis = max(each for each in axes if each < index)
        # A property stands above its channel or, with several columns of X, one cell further.
        own = slice(index - 1, index + (len(axes) > 1))
        channel = {key: _first_filled(cells[own]) for key, cells in header.items()}
        if len(axes) > 1 or not first:
            first = channel
        step, x, y = _samples(values[axis], values[index], channel, first)
        abscissa = _abscissa(names[axis], x, channel, faults.get(axis, ""), is_stated=step is None)
        columns = tables.setdefault((axis, step, x.size), [abscissa])
        name, unit = names[index] or numbered_name(index), channel.get("Y_Unit_Label")
        columns.append(Column(name, y, _label(name, unit, columns[0]), fault=faults.get(index, "")))
    return [ColumnSet(columns) for columns in tables.values()]


def _samples(
    x: Floats, y: Floats, channel: dict[str, str], first: dict[str, str]
) -> tuple[float | None, Floats, Floats]:
    """A channel's step, its abscissa and its values. The step is None if the rows give X.

    A column of X belongs to the `first` channel after it. A channel with fewer samples than that
    one has empty cells, and one with another step has its own times.
    """
    step = number(channel.get("Delta_X") or "1")
    has_own_step = channel.get("Delta_X") != first.get("Delta_X") and step != 1
    is_kept = np.ones(y.size, bool)
    if channel.get("Samples") != first.get("Samples") or has_own_step:
        is_kept = ~np.isnan(y)
    if not (has_own_step or np.isnan(x).all()):
        return None, x[is_kept], y[is_kept]
    start = number(channel.get("X0") or "0")
    if step is None or start is None or not (0 < step < np.inf and np.isfinite(start)):
        raise InputError("Its header has no usable X0 and Delta_X. Save it with a column of X.")
    return step, start + step * np.arange(is_kept.sum()), y[is_kept]


def _abscissa(
    name: str, x: Floats, channel: dict[str, str], fault: str, *, is_stated: bool
) -> Column:
    """The column of X. Unless it `is_stated` in the rows, it comes from Delta_X."""
    is_frequency = channel.get("X_Dimension", "").lower() == "frequency"
    quantity, usual_unit = ("frequency", "Hz") if is_frequency else ("time", "s")
    label = parse_label(f"{quantity} ({channel.get('X_Unit_Label') or usual_unit})")
    column = Column(name, x, label, fault=fault)
    if counts_samples(column) and not is_frequency:
        # LabVIEW writes a step of 1 for numbers that come without any time.
        return column.relabelled(Label("time", customary_unit="s"))
    step = float(x[1] - x[0]) if x.size > 1 else 1.0
    if is_stated or not 1e-4 <= step <= 0.1 or abs(1 / step - round(1 / step)) < 1e-6:
        return column
    note = (
        f"Delta_X, {step:g}, has {_DECIMALS} decimals, so the rate may be up to "
        f"{0.5 * 10**-_DECIMALS / step:.2%} off. If you know it, give it as sample_rate."
    )
    return replace(column, notes=(note,))


def _label(name: str, unit: str | None, abscissa: Column) -> Label:
    """A channel's label. It can be the time only where X just counts the rows."""
    label = parse_label(name)
    if label.role is None or (label.role == "time" and abscissa.label.unit):
        return Label(unit=unit or None, channel=label.channel)
    return label if label.unit or not unit else parse_label(f"{name} ({unit})")


def _joined(segments: list[_Segment]) -> Iterator[ColumnSet]:
    """The tables of the same channels, joined where the times go on, by X or by the stamps."""
    parts, axes = [segments[0]], [segments[0].x]
    for segment in segments[1:]:
        x, before = segment.x, axes[-1]
        if not x[0] > parts[-1].x[0]:
            x = x + segment.stamp - parts[0].stamp
        if before.size > 1:
            gap = x[0] - (2 * before[-1] - before[-2])
            x = x - gap if abs(gap) <= _JOINED_WITHIN * np.ptp(before) else x
        if x[0] > before[-1] and segment.table.columns[0].label.role == "time":
            parts.append(segment)
            axes.append(x)
        else:
            yield _concatenated(parts, axes)
            parts, axes = [segment], [segment.x]
    yield _concatenated(parts, axes)


def _concatenated(parts: list[_Segment], axes: list[Floats]) -> ColumnSet:
    columns: list[Column] = []
    for same in zip(*(part.table.columns for part in parts), strict=True):
        values = np.concatenate([column.values for column in same] if columns else axes)
        fault = next((column.fault for column in same if column.fault), "")
        columns.append(replace(same[0], values=values, fault=fault))
    notes = (f"Joined {len(parts):,} segments by their times.",) if len(parts) > 1 else ()
    return ColumnSet(columns, notes=notes)
