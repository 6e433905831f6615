"""Telling a time history from a frequency response, and what to say of one."""

import numpy as np

from synth.files.readers.contents import Column, ColumnSet
from synth.files.readers.guessing.column_checks import finite, mostly_rises, rises_evenly
from synth.files.readers.guessing.signals import named_times, possible_times

HOW_TO_ESTIMATE = (
    "To estimate the response from a log, name the plant's input and output: add "
    'input = "NAME" and output = "NAME" (for synth frf, --input NAME --output NAME), and in a '
    "closed loop injected too."
)
_SHARE_ONE_WAY = 0.9


def is_named_time_history(table: ColumnSet) -> bool:
    """Whether a column is named as the time, and the table is not a sweep with time stamps.

    A motor's speed may rise throughout a log, so a sweep in rpm or rad/s needs its parts named.
    """
    roles = {column.label.role for column in table.columns}
    has_parts = "imag" in roles or roles >= {"magnitude", "phase"}
    is_response = has_parts or any(column.is_complex for column in table.columns)
    is_in_hz = any(
        _is_sweep(c) and "Hz" in (c.label.unit or c.label.customary_unit or "")
        for c in table.columns
    )
    has_time = any(time.fault or mostly_rises(time) for time in named_times(table))
    return has_time and not (is_in_hz or (is_response and has_frequencies(table)))


def has_frequencies(table: ColumnSet) -> bool:
    """Whether a column is named as a frequency and sweeps as one, unlike a motor's speed in rpm."""
    return any(map(_is_sweep, table.columns))


def _is_sweep(column: Column) -> bool:
    signs = np.sign(np.diff(finite(column)))
    return column.label.role == "frequency" and abs(signs.sum()) > _SHARE_ONE_WAY * signs.size


def even_axis(table: ColumnSet) -> Column | None:
    """A column that rises evenly where no frequency is named: a time, or the lines of an FFT."""
    if has_frequencies(table) or any(column.is_complex for column in table.columns):
        return None
    return next(filter(rises_evenly, named_times(table) or possible_times(table)), None)
