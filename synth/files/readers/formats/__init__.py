"""The file formats, one to a module. A file's content decides among them, rather than its name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

import numpy as np

from synth.errors import naming
from synth.files.readers.contents import Contents, Source
from synth.files.readers.formats import (
    blackbox,
    labview,
    matlab,
    npz,
    text,
    touchstone,
    twincat,
    universal,
    workbook,
)
from synth.files.readers.guards import MAX_FILE_BYTES
from synth.files.text import read_bytes


class Format(Protocol):
    """What the module of a format defines."""

    NAME: str

    def recognises(self, file: Source) -> bool: ...

    def read(self, file: Source) -> Contents: ...


#: The first that recognises a file reads it. Text takes what is left, or says what it is.
FORMATS: tuple[Format, ...] = (
    universal,
    matlab,
    workbook,
    npz,
    touchstone,
    labview,
    twincat,
    blackbox,
    text,
)


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[tuple[str, Contents]]:
    """Yield a file's format name and contents. An `InputError` gets the file's name in front."""
    file = Source(read_bytes(path, MAX_FILE_BYTES), Path(path).suffix.lower())
    # Overflow and the like end as NaN or infinity, which are dropped and reported later.
    with naming(Path(path).name), np.errstate(all="ignore"):
        format = next(format for format in FORMATS if format.recognises(file))
        yield format.NAME, format.read(file)
