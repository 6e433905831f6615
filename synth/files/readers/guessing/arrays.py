"""Named arrays, as MATLAB and NumPy save them, arranged as tables by their length."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from synth.errors import InputError
from synth.files.reader_options import SECONDS
from synth.files.readers.contents import Column, ColumnSet, Label, Variable
from synth.files.readers.guards import MAX_COLUMNS, check_unpacked_size
from synth.files.readers.guessing.labels import parse_label
from synth.linear.measured import MAX_POINTS

_CHANNEL_ARRAYS = ("data", "values")
_TITLE_FIELDS = ("Name", "name", "label", "title")


def tables_in_workspace(variables: list[Variable], *, matrices_too: bool) -> list[ColumnSet]:
    """A table for each length of array and, if asked, one for each matrix on its own."""
    texts = [v for v in variables if v.values.dtype.kind == "U" and 0 < v.values.size <= 10]
    stated = {v.path[:-1]: label for v in texts if (label := _stated_frequency_unit(v))}
    remarks = "\n".join(str(text) for v in texts for text in v.values.flat)
    if any(variable.path[-1] == "ResponseData" for variable in variables):
        remarks += "\nThe fields of an frd object, whose default is rad/s."
    numeric = [v for v in variables if v.values.dtype.kind in "iufc" and v.values.size > 1]
    lengths = {v.values.size for v in numeric if _label(v).role == "frequency"}
    if max(lengths, default=0) > MAX_POINTS:
        raise InputError(f"The frequencies are over the limit of {MAX_POINTS:,}; thin them out.")
    # Longer arrays are the time signals that often lie beside a response.
    numeric = [v for v in numeric if max(v.values.shape) <= MAX_POINTS]
    check_unpacked_size(sum(v.values.size * max(8, v.values.itemsize) for v in numeric))
    time_lengths = {v.values.size for v in numeric if _label(v).role == "time"}
    fields = {v.path: v.values.item() for v in variables if v.values.size == 1}
    by_length: dict[int, list[list[Column]]] = defaultdict(list)
    for variable in numeric:
        columns = [
            _as_channel(_with_unit(column, stated.get(column.scope)), variable, fields)
            for column in _columns(variable, lengths, time_lengths)
        ]
        if columns:
            by_length[columns[0].values.size].append(columns)
    groups = []
    for arrays in by_length.values():
        groups.append([column for columns in arrays for column in columns])
        if matrices_too and len(arrays) > 1:
            groups += [columns for columns in arrays if len(columns) > 1]
    return [ColumnSet(columns, remarks=remarks, ordered=False) for columns in groups]


def _label(variable: Variable) -> Label:
    """The label from an array's name, or else from that of its struct, as in `frequency.values`."""
    own = parse_label(variable.path[-1])
    return own if own.role else parse_label(" ".join(variable.path[-2:]))


def _stated_frequency_unit(variable: Variable) -> Label | None:
    """The meaning of a field such as `FrequencyUnit = 'Hz'`."""
    label = parse_label(str(variable.values.flat[0]).replace("TimeUnit", "s"))
    is_unit = "unit" in variable.path[-1].lower() and label.role == "frequency" and label.is_unit
    return label if is_unit else None


def _with_unit(column: Column, stated: Label | None) -> Column:
    if stated and column.label.role == "frequency" and not column.label.unit:
        return column.relabelled(replace(column.label, unit=stated.unit))
    return column


def _as_channel(column: Column, variable: Variable, fields: dict[tuple[str, ...], Any]) -> Column:
    """A column with what the fields beside it say, where a struct holds one channel.

    dSPACE keeps each time in `X(k).Data`, and each signal in `Y(k).Data` with its `Name` and the
    `XIndex` of its time. Simulink keeps `signals(k).values` with a `label`.
    """
    *structs, array = variable.path
    if not structs or array.lower() not in _CHANNEL_ARRAYS:
        return column

    def text(key: str) -> str:
        value = fields.get((*structs, key))
        return value.strip() if isinstance(value, str) else ""

    title = next(filter(None, map(text, _TITLE_FIELDS)), "")
    if array == "Data" and re.fullmatch(r"X(\(\d+\))?", structs[-1]) and not column.label.role:
        if text("Unit") in ("", *SECONDS) and parse_label(title).role in (None, "time"):
            label = Label("time", text("Unit") or None, customary_unit="s")
            return replace(column, label=label, title=title)
    elif isinstance(index := fields.get((*structs, "XIndex")), int | float):
        column = replace(column, scope=(*structs[:-1], f"X({index:g})"))
    # Many of dSPACE's signals are called In1 or Out1, and differ only in their block.
    if title and text("Path"):
        title = f"{text('Path')}/{title}"
    label = column.label if column.label.role else replace(column.label, unit=text("Unit") or None)
    return replace(column, label=label, title=title)


def _columns(
    variable: Variable, frequency_lengths: set[int], time_lengths: set[int]
) -> Iterator[Column]:
    """The vectors of an array, along the axis that is as long as the frequencies or the times."""
    shape, label, scope = variable.values.shape, _label(variable), variable.path[:-1]
    if label.role not in (None, parse_label(variable.path[-1]).role):
        scope = scope[:-1]  # The struct is the column, as in `phase.values`.
    ranks = [(size in frequency_lengths, size in time_lengths, size) for size in shape]
    axis = max(range(len(shape)), key=lambda n: (ranks[n], n))
    channels = variable.values.size // shape[axis]
    if channels > MAX_COLUMNS:
        return
    kind = complex if variable.values.dtype.kind == "c" else float
    values = np.moveaxis(variable.values, axis, -1)
    if channels == 1:
        yield Column(variable.name, np.asarray(values, kind).ravel(), label, scope)
        return
    for index in np.ndindex(values.shape[:-1]):
        subscripts = [str(n + 1) for n in index]
        channel = " ".join([label.channel, *subscripts]).strip()
        subscripts.insert(axis, ":")
        name = f"{variable.name}({','.join(subscripts)})"
        yield Column(name, np.asarray(values[index], kind), replace(label, channel=channel), scope)
