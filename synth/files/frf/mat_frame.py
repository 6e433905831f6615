"""Checks on the frame of a MAT-file, before compiled code trusts the sizes that it declares."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from synth.files.frf.guards import MAX_UNPACKED_BYTES, check_unpacked_size, damaged

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_BYTES_BY_TYPE = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800
_BYTES_PER_ARRAY = 1000
_OUTSIDE = "it links to other data"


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
            stream = zlib.decompressobj()
            inflated = stream.decompress(content, MAX_UNPACKED_BYTES - unpacked + 1)
            unpacked += len(inflated)
            check_unpacked_size(unpacked)
            kind, content = next(_elements(memoryview(inflated), order))
        _require(kind == _MATRIX, "a variable is not an array")
        _check_array(content, order)


def _require(condition: bool, symptom: str) -> None:
    if not condition:
        raise damaged("MAT-file", symptom)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each tagged element."""
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if small_size := kind >> 16:
            _require(small_size <= 4, "a tag is garbled")
            yield kind & 0xFFFF, data[position + 4 : position + 4 + small_size]
            position += 8
            continue
        start = position + 8
        _require(start + size <= len(data), "it ends within a variable")
        yield kind, data[start : start + size]
        position = start + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_array(data: memoryview, order: str) -> None:
    if not data:
        return
    elements = list(_elements(data, order))
    members = [content for kind, content in elements if kind == _MATRIX]
    plain = [content for kind, content in elements if kind in _BYTES_BY_TYPE]
    _require(len(members) + len(plain) == len(elements), "a type is unknown")
    flags, _ = struct.unpack(f"{order}II", plain[0])
    category = flags & 0xFF
    if category != _OPAQUE:
        shape = struct.unpack(f"{order}{len(plain[1]) // 4}i", plain[1])
        _require(len(shape) > 1 and min(shape) >= 0, "a shape is impossible")
        count = math.prod(shape)
        if category == _CELL:
            _require(count == len(members), "cells are missing")
        elif category in (_STRUCT, _OBJECT):
            (name_length,) = struct.unpack(f"{order}i", plain[-2])
            fields = len(plain[-1]) // max(1, name_length)
            _require(count * fields == len(members) and count <= len(data), "fields are missing")
        elif category != _FUNCTION:
            parts = (3 if category == _SPARSE else 1) + bool(flags & _COMPLEX_FLAG)
            _require(not members and len(plain) == 3 + parts, "a part of an array is missing")
            _require(category == _SPARSE or count <= len(data), "values are missing")
            if category not in (_CHAR, _SPARSE):
                sizes_fit = (len(part) == count * _BYTES_BY_TYPE[t] for t, part in elements[3:])
                _require(all(sizes_fit), "values do not fit their shape")
    for member in members:
        _check_array(member, order)


def _check_hdf5(path: Path) -> None:
    import h5py

    sizes: dict[object, int] = {}

    def unpacked_size(item: Any) -> int:
        """Counts shared data as often as it is referred to, since it is read that often."""
        if item.id not in sizes:
            if isinstance(item, h5py.Group):
                links = [item.get(name, getlink=True) for name in item]
                _require(all(isinstance(link, h5py.HardLink) for link in links), _OUTSIDE)
                own, members = 0, [item[name] for name in item if name != "#refs#"]
            else:
                _require(not item.external and not item.is_virtual, _OUTSIDE)
                check_unpacked_size(own := item.nbytes)
                members = (
                    [file[r] for r in item[()].flat] if h5py.check_ref_dtype(item.dtype) else []
                )
                if item.attrs.get("MATLAB_empty"):
                    own = 8 * math.prod(item[()].ravel().tolist())  # It holds only its shape.
            sizes[item.id] = _BYTES_PER_ARRAY + own + sum(map(unpacked_size, members))
            check_unpacked_size(sizes[item.id])
        return sizes[item.id]

    with h5py.File(path) as file:
        unpacked_size(file)
