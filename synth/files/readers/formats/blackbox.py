"""The logs of Betaflight's Blackbox, as its decoder and its Explorer write them in CSV."""

import re

from synth.files.readers.contents import Column, ColumnSet, Contents, Label, Source
from synth.files.readers.formats.cells import cells_in, split
from synth.files.readers.guessing.labels import parse_label
from synth.files.text import decode

NAME = "Blackbox log"
_NAMES = re.compile(r'^"?loopIteration"?([,;\t]) ?"?time', re.MULTILINE)


def recognises(file: Source) -> bool:
    return _NAMES.search(file.start) is not None


def read(file: Source) -> Contents:
    text = decode(file.data)
    found = _NAMES.search(text)
    assert found
    lines, first = text.split("\n"), text.count("\n", 0, found.start())
    names = split(lines[first], found[1])
    rows = [n for n in range(first + 1, len(lines)) if lines[n].strip(' \t,;"')]
    values, faults = cells_in(lines, rows, found[1], names)
    # The Explorer writes microseconds without saying so.
    labels = {1: Label("time", parse_label(names[1]).unit or "µs")}
    columns = [
        Column(name, values[index], labels.get(index, Label()), fault=faults.get(index, ""))
        for index, name in enumerate(names)
    ]
    return Contents(tables=[ColumnSet(columns)])
