"""Excel workbooks. Each sheet is read as the tab-separated text that it shows."""

import io
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

from synth.files.readers.contents import Contents, Source
from synth.files.readers.formats import blackbox, labview, twincat
from synth.files.readers.formats.text import tables_in_text
from synth.files.readers.guards import (
    MAX_COLUMNS,
    MAX_TEXT_LINES,
    archive_members,
    check_table_size,
    check_unpacked_size,
    parsing,
)

NAME = "Excel workbook"
# A sheet may be one of these exports, opened in Excel and saved.
_LOG_FORMATS = labview, twincat, blackbox


def recognises(file: Source) -> bool:
    return "xl/workbook.xml" in archive_members(file.data)


def read(file: Source) -> Contents:
    """The tables of all sheets. A formula counts as the value that was saved with it."""
    import openpyxl

    with parsing(NAME):
        book = openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True)
        with closing(book):
            texts = {}
            for sheet in book.worksheets:
                # Some programs declare a wrong extent, to which the rows would be cut.
                sheet.reset_dimensions()
                texts[sheet.title] = _as_text(sheet.iter_rows(values_only=True))
    tables = []
    for title, text in texts.items():
        name = title if len(texts) > 1 else ""
        as_file = Source(text.encode(errors="replace"), "")
        if declared := next((each for each in _LOG_FORMATS if each.recognises(as_file)), None):
            tables += [
                replace(table, name=name or table.name) for table in declared.read(as_file).tables
            ]
        else:
            tables += tables_in_text(text, name)
    return Contents(tables=tables)


def _as_text(rows: Iterable[tuple[object, ...]]) -> str:
    lines: list[tuple[str, int]] = []
    size = 0
    for row in rows:
        cells = ("" if cell is None else " ".join(str(cell).split()) for cell in row[:MAX_COLUMNS])
        line = "\t".join(cells).rstrip("\t")
        lines.append((line, line.count("\t")))
        size += len(line)
        check_unpacked_size(size)
        check_table_size(len(lines) - MAX_TEXT_LINES)
    tabs = max((count for _, count in lines), default=0)
    check_unpacked_size(size + tabs * len(lines))
    return "\n".join(line + "\t" * (tabs - count) for line, count in lines)
