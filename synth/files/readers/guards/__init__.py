"""Size limits for measurement files, and error handling for the libraries that parse them."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from synth.errors import InputError
from synth.linear.measured import MAX_POINTS
from synth.runtime.quiet import ignoring_warnings

MAX_FILE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_COLUMNS = 2_000
MAX_TEXT_LINES = 20_000
MAX_RESPONSES = 10_000
SAVE_AS_ARRAYS = "t = ts.Time; y = ts.Data; save('log.mat', 't', 'y', '-v7')"
_HOW_TO_SAVE = {
    "MAT-file": "If MATLAB opens it, save only the data from there, as plain arrays; for a "
    f"timeseries, {SAVE_AS_ARRAYS}.",
}


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Ignore a library's warnings, and report whatever it raises as a file that is not read."""
    try:
        with ignoring_warnings():
            yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        raise unreadable_file(kind, str(error)[:200] or type(error).__name__) from None


def unreadable_file(kind: str, reason: str) -> InputError:
    """The error for a file that does not parse. It may well be one that its own program opens."""
    how = _HOW_TO_SAVE.get(kind, "If its own program opens it, export the data from there as CSV.")
    return InputError(f"synth cannot read this {kind} ({reason}). {how} If not, copy it again.")


def check_table_size(rows: int, columns: int = 1) -> None:
    """Refuse a table of numbers that is past the limits."""
    if rows > MAX_POINTS:
        raise InputError(f"The table is over the limit of {MAX_POINTS:,} rows; thin it out.")
    if columns > MAX_COLUMNS:
        raise InputError(f"The table is over the limit of {MAX_COLUMNS:,} columns; export fewer.")
    check_unpacked_size(8 * rows * columns)


def check_unpacked_size(size: int) -> None:
    """Refuse compressed content that would take `size` bytes, if that is past the limit."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"The content unpacks to over the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB; "
            "save the data that you need in a file of their own."
        )


def archive_members(data: bytes) -> list[str]:
    """The names in a zip archive, after checking its unpacked size. Empty for any other file."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with parsing("archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    # zipfile stops at the declared size of a member, but only these two methods unpack in steps.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise unreadable_file("archive", "neither Excel nor NumPy compresses this way")
    check_unpacked_size(sum(member.file_size for member in members))
    return [member.filename for member in members]
