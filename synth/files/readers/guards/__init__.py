"""Size limits for measurement files, and error handling for the libraries that parse them."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from synth.errors import InputError
from synth.runtime.quiet import ignoring_warnings

MAX_FILE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_COLUMNS = 2_000
MAX_RESPONSES = 10_000


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Ignore a library's warnings, and report whatever it raises as damage to the file."""
    try:
        with ignoring_warnings():
            yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        raise damaged(kind, str(error)[:200] or type(error).__name__) from None


def damaged(kind: str, reason: str) -> InputError:
    """The error for a file that breaks the rules of its format."""
    return InputError(f"This {kind} is damaged or incomplete ({reason}). Save or copy it again.")


def check_unpacked_size(size: int) -> None:
    """Refuse compressed content that would take `size` bytes, if that is past the limit."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"The content unpacks to over the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB; "
            "save the frequency response in a file of its own."
        )


def archive_members(data: bytes) -> list[str]:
    """The names in a zip archive, after checking its unpacked size. Empty for any other file."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with parsing("archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    # zipfile stops at the declared size of a member, but only these two methods unpack in steps.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise damaged("archive", "neither Excel nor NumPy compresses this way")
    check_unpacked_size(sum(member.file_size for member in members))
    return [member.filename for member in members]
