"""Universal File Format: the function records of dataset 58, in text and binary.

Programs differ in the width and spelling of numbers, so these are found by their form and not
by the columns that the format gives them.
"""

import re
from collections.abc import Iterator

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.files.readers.contents import Column, Contents, Label, Source, StoredResponse
from synth.files.readers.guards import parsing, unreadable_file
from synth.files.readers.guessing.labels import is_force_over_motion, sensor_in, units_in
from synth.files.readers.guessing.time_history import HOW_TO_ESTIMATE
from synth.files.text import decode

NAME = "universal file (UFF 58)"
_FUNCTION, _UNITS, _HEADER_LINES = 58, 164, 11
_RESPONSE_TYPES = (0, 4, 5)  # General, frequency response and transmissibility.
_OTHER_TYPES = {
    1: "a time history",
    2: "an auto spectrum",
    3: "a cross spectrum",
    6: "a coherence",
    9: "a power spectral density",
    12: "a spectrum",
}
_BYTES_OF_COMPLEX_PART = {5: 4, 6: 8}
_TIME, _FREQUENCY, _RPM, _ORDER = 17, 18, 19, 20
_QUANTITIES = {8: "displacement", 9: "force", 11: "velocity", 12: "acceleration", 13: "force"}
_DIRECTIONS = dict(enumerate(("X", "Y", "Z", "RX", "RY", "RZ"), 1))
_UNSTATED, _IEEE, _IBM = 0, 2, 3
_OPENING = re.compile(rb"[\s\0]*-1 *\r?\n *(\d{1,4})(?:[bB]( [^\r\n]*)| *)\r?\n")
_HEADER = re.compile(rb"(?:[^\n]*\n){%d}" % _HEADER_LINES)
_CLOSING = re.compile(rb"\n {0,5}-1 *(?:\r?\n|\Z)")
_BINARY_CLOSING = re.compile(rb"    -1(?: {74}| *(?:\r?\n|\Z))")
# Fields may touch, and Fortran drops the E before an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+|nan|inf))(?:e([-+]?\d+?)(?=\d\.|\D|$)|([-+]\d{3})(?![\d.]))?|([^\s,])"
)


def recognises(file: Source) -> bool:
    return _OPENING.match(file.start.encode()) is not None


def read(file: Source) -> Contents:
    """The frequency responses, numbered among all the function records."""
    is_binary = re.search(rb"\n *58[bB] ", file.data)
    responses, others, notes = [], set(), []
    with parsing(NAME):
        datasets = list(_datasets(file.data if is_binary else decode(file.data).encode()))
        for body in [body for kind, _, _, body in datasets if kind == _UNITS][:1]:
            length, force = _numbers(decode(body).split("\n", 1)[1])[:2]
            if not length == force == 1:
                notes.append(
                    f"The values are left in the file's units, of which {length:g} make a metre "
                    f"and {force:g} a newton."
                )
        functions = [dataset[1:] for dataset in datasets if dataset[0] == _FUNCTION]
        for number, (binary, lines, body) in enumerate(functions, 1):
            if other := _other_function_name(lines):
                others.add(other)
            else:
                responses.append(_response(number, lines, _points(binary, lines, body), notes))
    if not responses:
        kinds = " and ".join(sorted(others)) or "no function (dataset 58)"
        advice = "Export the complex frequency response function (FRF) instead."
        if others == {_OTHER_TYPES[1]}:
            advice = f"Export its signals as CSV or a MAT-file. {HOW_TO_ESTIMATE}"
        raise InputError(f"This universal file holds {kinds}, not a frequency response. {advice}")
    return Contents(responses)


def _datasets(data: bytes) -> Iterator[tuple[int, bytes | None, list[str], bytes]]:
    """Yield each dataset as (number, text after the b if binary, function header lines, body)."""
    data, position = data.rstrip(b" \r\n\x00\x1a"), 0
    while position < len(data):
        if not (opening := _OPENING.match(data, position)):
            raise unreadable_file(NAME, "a dataset has no number")
        kind, binary, start, lines = int(opening[1]), opening[2], opening.end(), []
        if kind == _FUNCTION and (header := _HEADER.match(data, start)):
            lines, start = decode(header[0]).split("\n"), header.end()
        closing = (_BINARY_CLOSING if binary else _CLOSING).search(data, start - 1)
        if not closing:
            raise unreadable_file(NAME, "its last record is not closed")
        yield kind, binary, lines, data[start : closing.start()]
        position = closing.end()


def _numbers(text: str) -> Floats:
    text = text.lower().replace("d", "e")
    try:
        return np.array(text.split(), float)
    except ValueError:
        found = _NUMBER.findall(text)
        spelt = [
            other or f"{mantissa}e{exponent or bare_exponent or 0}".removesuffix("e0")
            for mantissa, exponent, bare_exponent, other in found
        ]
        return np.array(spelt, float)


def _type_code(line: str) -> int:
    """The number with which a line of the header begins."""
    return int([*line.split(), "0"][0])


def _other_function_name(lines: list[str]) -> str:
    """A description of what a record holds, or "" if it is a frequency response."""
    function, ordinate, abscissa = map(_type_code, lines[5:8])
    if abscissa == _TIME:
        return _OTHER_TYPES[1]
    if function not in _RESPONSE_TYPES or abscissa == _ORDER:
        return _OTHER_TYPES.get(function, "another kind of function")
    return "" if ordinate in _BYTES_OF_COMPLEX_PART else "real values without a phase"


def _points(binary: bytes | None, lines: list[str], body: bytes) -> tuple[Floats, Floats, Floats]:
    """The abscissa, and the real and imaginary parts."""
    ordinate, declared, is_even, *spacing = _numbers(lines[6])
    count = int(declared)
    width = 2 if is_even else 3
    if binary:
        sizes = [_BYTES_OF_COMPLEX_PART[int(ordinate)]] * width
        if not is_even and len(body) < count * sum(sizes):
            sizes[0] = 4  # The format keeps the abscissa in single precision; not all programs do.
        columns = _binary_columns(body, sizes, *map(int, binary.split()[:2]))
    else:
        values = _numbers(body.decode("latin-1"))
        columns = list(values[: values.size - values.size % width].reshape(-1, width).T)
    # The last line may be filled up with zeros, but no more than that.
    if not count <= columns[0].size <= count + 2:
        raise unreadable_file(NAME, f"a record has {columns[0].size} of {count} points")
    abscissa = spacing[0] + spacing[1] * np.arange(count) if is_even else columns[0][:count]
    return abscissa, columns[-2][:count], columns[-1][:count]


def _binary_columns(body: bytes, sizes: list[int], byte_order: int, form: int) -> list[Floats]:
    if form not in (_UNSTATED, _IEEE, _IBM):
        raise InputError(
            f"Its numbers are in the binary format {'of DEC VMS' if form == 1 else form}, which "
            "synth does not read. Export it as text (dataset 58), or in IEEE 754."
        )
    prefix = ("<" if byte_order == 1 else ">") + ("u" if form == _IBM else "f")
    layout = np.dtype([(str(n), f"{prefix}{size}") for n, size in enumerate(sizes)])
    rows = np.frombuffer(body, layout, len(body) // layout.itemsize)
    columns = [rows[str(n)] for n in range(len(sizes))]
    return [_from_ibm(words) if form == _IBM else words.astype(float) for words in columns]


def _from_ibm(words: np.ndarray) -> Floats:
    """Decode IBM floats: a sign, a 7-bit power of 16 offset by 64, and a fraction ≥ 1/16."""
    bits = 8 * words.itemsize - 8
    head, fraction = (words >> bits).astype(int), (words & (2**bits - 1)) / 2.0**bits
    if np.any((fraction > 0) & (fraction < 1 / 16)):
        raise unreadable_file(NAME, "its numbers are not in the IBM format that it declares")
    return np.where(head < 128, fraction, -fraction) * 16.0 ** (head % 128 - 64)


def _response(
    number: int, lines: list[str], points: tuple[Floats, Floats, Floats], notes: list[str]
) -> StoredResponse:
    name = f"{_measurement_point(lines[5][30:55])}/{_measurement_point(lines[5][55:80])}"
    if lines[0].strip().upper() not in ("", "NONE"):
        name = f"{lines[0].strip()} {name}"
    stated = units_in(lines[7][25:])
    unit = (
        stated.pop()
        if len(stated) == 1
        else {_FREQUENCY: "Hz", _RPM: "rpm"}.get(_type_code(lines[7]))
    )
    output, input_ = (_QUANTITIES.get(_type_code(line)) or line[25:] for line in lines[8:10])
    units = [line[46:].replace("NONE", "").strip() for line in lines[8:10]]
    is_inverse = (output == "force" != input_ and input_ in _QUANTITIES.values()) or any(
        map(is_force_over_motion, (output, "/".join(units)))
    )
    sensor = sensor_in(f"{output} {input_}" if is_inverse else output)
    return StoredResponse(
        name,
        Column("abscissa", points[0], Label("frequency", unit, customary_unit="Hz")),
        (Column("ordinate", points[1] + 1j * points[2], Label("complex")),),
        sensor=sensor if is_inverse or sensor != sensor_in(input_) else None,
        is_inverse=is_inverse,
        notes=tuple(notes),
        number=number,
    )


def _measurement_point(fields: str) -> str:
    """An entity, node and direction, such as `12+Z`."""
    entity = fields[:11].strip()
    node, direction = [*map(int, re.findall(r"-?\d+", fields[11:])), 0, 0][:2]
    axis = _DIRECTIONS.get(abs(direction))
    prefix = "" if entity.upper() in ("", "NONE") else f"{entity}:"
    return f"{prefix}{node}" + (f"{'-' if direction < 0 else '+'}{axis}" if axis else "")
