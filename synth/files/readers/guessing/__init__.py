"""Inferring what a file does not state: the role and unit of each column, and which form a pair.

Both the names and the numbers are used. If they do not decide, the user is asked for an option.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from synth.errors import InputError, suggest
from synth.files.readers.contents import (
    Column,
    ColumnSet,
    Contents,
    Label,
    StoredResponse,
    numbered_name,
)
from synth.files.readers.guards import MAX_RESPONSES
from synth.files.readers.guessing.arrays import tables_in_workspace
from synth.files.readers.guessing.field_rows import with_lock_in_labels
from synth.files.readers.guessing.labels import parse_label
from synth.files.readers.guessing.pairing import responses_in, with_own_axes
from synth.files.readers.guessing.readings import supported_columns
from synth.files.readers.guessing.refusals import (
    COLUMN_WORDS,
    names_of,
    no_response,
    refuse_time_history_in_decibels,
    table_priority,
)
from synth.files.readers.guessing.repeats import sweeps, without_copies
from synth.files.readers.guessing.time_history import even_axis, is_named_time_history

_MODELS_SHOWN = 40
_MIN_ROWS = 10
_USE_OF_MODELS = (
    'In a problem file, give one as plant = { file = "...", model = 1 }, '
    "or likewise as pre, parallel or post."
)


class OnlyModelsError(InputError):
    """A file holds models in place of a measurement."""


def find_responses(contents: Contents, columns: tuple[str, ...] | None) -> list[StoredResponse]:
    """The distinct responses, going by the user's `columns` if given and else by the headers."""
    arrays = tables_in_workspace(contents.variables, matrices_too=columns is not None)
    tables = contents.tables + arrays
    tables += [sweep for table in contents.tables if (sweep := _sweep_below_times(table))]
    responses = contents.responses if columns is None else []
    if columns is not None and contents.responses and not tables:
        raise InputError("This file has no columns to name; remove the option columns.")
    if columns is not None and tables:
        tables = _renamed(tables, columns)
    else:
        tables = [with_own_axes(with_lock_in_labels(table)) for table in tables]
    found = (
        sweep
        for table in tables
        for candidate in responses_in(table)
        for sweep in sweeps(candidate, table.captions)
    )
    if responses := responses + without_copies(list(islice(found, MAX_RESPONSES + 1))):
        return responses
    if not contents.models:
        raise no_response(tables)
    lines = [f"  {n}: {m.name} ({m}) {m.fault}".rstrip() for n, m in enumerate(contents.models, 1)]
    models = "\n".join([*lines[:_MODELS_SHOWN], _USE_OF_MODELS])
    if any(len(table.columns) > 1 and table.columns[0].values.size > 3 for table in tables):
        # The plant may be among the arrays, and the model its controller.
        raise InputError(f"{no_response(tables)}\nThe file also holds these models:\n{models}")
    raise OnlyModelsError(f"Found no frequency response, but these models:\n{models}")


def _sweep_below_times(table: ColumnSet) -> ColumnSet | None:
    """The rows after the even steps of a time history end, if they read as a response."""
    times = [column for column in table.columns if column.label.role == "time"]
    if not (times and is_named_time_history(table)):
        return None
    steps = np.diff(times[0].values.real)
    start = 1 + int(np.argmax(abs(steps - steps[0]) > steps[0] / 2))
    if not _MIN_ROWS <= start <= steps.size - _MIN_ROWS:
        return None
    columns = [
        Column(numbered_name(index), column.values[start:], Label(), fault=column.fault)
        for index, column in enumerate(table.columns)
    ]
    note = f"Left out the first {start} rows, which are a time history."
    sweep = ColumnSet(columns, table.name, table.remarks, notes=(*table.notes, note))
    return sweep if supported_columns(sweep) else None


def _renamed(tables: list[ColumnSet], words: tuple[str, ...]) -> list[ColumnSet]:
    """The tables that have a column for each word, labelled by those words."""
    labels = [_label_of_word(word) for word in words]
    fitting = [table for table in tables if len(table.columns) == len(words)]
    fitting = [table for table in fitting if not is_named_time_history(table)] or fitting
    if not fitting:
        table = max(tables, key=table_priority)
        raise InputError(
            f"The option columns has {len(words)} words for the {len(table.columns)} columns "
            f"{names_of(table)}. Give one word for each, with skip for those not needed."
        )
    renamed = [
        replace(table, columns=list(map(_renamed_column, table.columns, labels)), ordered=True)
        for table in fitting
    ]
    if not any(next(responses_in(table), None) for table in renamed):
        raise InputError(
            f"The columns {','.join(words)} make no response. Name a frequency (hz, khz, rad/s) "
            "with real and imag, with a magnitude (linear, db) and a phase (deg, rad), "
            "or with a column of complex numbers (complex)."
        )
    if len(renamed) == 1:
        refuse_time_history_in_decibels(renamed[0], even_axis(fitting[0]))
    return renamed


def _label_of_word(word: str) -> Label:
    label = parse_label("skip" if word in ("", "-", "_") else word)
    if label.role is None:
        raise InputError(f"The option columns has no word '{word}'. {suggest(word, COLUMN_WORDS)}")
    return Label(label.role, label.unit, channel=label.channel, is_coherence=label.is_coherence)


def _renamed_column(column: Column, label: Label) -> Column:
    if label.role == column.label.role and not label.unit:
        own = replace(column.label, channel=label.channel, is_drive_level=False, fault="")
        label = replace(own, is_coherence=label.is_coherence)
    return replace(column, label=label, scope=())
