"""Excel workbooks. Each sheet is read as the tab-separated text that it shows."""

import io
from collections.abc import Iterable
from contextlib import closing

from synth.errors import InputError
from synth.files.readers.contents import Contents, Source
from synth.files.readers.formats.text import MAX_TEXT_LINES, tables_in_text
from synth.files.readers.guards import MAX_COLUMNS, archive_members, check_unpacked_size, parsing
from synth.linear.measured import MAX_POINTS

NAME = "Excel workbook"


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
        tables += tables_in_text(text, title if len(texts) > 1 else "")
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
        if len(lines) > MAX_POINTS + MAX_TEXT_LINES:
            raise InputError(f"A sheet is over the limit of {MAX_POINTS:,} rows; thin it out.")
    tabs = max((count for _, count in lines), default=0)
    check_unpacked_size(size + tabs * len(lines))
    return "\n".join(line + "\t" * (tabs - count) for line, count in lines)
