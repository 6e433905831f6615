"""All that a file leaves unsaid: which columns are what, in which units, and which belong together.

Names and numbers are evidence. What they leave open is asked for, and never assumed.
"""

from dataclasses import replace
from itertools import islice

from synth.errors import InputError, suggest
from synth.files.frf.contents import Column, ColumnSet, Contents, Label, StoredResponse
from synth.files.frf.guards import MAX_RESPONSES
from synth.files.frf.guessing.arrays import tables_in_workspace
from synth.files.frf.guessing.labels import parse_label
from synth.files.frf.guessing.pairing import responses_in
from synth.files.frf.guessing.repeats import sweeps, without_copies
from synth.files.frf.options import spell

COLUMN_WORDS = (
    "hz",
    "khz",
    "rad/s",
    "real",
    "imag",
    "complex",
    "linear",
    "db",
    "deg",
    "rad",
    "skip",
)
_COLUMNS_SHOWN = 12


def find_responses(contents: Contents, columns: tuple[str, ...] | None) -> list[StoredResponse]:
    """The distinct responses, going by the user's `columns` if given and else by the headers."""
    arrays = tables_in_workspace(contents.variables, matrices_too=columns is not None)
    tables = contents.tables + arrays
    if columns is not None and contents.responses and not tables:
        raise InputError("This file has no columns to name; remove the option columns.")
    if columns is not None and tables:
        tables = _renamed(tables, columns)
    found = (
        sweep
        for table in tables
        for candidate in responses_in(table)
        for sweep in sweeps(candidate, table.captions)
    )
    if responses := contents.responses + without_copies(list(islice(found, MAX_RESPONSES + 1))):
        return responses
    raise no_response(tables)


def no_response(tables: list[ColumnSet]) -> InputError:
    """The error for a file in which nothing pairs up as a frequency response."""
    if not tables:
        return InputError(
            "Found no table of numbers. Give one row for each frequency, "
            "under a header such as freq_hz,re,im."
        )
    table = max(tables, key=_size)
    roles = {column.label.role for column in table.columns}
    listing = _listing(table)
    if "time" in roles and not roles & {"frequency", "phase", "imag"}:
        return InputError(
            f"This is a time history ({listing}), not a frequency response. "
            "Estimate the response from it first, with tfestimate in MATLAB for one."
        )
    is_complex = [column.is_complex for column in table.columns]
    if len(table.columns) < (2 if any(is_complex) else 3):
        return InputError(
            f"Found only {listing}. A frequency response needs frequencies, with complex "
            "values, real and imaginary parts, or both magnitude and phase."
        )
    if any(is_complex):
        words = ["complex" if flag else "skip" for flag in is_complex]
        words[is_complex.index(False) if False in is_complex else 0] = "hz"
        examples = [words]
    else:
        rest = ["skip"] * (len(table.columns) - 3)
        examples = [["hz", "real", "imag", *rest], ["hz", "db", "deg", *rest]]
    if len(table.columns) > 10 * _COLUMNS_SHOWN:
        cure = "Give one row for each frequency, under a header such as freq_hz,re,im."
    else:
        cure = (
            "Say what each holds, in that order, as in "
            + " or ".join(spell("columns", ",".join(words)) for words in examples)
            + f". The words are {', '.join(COLUMN_WORDS)}."
        )
    return InputError(f"Cannot tell which columns are the response among {listing}. {cure}")


def _size(table: ColumnSet) -> tuple[bool, int]:
    return len(table.columns) > 1, table.columns[0].values.size


def _listing(table: ColumnSet) -> str:
    names = [f"'{column.name}'" for column in table.columns]
    more = len(names) - _COLUMNS_SHOWN
    return ", ".join(names[:_COLUMNS_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _renamed(tables: list[ColumnSet], words: tuple[str, ...]) -> list[ColumnSet]:
    """The tables that have a column for each word, labelled by those words."""
    labels = [_label_of_word(word) for word in words]
    fitting = [table for table in tables if len(table.columns) == len(words)]
    if not fitting:
        table = max(tables, key=_size)
        raise InputError(
            f"The option columns has {len(words)} words for the {len(table.columns)} columns "
            f"{_listing(table)}. Give one word for each, with skip for those not needed."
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
    return renamed


def _label_of_word(word: str) -> Label:
    label = parse_label("skip" if word in ("", "-", "_") else word)
    if label.role is None:
        raise InputError(f"The option columns has no word '{word}'. {suggest(word, COLUMN_WORDS)}")
    return Label(label.role, label.unit, channel=label.channel)


def _renamed_column(column: Column, label: Label) -> Column:
    if label.role == column.label.role and not label.unit:
        label = replace(column.label, channel=label.channel, is_level=False, objection="")
    return replace(column, label=label, scope=())
