"""A file's bytes, and its text whichever editor or instrument saved it."""

import codecs
import os
import re
import stat
from pathlib import Path

from synth.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Which of every four bytes are zero in text that is mostly ASCII.
_ENCODING_BY_ZEROS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp932", "cp949", "cp950", "gb18030"]
_SAMPLE_BYTES = 65_536


def read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """The content of a file of at most `max_bytes`."""
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder; name a file in it.")
        if status.st_size <= max_bytes:
            with Path(path).open("rb") as file:
                # A pipe or a device reports no size, so the limit applies to the reading too.
                data = file.read(-1 if status.st_size else max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no file {path}; check its name and folder.") from None
    except PermissionError:
        raise InputError(
            f"No permission to read {path}; check its access rights, "
            "and close it in any program that locks it."
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. Check its name and folder.") from None
    raise InputError(f"{path} is over the limit of {max_bytes / 1e6:g} MB; give a smaller file.")


def decode(data: bytes) -> str:
    r"""The text in `data`, with `\n` for line ends. Undecodable bytes become U+FFFD.

    Examples
    --------
    >>> decode("Phase (°)\r\n".encode("utf-16")), decode("Phase (°)\r".encode("latin-1"))
    ('Phase (°)\n', 'Phase (°)\n')
    """
    if encoding := _unicode_encoding(data):
        text = data.decode(encoding, "replace").lstrip("\ufeff")
    else:
        text = data.decode("utf-8", "replace")
        invalid = text.count("\ufffd") - data.count("\ufffd".encode())
        # In a code page, at least half of what is not ASCII is invalid as UTF-8.
        if invalid and 2 * invalid >= len(text) - len(text.encode("ascii", "ignore")):
            text = data.decode(_code_page(data), "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if data.startswith(mark):
            return encoding
    columns = [data[offset:_SAMPLE_BYTES:4] for offset in range(4)]
    first, second, third, fourth = (2 * column.count(0) > len(column) for column in columns)
    return _ENCODING_BY_ZEROS.get((first, second, third, fourth))


def _code_page(data: bytes) -> str:
    """The code page of `data`: cp1252, unless the text has whole words outside ASCII.

    A single ° or µ among numbers is too little for a detector, which would take it for a letter.
    """
    lines = [line for line in data[:_SAMPLE_BYTES].splitlines() if not line.isascii()]
    sample = b"\n".join(lines)
    if not re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=["cp1252", *_OTHER_CODE_PAGES]).best()
    return best.encoding if best else "cp1252"
