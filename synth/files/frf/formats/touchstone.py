"""Touchstone, as network analysers write it: versions 1 and 2 of the IBIS Open Forum's format."""

import math
import re

import numpy as np

from synth.arrays import Floats
from synth.files.frf.contents import Column, ColumnSet, Contents, Label, Source, StoredResponse
from synth.files.frf.guards import MAX_COLUMNS, damaged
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
_OPTION_LINE = re.compile(
    r"^[ \t]*#((?:[ \t]*(?:[kmg]?hz|[szyhg]|ri|ma|db|ohms?|r?[ \t]*\d[-+.,\de]*+|r)\b)*+)[ \t]*$",
    re.M,
)


def recognises(file: Source) -> bool:
    options = _OPTION_LINE.search(_plain(file.start))
    words = set(options[1].split()) if options else set()
    # Under another suffix, "# Hz dB" may be the header of a table.
    is_named = re.fullmatch(r"\.([szyhg]\d+p|ts)", file.suffix)
    return bool(options and (is_named or (words & _FORMS.keys() and words & {*_NORMALISED, "r"})))


def read(file: Source) -> Contents:
    text = _plain(decode(file.data))
    options = _OPTION_LINE.findall(text)[0]
    unit, kind, form = (
        next((word for word in options.split() if word in known), default)
        for known, default in ((_UNITS, "ghz"), (_NORMALISED, "s"), (_FORMS, "ma"))
    )
    sections = re.findall(r"^[ \t]*\[([^]\n]*)\]([^[]*)", text, re.M)
    keywords = {" ".join(name.split()): content.strip() for name, content in sections}
    try:
        if "number of ports" in keywords:
            entries, rows, ohms = *_version_2(keywords), 1.0
        else:
            resistance = re.search(r"\br\s*(\d\S*)", options)
            entries, rows, ohms = (
                *_version_1(text),
                _numbers(resistance[1])[0] if resistance else 50,
            )
    except (ValueError, KeyError) as error:
        raise damaged(NAME, str(error)[:200]) from None
    frequency = Column("frequency", rows[:, 0], Label("frequency", _UNITS[unit]))
    responses = []
    for index, (to, source) in enumerate(entries):
        name = f"{kind.upper()}{to}{',' * (max(entries)[0] > 9)}{source}"
        pair = rows[:, 1 + 2 * index : 3 + 2 * index].T.copy()
        scale = ohms ** _NORMALISED[kind][min(to, 2) - 1 if to == source else 2]
        if form == "db":
            pair[0] += 20 * np.log10(scale)
        else:
            pair[: 2 if form == "ri" else 1] *= scale
        notes = (f"Undid the file's normalisation to {ohms:g} ohms.",) * bool(scale != 1)
        if modes := keywords.get("mixed-mode order"):
            notes += (f"The ports are numbered in the mixed-mode order {modes.upper()}.",)
        parts = tuple(map(Column, (name, name), pair, _FORMS[form]))
        responses.append(StoredResponse(name, frequency, parts, notes=notes))
    # For the option `columns`, and for a file that leaves some of its entries out.
    plain = [Column(f"column {n}", values, Label()) for n, values in enumerate(rows.T[1:], 2)]
    return Contents(responses, [ColumnSet([frequency, *plain])])


def _plain(text: str) -> str:
    """Without comments, and in lower case, since the format is blind to case."""
    return re.sub(r"!.*|\x1a", "", text).lower()


def _numbers(text: str) -> Floats:
    """Some analysers follow their computer's locale, and some put commas between the numbers."""
    is_decimal = "." not in text and not re.search(r",\s|,[^\s;]*,", text)
    return np.array(text.replace(",", "." if is_decimal else " ").replace(";", " ").split(), float)


def _version_1(text: str) -> tuple[list[tuple[int, int]], Floats]:
    """Pairs are never split over lines, so a line of an odd length begins with a frequency."""
    records: list[list[float]] = []
    for line in re.sub(r"#.*", "", text[text.index("#") :]).split("\n"):
        values = _numbers(line).tolist()
        if len(values) % 2 == 0 and records:
            records[-1] += values
        elif records and (len(records[0]), len(values)) == (9, 5) and values[0] <= records[-1][0]:
            break  # The noise parameters of a two-port.
        elif values:
            records.append(values)
    if not records or len(records[0]) > MAX_COLUMNS:
        raise ValueError(f"it has no rows of up to {MAX_COLUMNS:,} numbers")
    if odd := next((record for record in records if len(record) != len(records[0])), None):
        raise ValueError(f"the row at {odd[0]:g} has {len(odd)} numbers, not {len(records[0])}")
    ports = math.isqrt(len(records[0]) // 2)
    is_whole = len(records[0]) == 1 + 2 * ports**2
    return _entries(ports * is_whole, "full", "21_12"), np.array(records)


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
    """The row and column of each pair of numbers. Only a two-port may run down its columns."""
    cells = [(row + 1, column + 1) for row, column in np.ndindex(ports, ports)]
    if shape in ("lower", "upper"):
        return [(i, j) for i, j in cells if (j <= i if shape == "lower" else j >= i)]
    return [(j, i) for i, j in cells] if (ports, two_port_order) == (2, "21_12") else cells
