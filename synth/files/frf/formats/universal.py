"""Universal File Format: the function records of dataset 58, in text and binary."""

import re
import tempfile
from pathlib import Path
from typing import Any

from synth.errors import InputError
from synth.files.frf.contents import Column, Contents, Label, Source, StoredResponse
from synth.files.frf.guards import damaged, parsing
from synth.files.frf.guessing.labels import sensor_in, units_in
from synth.files.frf.options import Derivative
from synth.files.text import decode

Record = dict[str, Any]

NAME = "universal file (UFF 58)"
_KIND = "universal file"
_FUNCTION, _UNITS = 58, 164
_GENERAL, _FREQUENCY_RESPONSE, _TRANSMISSIBILITY = 0, 4, 5
_RESPONSE_TYPES = (_GENERAL, _FREQUENCY_RESPONSE, _TRANSMISSIBILITY)
_OTHER_TYPES = {
    1: "a time history",
    2: "an auto spectrum",
    3: "a cross spectrum",
    6: "a coherence",
    9: "a power spectral density",
    12: "a spectrum",
}
_COMPLEX_TYPES = (5, 6)
_TIME, _FREQUENCY, _RPM, _ORDER = 17, 18, 19, 20
_SENSORS: dict[int, Derivative] = {11: "velocity", 12: "acceleration"}
_DIRECTIONS = dict(enumerate(("X", "Y", "Z", "RX", "RY", "RZ"), 1))


def recognises(file: Source) -> bool:
    """Whether a text starts with the delimiter and number of a dataset."""
    return re.match(r"\s*-1 *\n *\d{1,4}(b .*| *)\n", file.start) is not None


def read(source: Source) -> Contents:
    """The frequency responses, numbered among all the function records."""
    import pyuff

    data = _tidied(source.data)
    if not data.rstrip(b" \r\n\x00\x1a").endswith(b"    -1"):
        raise damaged(_KIND, "its last record is not closed")
    with parsing(_KIND), tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "tidied.uff")
        copy.write_bytes(data)
        file = pyuff.UFF(str(copy))
        types = list(file.get_set_types())
        if 0 in types:
            raise damaged(_KIND, "a dataset has no number")
        functions = [index for index, kind in enumerate(types) if kind == _FUNCTION]
        headers = [file.read_sets(index, header_only=True) for index in functions]
        notes = _unit_notes(file.read_sets(types.index(_UNITS))) if _UNITS in types else ()
        candidates = [
            _candidate(number, file.read_sets(index), notes)
            for number, (index, header) in enumerate(zip(functions, headers, strict=True), 1)
            if _is_response(header)
        ]
    if not candidates:
        kinds = " and ".join(sorted({_description(header) for header in headers}))
        raise InputError(
            f"This universal file holds {kinds or 'no function (dataset 58)'}, not a frequency "
            "response. Export the complex frequency response function (FRF) instead."
        )
    return Contents(candidates)


def _tidied(data: bytes) -> bytes:
    """A text file as pyuff needs it: UTF-8, and without blanks where a number could stand."""
    if re.search(rb"[\r\n] +58[bB]", data):
        return data
    return "\n".join(line.rstrip() for line in decode(data).split("\n")).encode()


def _is_response(header: Record) -> bool:
    return (
        header["func_type"] in _RESPONSE_TYPES
        and header["ord_data_type"] in _COMPLEX_TYPES
        and header["abscissa_spec_data_type"] not in (_TIME, _ORDER)
    )


def _description(header: Record) -> str:
    if header["abscissa_spec_data_type"] == _TIME:
        return _OTHER_TYPES[1]
    if header["func_type"] in _RESPONSE_TYPES and header["ord_data_type"] not in _COMPLEX_TYPES:
        return "real values without a phase"
    return _OTHER_TYPES.get(header["func_type"], "another kind of function")


def _unit_notes(units: Record) -> tuple[str, ...]:
    if units["length"] == units["force"] == 1:
        return ()
    return (
        f"The values are left in the file's units, of which {units['length']:g} make a metre "
        f"and {units['force']:g} a newton.",
    )


def _candidate(number: int, record: Record, notes: tuple[str, ...]) -> StoredResponse:
    count = record["num_pts"]
    # The last line may be filled up with zeros, but no more than that.
    if not count <= len(record["data"]) <= count + 2:
        raise damaged(_KIND, f"record {number} has {len(record['data'])} of {count} points")
    name = f"{_point(record, 'rsp')}/{_point(record, 'ref')}"
    if record["id1"].upper() not in ("", "NONE"):
        name = f"{record['id1']} {name}"
    return StoredResponse(
        name,
        Column("abscissa", record["x"][:count], _frequency_label(record)),
        (Column("ordinate", record["data"][:count], Label("complex")),),
        sensor=_sensor(record),
        notes=notes,
        number=number,
    )


def _point(record: Record, end: str) -> str:
    """A node and direction, such as `12+Z`."""
    direction = record[f"{end}_dir"]
    axis = _DIRECTIONS.get(abs(direction))
    entity = record[f"{end}_ent_name"]
    prefix = "" if entity.upper() in ("", "NONE") else f"{entity}:"
    return f"{prefix}{record[f'{end}_node']}" + (f"{'+-'[direction < 0]}{axis}" if axis else "")


def _frequency_label(record: Record) -> Label:
    stated = units_in(f"{record['abscissa_axis_lab']} {record['abscissa_axis_units_lab']}")
    by_type = {_FREQUENCY: "Hz", _RPM: "rpm"}.get(record["abscissa_spec_data_type"])
    return Label("frequency", stated.pop() if len(stated) == 1 else by_type, customary_unit="Hz")


def _sensor(record: Record) -> Derivative | None:
    numerator, denominator = (
        _SENSORS.get(record[f"{part}_spec_data_type"])
        or sensor_in(f"{record[f'{part}_axis_lab']} {record[f'{part}_axis_units_lab']}")
        for part in ("ordinate", "orddenom")
    )
    return numerator if numerator != denominator else None
