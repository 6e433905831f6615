"""Which format a file is in, by its content rather than its name, and the responses it holds."""

from synth.errors import InputError
from synth.files.frf.contents import Candidate, Table
from synth.files.frf.delimited import tables_in_text
from synth.files.frf.guards import archive_members
from synth.files.frf.matlab import read_mat_file
from synth.files.frf.spreadsheet import tables_in_workbook
from synth.files.frf.tables import no_response, responses_in_tables
from synth.files.frf.uff import is_universal_file, responses_in_universal_file
from synth.files.frf.workspace import tables_in_workspace, variables_in_numpy_file
from synth.files.text import decode

_START_BYTES = 4096
_FORMATS_READ = "Save the response as CSV, .xlsx, UFF 58, .mat or .npz."


def responses_in_file(
    data: bytes, suffix: str, columns: tuple[str, ...] | None
) -> tuple[str, list[Candidate]]:
    """The name of the format, and at least one response."""
    start = decode(data[:_START_BYTES])
    if is_universal_file(start):
        if columns is not None:
            raise InputError("A universal file has no columns to name; remove the option columns.")
        return "universal file (UFF 58)", responses_in_universal_file(data)
    objects: list[Candidate] = []
    if _is_mat_file(data, suffix):
        kind = "MAT-file"
        objects, variables = read_mat_file(data)
        tables = tables_in_workspace(variables, matrices_too=columns is not None)
        if not objects and not tables:
            raise InputError(
                "This MAT-file holds no frd object and no arrays of numbers. For a tf, zpk or ss "
                "model, save frd(sys, w), or type the model as an expression."
            )
    elif data.startswith((b"PK\x03\x04", b"\x93NUMPY")):
        kind, tables = _tables_in_archive(data, matrices_too=columns is not None)
    else:
        _refuse_other_formats(data, start)
        kind, tables = "text table", tables_in_text(decode(data))
    if candidates := objects + responses_in_tables(tables, columns):
        return kind, candidates
    raise no_response(tables)


def _is_mat_file(data: bytes, suffix: str) -> bool:
    if data.startswith(b"MATLAB"):
        return data[126:128] in (b"IM", b"MI") or b"MAT-file" in data[:20]
    # Version 4 has no signature, and `save -ascii` writes text under the same suffix.
    return suffix.lower() == ".mat" and 0 in data[:4]


def _tables_in_archive(data: bytes, *, matrices_too: bool) -> tuple[str, list[Table]]:
    members = archive_members(data) if data.startswith(b"PK") else []
    if "xl/workbook.xml" in members:
        return "Excel workbook", tables_in_workbook(data)
    if not all(member.endswith(".npy") for member in members):
        raise InputError(f"This archive is neither .xlsx nor .npz. {_FORMATS_READ}")
    tables = tables_in_workspace(variables_in_numpy_file(data), matrices_too=matrices_too)
    if not tables:
        raise InputError(
            "This NumPy file holds no plain arrays of numbers, and pickled objects are never "
            "loaded. Save it with numpy.savez(file, freq_hz=f, response=H)."
        )
    return "NumPy file", tables


def _refuse_other_formats(data: bytes, start: str) -> None:
    if not data:
        raise InputError("The file is empty. Export the measurement again.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls or a locked workbook. Save it as plain .xlsx or CSV.")
    if start.startswith("# Created by Octave"):
        raise InputError("This is Octave's own text format. Save the file again with save -v7.")
    if "\x00" in start.rstrip("\x00"):
        raise InputError(f"This is a binary format that synth does not read. {_FORMATS_READ}")
