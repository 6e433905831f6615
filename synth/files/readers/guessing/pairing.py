"""Which columns of a table belong together as a response."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product, takewhile

import numpy as np

from synth.files.readers.contents import Column, ColumnRole, ColumnSet, Label, StoredResponse
from synth.files.readers.guessing.column_checks import can_be_axis
from synth.files.readers.guessing.labels import (
    QUALITY_COLUMNS,
    is_force_over_motion,
    parse_label,
    sensor_in,
    spaced,
)
from synth.files.readers.guessing.units import is_same_axis

Parts = tuple[Column, ...]
_PLAIN_WORDS = {"x", "y", "data", "values", "axis"}
_UNIT_WORDS = {"db", "lin", "linear", "deg", "degrees", "rad", "radians"}
_AXIS_WORDS = {*_PLAIN_WORDS, "f", "freq", "freqs", "frequency", "hz", "khz", "w", "omega"}


def responses_in(table: ColumnSet) -> Iterator[StoredResponse]:
    """Every response that the names of the columns support, from left to right."""
    columns = _with_inferred_roles(table.columns)
    position = {column: index for index, column in enumerate(columns)}
    by_role: dict[ColumnRole | None, list[Column]] = defaultdict(list)
    for column in columns:
        by_role[column.label.role].append(column)
    if not by_role["frequency"]:
        return
    magnitudes = _without_drive_levels(by_role["magnitude"], by_role["phase"])
    found = [
        *((column,) for column in by_role["complex"]),
        *_pairs(by_role["real"], by_role["imag"], {}),
        *_pairs(magnitudes, by_role["phase"], position if table.ordered else {}),
    ]
    paired = {column for parts in found for column in parts}
    unpaired = [f"'{c.name}'" for c in by_role["magnitude"] if c not in paired]
    notes = table.notes
    if unpaired and table.ordered:
        notes += (f"Left out {', '.join(unpaired)}: a magnitude with no phase of its own.",)
    groups = _axis_groups(columns, paired) if table.ordered else {}
    by_scope = defaultdict(list)
    for axis in by_role["frequency"]:
        by_scope[axis.scope].append(axis)
    for parts in sorted(found, key=lambda parts: position[parts[0]]):
        nearby = groups.get(parts[0]) or by_scope[parts[0].scope] or by_role["frequency"]
        axes = [parts[0].own_axis] if parts[0].own_axis else _distinct(_closest(parts[0], nearby))
        last_axis = parts[-1].own_axis or groups.get(parts[-1], axes)[-1]
        if not any(is_same_axis(last_axis, axis) for axis in (*axes, *groups.get(parts[0], ()))):
            fault = f"'{parts[0].name}' and '{parts[-1].name}' are not at the same frequencies."
            parts = (replace(parts[0], fault=f"{fault} Export them on one grid."), *parts[1:])
        names = ", ".join(part.name for part in parts)
        for axis in axes:
            name = f"{names} against {axis.name}" if len(axes) > 1 else names
            name = f"{table.name}: {name}" if table.name else name
            yield StoredResponse(
                name,
                axis,
                parts,
                table.remarks,
                sensor_in(names),
                is_force_over_motion(names),
                notes,
                qualities=_qualities(parts, found, columns, table.ordered),
            )


def _qualities(
    parts: Parts, responses: list[Parts], columns: list[Column], is_ordered: bool
) -> dict[str, Column]:
    """The coherence of the response in `parts`, and its uncertainty if synth saved one.

    That is the coherence of its channel or struct, the one that follows it, or the only one.
    """
    coherences = [c for c in columns if c.label.is_coherence and c.scope == parts[0].scope]
    own = [c for c in coherences if c.label.channel == parts[0].label.channel]
    if len(own) != 1 and is_ordered:
        later = columns[columns.index(parts[-1]) + 1 :]
        own = [
            c for c in takewhile(lambda c: c.label.role in ("skip", None), later) if c in coherences
        ]
    if len(own) != 1 and sum(other[0].scope == parts[0].scope for other in responses) == 1:
        own = coherences
    found = {"coherence": own[0]} if len(own) == 1 else {}
    words = _words_of(QUALITY_COLUMNS["uncertainty"])
    stated = [c for c in columns if _words_of(c.name)[: len(words)] == words]
    return found | ({"uncertainty": stated[0]} if stated and len(responses) == 1 else {})


def with_own_axes(table: ColumnSet) -> ColumnSet:
    """Give columns their own frequencies: `Gain_X` for `Gain` or `Gain_Y`, `freq_mag` for `mag`."""
    has_axis = any(column.label.role == "frequency" for column in table.columns)
    stems = {
        column: [w for w in _words_of(column.name) if w not in _AXIS_WORDS]
        for column in table.columns
    }
    bare = {column: [w for w in stem if w not in _UNIT_WORDS] for column, stem in stems.items()}
    columns = {column: column for column in table.columns}
    for axis in table.columns:
        words = set(_words_of(axis.name)) - set(stems[axis])
        is_named = words - _PLAIN_WORDS or ("x" in words and not has_axis)
        if not (
            is_named and stems[axis] and can_be_axis(axis) and axis.values[-1] > axis.values[0]
        ):
            continue
        owners = [c for c in table.columns if c is not axis and stems[c] == stems[axis]]
        owners = owners or [c for c in table.columns if c is not axis and bare[c] == stems[axis]]
        if len(owners) == 1 and (owners[0].label.role or owners[0].is_complex):
            label = (
                axis.label
                if axis.label.role == "frequency"
                else parse_label(" ".join(sorted(words)))
            )
            columns[axis] = axis.relabelled(replace(label, role="frequency"))
            columns[owners[0]] = replace(owners[0], own_axis=columns[axis])
    return replace(table, columns=list(columns.values()))


def _words_of(name: str) -> list[str]:
    """The words of a name, in lower case. The two columns of a matrix count as x and y."""
    name = re.sub(r"\((?::,([12])|([12]),:)\)$", lambda m: " " + "xy"[int(m[1] or m[2]) - 1], name)
    return re.findall(r"\w+", spaced(name).lower())


def _with_inferred_roles(columns: list[Column]) -> list[Column]:
    """Label complex columns as responses, and a single unnamed one as the axis if there is none."""
    columns = [_with_role_of_values(column) for column in columns]
    unnamed = [column for column in columns if column.label.role is None]
    has_axis = any(column.label.role == "frequency" for column in columns)
    if len(unnamed) != 1 or has_axis or not can_be_axis(unnamed[0]):
        return columns
    axis = unnamed[0].relabelled(Label("frequency"))
    return [axis if column is unnamed[0] else column for column in columns]


def _with_role_of_values(column: Column) -> Column:
    role = column.label.role
    if column.is_complex and role != "skip":
        return column.relabelled(Label("complex", channel=column.label.channel))
    if role == "complex" or np.any(abs(column.values.imag) > 0):
        return column.relabelled(Label("skip"))
    return column


def _without_drive_levels(magnitudes: list[Column], phases: list[Column]) -> list[Column]:
    """Leave out the size of the drive, which many analysers list beside the gain."""
    with_phase = {phase.label.channel for phase in phases} - {""}
    ratios = [m for m in magnitudes if not m.label.is_drive_level or m.label.channel in with_phase]
    return ratios if len(ratios) >= len(phases) else magnitudes


def _pairs(firsts: list[Column], seconds: list[Column], position: dict[Column, int]) -> list[Parts]:
    """Pair the columns that name the same channel, and then the rest within each struct."""
    pairs: list[Parts] = []
    for by_channel in (True, False):
        groups: dict[object, tuple[list[Column], list[Column]]] = defaultdict(lambda: ([], []))
        for side, columns in enumerate((firsts, seconds)):
            for column in columns:
                channel = column.label.channel if by_channel else None
                groups[column.scope, channel][side].append(column)
        firsts, seconds = [], []
        for left, right in groups.values():
            if left and right:
                pairs += _pairs_within(left, right, position)
            else:
                firsts += left
                seconds += right
    return pairs


def _pairs_within(
    left: list[Column], right: list[Column], position: dict[Column, int]
) -> list[Parts]:
    if len(left) == len(right):
        return list(zip(left, right, strict=True))
    if position and len(right) == 1 and position[left[-1]] + 1 == position[right[0]]:
        return [(left[-1], right[0])]
    if min(len(left), len(right)) == 1 or len(left) * len(right) <= 100:
        return list(product(left, right))
    return []


def _axis_groups(columns: list[Column], paired: set[Column]) -> dict[Column, list[Column]]:
    """The frequency columns before each part, where traces stand side by side after their axes."""
    groups: dict[Column, list[Column]] = {}
    axes: list[Column] = []
    follows_a_trace = False
    for column in columns:
        if column.label.role == "frequency":
            axes = [column] if follows_a_trace else [*axes, column]
            follows_a_trace = False
        elif column in paired:
            if not axes:
                return {}
            groups[column], follows_a_trace = axes, True
    return groups


def _closest(part: Column, axes: list[Column]) -> list[Column]:
    """The axes that share the most structs with a part and, among those, its channel."""

    def closeness(axis: Column) -> tuple[int, bool]:
        channel = axis.label.channel
        shares_channel = bool(channel) and f" {channel} " in f" {part.label.channel} "
        return part.shared_structs(axis), shares_channel

    closest = max(map(closeness, axes))
    return [axis for axis in axes if closeness(axis) == closest]


def _distinct(axes: list[Column]) -> list[Column]:
    """The axes, without copies in other units and without constant settings such as a bandwidth."""
    varying = [axis for axis in axes if np.any(axis.values != axis.values[0])]
    distinct: list[Column] = []
    for axis in sorted(varying or axes, key=lambda axis: axis.label.unit is None):
        if not any(is_same_axis(axis, other) for other in distinct[:3]):
            distinct.append(axis)
    return distinct
