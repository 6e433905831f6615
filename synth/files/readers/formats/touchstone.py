"""Touchstone, as network analysers write it: versions 1 and 2 of the IBIS Open Forum's format."""

import math
import re

import numpy as np

from synth.arrays import Floats
from synth.files.readers.contents import Column, ColumnSet, Contents, Label, Source, StoredResponse
from synth.files.readers.guards import MAX_COLUMNS, unreadable_file
from synth.files.text import decode

NAME = "Touchstone file"
_UNITS = {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
_FORMS = {
    "ri": (Label("real"), Label("imag")),
    "ma": (Label("magnitude", "linear"), Label("phase", "deg")),
    "db": (Label("magnitude", "dB"), Label("phase", "deg")),
}
# The power of the reference resistance by which version 1 divides the entries 11, 22 and the rest.
_NORMALISED = {"s": (0, 0, 0), "z": (1, 1, 1), "y": (-1, -1, -1), "h": (1, -1, 0), "g": (-1, 1, 0)}
# Such as "# khz s db r 50": the frequency's unit, the kind of parameter, its form, the resistance.
_OPTION_LINE = re.compile(
    r"^[ \t]*#((?:[ \t]*(?:[kmg]?hz|[szyhg]|ri|ma|db|ohms?|r?[ \t]*\d[-+.,\de]*+|r)\b)*+)[ \t]*$",
    re.M,
)


def recognises(file: Source) -> bool:
    options = _OPTION_LINE.search(_without_comments(file.start))
    words = set(options[1].split()) if options else set()
    # Under another suffix, "# Hz dB" may be the header of a table.
    has_suffix = re.fullmatch(r"\.([szyhg]\d+p|ts)", file.suffix)
    return bool(options and (has_suffix or (words & _FORMS.keys() and words & {*_NORMALISED, "r"})))


def read(file: Source) -> Contents:
    text = _without_comments(decode(file.data))
    options = _OPTION_LINE.findall(text)[0]
    unit, kind, form = (
        next((word for word in options.split() if word in known), default)
        for known, default in ((_UNITS, "ghz"), (_NORMALISED, "s"), (_FORMS, "ma"))
    )
    sections = re.findall(r"^[ \t]*\[([^]\n]*)\]([^[]*)", text, re.M)
    keywords = {" ".join(name.split()): content.strip() for name, content in sections}
    try:
        if "number of ports" in keywords:
            entries, rows = _version_2(keywords)
            ohms = 1.0
        else:
            resistance = re.search(r"\br\s*(\d\S*)", options)
            entries, rows = _version_1(text)
            ohms = _numbers(resistance[1])[0] if resistance else 50
    except (ValueError, KeyError) as error:
        raise unreadable_file(NAME, str(error)[:200]) from None
    frequency = Column("frequency", rows[:, 0], Label("frequency", _UNITS[unit]))
    responses = []
    for index, (to, source) in enumerate(entries):
        separator = "," if max(entries)[0] > 9 else ""
        name = f"{kind.upper()}{to}{separator}{source}"
        pair = rows[:, 1 + 2 * index : 3 + 2 * index].T.copy()
        first, diagonal, other = _NORMALISED[kind]
        scale = ohms ** (other if to != source else first if to == 1 else diagonal)
        if form == "db":
            pair[0] += 20 * np.log10(scale)
        else:
            pair[: 2 if form == "ri" else 1] *= scale
        notes = [f"Undid the file's normalisation to {ohms:g} ohms."] if scale != 1 else []
        if modes := keywords.get("mixed-mode order"):
            notes.append(f"The ports are numbered in the mixed-mode order {modes.upper()}.")
        parts = tuple(map(Column, (name, name), pair, _FORMS[form]))
        responses.append(StoredResponse(name, frequency, parts, notes=tuple(notes)))
    # For the option `columns`, and for a file that leaves some of its entries out.
    unnamed = [Column(f"column {n}", values, Label()) for n, values in enumerate(rows.T[1:], 2)]
    return Contents(responses, [ColumnSet([frequency, *unnamed])])


def _without_comments(text: str) -> str:
    """The text without comments and in lower case, since the format ignores case."""
    return re.sub(r"!.*|\x1a", "", text).lower()


def _numbers(text: str) -> Floats:
    """The numbers in a text. A comma is a decimal mark in some locales, and else a separator."""
    has_decimal_comma = "." not in text and not re.search(r",\s|,[^\s;]*,", text)
    text = text.replace(",", "." if has_decimal_comma else " ").replace(";", " ")
    return np.array(text.split(), float)


def _version_1(text: str) -> tuple[list[tuple[int, int]], Floats]:
    """The matrix position of each pair of numbers, and the rows of data, in a version 1 file."""
    records: list[list[float]] = []
    for line in re.sub(r"#.*", "", text[text.index("#") :]).split("\n"):
        values = _numbers(line).tolist()
        # Pairs are never split over lines, so only a line of odd length begins with a frequency.
        if len(values) % 2 == 0 and records:
            records[-1] += values
        elif records and (len(records[0]), len(values)) == (9, 5) and values[0] <= records[-1][0]:
            break  # A two-port's rows of 9 numbers may be followed by noise parameters, 5 a row.
        elif values:
            records.append(values)
    if not records or len(records[0]) > MAX_COLUMNS:
        raise ValueError(f"it has no rows of up to {MAX_COLUMNS:,} numbers")
    if bad := next((record for record in records if len(record) != len(records[0])), None):
        raise ValueError(f"the row at {bad[0]:g} has {len(bad)} numbers, not {len(records[0])}")
    ports = math.isqrt(len(records[0]) // 2)
    is_full_matrix = len(records[0]) == 1 + 2 * ports**2
    return _entries(ports, "full", "21_12") if is_full_matrix else [], np.array(records)


def _version_2(keywords: dict[str, str]) -> tuple[list[tuple[int, int]], Floats]:
    ports = int(keywords["number of ports"].split("\n")[0])
    if 2 * ports**2 > MAX_COLUMNS:
        raise ValueError(f"{ports} ports are over the limit of {MAX_COLUMNS:,} columns")
    order = keywords.get("two-port data order", "21_12")
    entries = _entries(ports, keywords.get("matrix format", "full"), order)
    values, width = _numbers(keywords["network data"]), 1 + 2 * len(entries)
    count = int(keywords.get("number of frequencies", values.size // width))
    if not count or values.size != count * width:
        raise ValueError(f"it has {values.size} numbers for {count} rows of {width}")
    return entries, values.reshape(count, width)


def _entries(ports: int, shape: str, two_port_order: str) -> list[tuple[int, int]]:
    """The row and column of each pair of numbers. "21_12" is the order S11 S21 S12 S22."""
    cells = [(row + 1, column + 1) for row, column in np.ndindex(ports, ports)]
    if shape in ("lower", "upper"):
        return [(i, j) for i, j in cells if (j <= i if shape == "lower" else j >= i)]
    return [(j, i) for i, j in cells] if (ports, two_port_order) == (2, "21_12") else cells
