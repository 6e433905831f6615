"""Tables in text: rows of numbers, with whatever an instrument wrote above and between them."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from synth.errors import InputError
from synth.files.readers.contents import Column, ColumnSet, Contents, Label, Source, numbered_name
from synth.files.readers.guards import (
    MAX_COLUMNS,
    MAX_TEXT_LINES,
    check_table_size,
    check_unpacked_size,
)
from synth.files.readers.guessing.dialect import (
    Dialect,
    detect_dialect,
    sample_lines,
)
from synth.files.readers.guessing.field_rows import tables_by_field
from synth.files.readers.guessing.header import plain_names
from synth.files.readers.guessing.labels import parse_label
from synth.files.readers.guessing.layout import HEAD_LINES, Heading, Layout, find_layout
from synth.files.readers.guessing.row_blocks import RowBlock, split_into_blocks, unusual_row
from synth.files.readers.guessing.row_form import RowForm, find_row_form
from synth.files.readers.guessing.stamps import across_midnight
from synth.files.text import decode

NAME = "text table"
_MAX_LINE_LENGTH = 50 * MAX_COLUMNS
_CHUNK = 1 << 18
# SCPI instruments write these for infinity and for "not a number".
_OVERLOADS = (9.9e37, -9.9e37, 9.91e37)
_LOOKALIKES = {
    "−": "-",
    "–": "-",
    "\xa0": " ",
    "\u202f": " ",
    "\u2009": " ",
    "\u200b": "",
    "\ufeff": "",
    "\x1a": "",
}
# A line of a serial plotter, such as "t:0.03, y:8.05".
_NAMED_VALUES = re.compile(
    r"(?: *[^\W\d][\w.]{0,40} ?[:=] ?[-+]?[\d.]++(?:e[-+]?\d+)?[,;\t ]*+){2,}"
)
_NAME_SEPARATORS = re.compile(r" ?[:=,;\t] ?|(?<=\d) ++(?=[^\W\d])")
_SAVE_AS = "Export the data as CSV, .xlsx, UFF 58, Touchstone, .mat or .npz."
_NOT_TABLES = {
    r"\Z": "The file is empty. Export the measurement again.",
    r"PK\x03\x04": f"This archive is neither .xlsx nor .npz. {_SAVE_AS}",
    r"\x1f.\x08": "This file is compressed with gzip. Unpack it first.",
    r"TDSm": "This is LabVIEW's binary TDMS, which synth does not read. Save it as .lvm or CSV.",
    r"# Created by Octave": "This is Octave's own text format. Save the file again with save -v7.",
    r"\s*<(?i:!doctype html|html)": f"This is an HTML page, which synth does not read. {_SAVE_AS}",
    r"\s*<(?:\?xml|!--|!DOCTYPE|[\w:.-]+\s+[\w:.-]+=|([\w:.-]+)>\s*<)": (
        f"This is an XML file, which synth does not read. {_SAVE_AS}"
    ),
    r'\s*(?:\[\s*)?\{\s*"': f"This is a JSON file, which synth does not read. {_SAVE_AS}",
    r"[^\0]{0,4096}\0+[^\0]": f"This is a binary format that synth does not read. {_SAVE_AS}",
}


def recognises(file: Source) -> bool:
    return True


def read(file: Source) -> Contents:
    if file.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls or a locked workbook. Save it as plain .xlsx or CSV.")
    for beginning, message in _NOT_TABLES.items():
        if re.match(beginning, file.start):
            raise InputError(message)
    return Contents(tables=tables_in_text(decode(file.data)))


def tables_in_text(text: str, name: str = "") -> list[ColumnSet]:
    """Every table of two rows or more."""
    check_table_size(text.count("\n") - text.count("\n\n") - MAX_TEXT_LINES)
    if not text.isascii() or "\x1a" in text:
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
    sample = sample_lines(text)
    has_named_values = 2 * sum(bool(_NAMED_VALUES.fullmatch(line)) for line in sample) > len(sample)
    if has_named_values:
        text = _NAME_SEPARATORS.sub(",", text)
        sample = sample_lines(text)
    dialect = detect_dialect(sample)
    if not has_named_values and (tables := tables_by_field(text, dialect, name)):
        return tables
    lines = _lines(text)
    layout = Layout([])
    if not has_named_values:
        layout = find_layout(list(islice(lines, HEAD_LINES)), _last_row(text, dialect), dialect)
    form = None if layout.headings else find_row_form(sample, dialect)
    # Rows that begin with a stamp or a text are not settings, whatever stands above them.
    lines_above = 0 if form and 0 in form.texts | form.stamps else layout.text_lines
    blocks = split_into_blocks(chain(layout.head, lines), lines_above, dialect, form)
    preamble = blocks[0].remarks if blocks else []
    tables = []
    for block in blocks:
        if len(block.widths) > 1:
            remarks = "\n".join(dict.fromkeys([*preamble, *block.remarks]))
            headings = layout.headings if block is blocks[0] else {}
            tables.append(_table(block, dialect, name, remarks, headings, form))
    return tables


def _last_row(text: str, dialect: Dialect) -> str:
    lines = reversed(text[-_MAX_LINE_LENGTH:].split("\n")[-HEAD_LINES:])
    return next((line for line in lines if unusual_row(line, dialect)[0]), "")


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK)
        end = len(text) if end < 0 else end
        lines = text[start:end].split("\n")
        if max(map(len, lines)) > _MAX_LINE_LENGTH:
            raise _too_wide_error()
        yield from lines
        start = end + 1


def _too_wide_error() -> InputError:
    return InputError(
        f"A line is over the limit of {MAX_COLUMNS:,} columns or {_MAX_LINE_LENGTH:,} characters. "
        "Give one row for each frequency, under a header such as freq_hz,re,im."
    )


def _table(
    block: RowBlock,
    dialect: Dialect,
    name: str,
    remarks: str,
    headings: dict[int, Heading],
    form: RowForm | None,
) -> ColumnSet:
    form = form if block.has_form else None
    if headings:
        block.header = None
    if block.header and len(block.header.names) > max(block.widths):
        block.header = None  # No row is that wide, so the names may not line up with the cells.
    matrix, fault = _matrix(block, dialect, form.width if form else 0)
    names = block.header.names if block.header else ("",) * matrix.shape[1]
    if not (block.header or headings) and block.remarks:
        names = plain_names(block.remarks[-1], len(names), dialect) or names
    codes = form.codes if form else frozenset()
    if form and not any(names):
        names = tuple(form.names.get(index, "") for index in range(len(names)))
        codes -= {index - 1 for index in form.names}
    columns = []
    for index, (title, values) in enumerate(zip(names, matrix.T, strict=True)):
        heading = Heading(title or numbered_name(index), parse_label(title) if title else Label())
        heading = headings.get(index, heading)
        if form and index in form.stamps:
            heading = Heading(heading.name, Label("time", "s", is_stamp=True))
            values = across_midnight(values.real)
        problem = fault
        if index in codes:
            problem = f"'{heading.name}' holds text, and no numbers. Choose another column."
        elif index in block.faults:
            problem = (
                f"{block.faults[index]} belongs in '{heading.name}'. "
                "Write plain numbers, all in one unit, and name that unit in the header."
            )
        columns.append(
            Column(heading.name, values, heading.label, fault=problem, settings=heading.settings)
        )
    skipped = [f"Skipped line {n}, which is no row of numbers." for n, _ in block.garbled[:2]]
    notes = [*skipped, *_left_out(block, form, names)]
    garbled = ""
    if block.garbled:
        number, line = block.garbled[0]
        garbled = f"Cannot read line {number}, '{line[:60]}', as a row. Correct it or remove it."
    return ColumnSet(
        columns,
        name,
        remarks,
        block.captions,
        notes=tuple(notes),
        missing_row=_missing_row(block),
        garbled_row=garbled,
    )


def _left_out(block: RowBlock, form: RowForm | None, names: Sequence[str]) -> Iterator[str]:
    """Notes on the lines with numbers that are no rows, and on the named columns of text."""
    if block.left_out:
        (number, line), more = block.left_out[0], len(block.left_out) - 1
        others = f", and {more:,} more that hold text and numbers" if more else ""
        yield f"Left out line {number}, '{line[:60]}'{others}."
    indices = sorted(form.texts - {index - 1 for index in form.dated}) if form else []
    if texts := [f"'{names[n]}'" for n in indices if n < len(names) and names[n]]:
        yield f"Left out the text in {', '.join(texts)}."


def _missing_row(block: RowBlock) -> str:
    """A message on the first line between the rows that is no row, or "" if there is none."""
    steps = np.diff(block.line_numbers)
    # Some programs leave an empty line after every row.
    if (gaps := np.flatnonzero(steps > steps.min())).size == 0:
        return ""
    return (
        f"Line {block.line_numbers[gaps[0]] + steps.min()} is no row of numbers, so a sample may "
        "be missing there. Fill it in or remove it."
    )


def _matrix(block: RowBlock, dialect: Dialect, least_width: int) -> tuple[np.ndarray, str]:
    """The rows padded with NaN, and what is wrong if they do not line up."""
    widths = np.asarray(block.widths)
    if widths.max() > MAX_COLUMNS:
        raise _too_wide_error()
    cells = np.concatenate([*block.chunks, block.cells])
    block.chunks.clear()
    cells[np.isin(cells, _OVERLOADS)] = np.nan
    check_unpacked_size(widths.size * int(widths.max()) * cells.itemsize)
    matrix = np.full((widths.size, widths.max()), np.nan, cells.dtype)
    matrix[np.arange(widths.max()) < widths[:, None]] = cells
    if block.header:
        width = len(block.header.names)
    else:
        usual = int(np.bincount(widths).argmax())
        last = int(np.flatnonzero(~np.isnan(matrix[:, :usual]).all(0)).max(initial=0))
        width = max(dialect.min_numbers, last + 1, min(least_width, usual))
    misaligned = np.sum(~np.isnan(matrix[:, width:]), axis=1) > 0
    if dialect.delimiter is None:
        # With only spaces between cells it is unknown which cell a short row lacks.
        misaligned[:-1] |= widths[:-1] < width
    fault = ""
    if misaligned.any():
        row = int(misaligned.argmax())
        fault = (
            f"Line {block.line_numbers[row]} has {widths[row]} cells and the table has {width} "
            "columns. Correct it or remove the row."
        )
    elif len(block.garbled) > 2:
        number, line = block.garbled[0]
        fault = (
            f"Line {number} and {len(block.garbled) - 1} more are not rows of numbers like the "
            f"rest: '{line[:60]}'. Write every row the same way, with units in the header only."
        )
    return matrix[:, :width], fault
