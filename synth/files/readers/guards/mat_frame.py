"""Checks on a MAT-file's structure, before memory is allocated for the sizes that it declares."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from synth.files.readers.guards import MAX_UNPACKED_BYTES, check_unpacked_size, unreadable_file

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS_AND_TEXT = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_SPARSE, _OPAQUE = 5, 17
_BYTES_PER_ARRAY = 1000
_EXTERNAL_LINK = "it links to other data"


def check_mat_file(path: Path) -> None:
    """Refuse a file that unpacks past the limit, points to other files or contradicts itself."""
    data = path.read_bytes()
    if not data.startswith(b"MATLAB"):
        return  # Version 4 has no compression, and is parsed by NumPy alone.
    order = "<" if data[126:128] == b"IM" else ">"
    if struct.unpack_from(f"{order}H", data, 124)[0] == 0x200:
        _check_hdf5(path)
        return
    unpacked = 0
    for kind, content in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            inflated = zlib.decompressobj().decompress(content, MAX_UNPACKED_BYTES - unpacked + 1)
            unpacked += len(inflated)
            check_unpacked_size(unpacked)
            for inner, _ in _elements(memoryview(inflated), order):
                _require(inner != _COMPRESSED, "it is compressed twice")


def _require(condition: bool, reason: str) -> None:
    if not condition:
        raise unreadable_file("MAT-file", reason)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each tagged element, within arrays too.

    An array is entered rather than stepped over, since Octave overstates the size of objects.
    """
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        position += 8
        if kind == _MATRIX and size:
            flags, _, _, length = struct.unpack_from(f"{order}4I", data, position + 8)
            if flags & 0xFF not in (_SPARSE, _OPAQUE):
                shape = struct.unpack_from(f"{order}{min(length // 4, 64)}I", data, position + 24)
                _require(math.prod(shape) <= len(data) - position, "values or cells are missing")
        elif kind != _MATRIX:
            _require(kind & 0xFFFF in (*_NUMBERS_AND_TEXT, _COMPRESSED), "a type is unknown")
            size = 0 if kind >> 16 else size  # Up to four bytes are stored in the tag itself.
            _require(position + size <= len(data), "it ends within a variable")
            yield kind, data[position : position + size]
            position += size + (0 if kind == _COMPRESSED else -size % 8)


def _check_hdf5(path: Path) -> None:
    import h5py

    sizes: dict[object, int] = {}

    def unpacked_size(item: Any) -> int:
        """The bytes needed to load an item. Shared data counts once for each reference to it."""
        if item.id not in sizes:
            if isinstance(item, h5py.Group):
                links = [item.get(name, getlink=True) for name in item]
                _require(all(isinstance(link, h5py.HardLink) for link in links), _EXTERNAL_LINK)
                own_size = 0
                members = [item[name] for name in item if name != "#refs#"]
            else:
                _require(not item.external and not item.is_virtual, _EXTERNAL_LINK)
                own_size = item.nbytes
                check_unpacked_size(own_size)
                members = (
                    [file[r] for r in item[()].flat] if h5py.check_ref_dtype(item.dtype) else []
                )
                if item.attrs.get("MATLAB_empty"):
                    own_size = 8 * math.prod(item[()].ravel().tolist())  # It stores its shape.
            sizes[item.id] = _BYTES_PER_ARRAY + own_size + sum(map(unpacked_size, members))
            check_unpacked_size(sizes[item.id])
        return sizes[item.id]

    with h5py.File(path) as file:
        unpacked_size(file)
