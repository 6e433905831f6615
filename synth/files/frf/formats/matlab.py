"""MAT-files of every version: arrays, structs, cells, tables and `frd` objects."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from synth.errors import InputError
from synth.files.frf.contents import Contents, Source, StoredResponse, Variable
from synth.files.frf.frd import is_frd, responses_in_frd
from synth.files.frf.guards import parsing
from synth.files.frf.mat_frame import check_mat_file

NAME = "MAT-file"
_DEEPEST_NESTING = 32


def recognises(file: Source) -> bool:
    if file.data.startswith(b"MATLAB"):
        return file.data[126:128] in (b"IM", b"MI") or b"MAT-file" in file.data[:20]
    # Version 4 has no signature, and `save -ascii` writes text under the same suffix.
    return file.suffix == ".mat" and 0 in file.data[:4]


def read(file: Source) -> Contents:
    """The responses of the `frd` objects, and the plain arrays."""
    candidates: list[StoredResponse] = []
    variables: list[Variable] = []
    with parsing("MAT-file"), tempfile.TemporaryDirectory() as folder:
        import matio  # In here, since it warns as it is imported.

        # mat-io takes only a path, and must see the very bytes that were checked.
        copy = Path(folder, "checked.mat")
        copy.write_bytes(file.data)
        check_mat_file(copy)
        content = matio.load_from_mat(copy, add_table_attrs=True)
        content.pop("__globals__", None)
        for path, leaf in _leaves((), content):
            if is_frd(leaf):
                candidates += responses_in_frd(".".join(path), leaf)
            elif isinstance(leaf, np.ndarray):
                variables.append(Variable(path, np.asarray(leaf)))
            elif isinstance(leaf, str) and leaf.startswith("Read error"):
                raise ValueError(f"{'.'.join(path)}: {leaf}")
    return Contents(candidates, variables=variables)


def _leaves(path: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Everything that is not a container, under the name that MATLAB would index it by."""
    if len(path) > _DEEPEST_NESTING:
        raise InputError(
            f"{path[0]} is nested over {_DEEPEST_NESTING} deep; save the response on its own."
        )
    if isinstance(value, Mapping):
        for key, member in value.items():
            yield from _leaves((*path, str(key)), member)
    elif hasattr(value, "columns"):
        yield from _leaves(path, _table_columns(value))
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype == object):
        for number, element in enumerate(value.ravel(order="F"), 1):
            if fields := value.dtype.names:
                subscript = f"({number})" if value.size > 1 else ""
                element = {field: element[field] for field in fields}
            else:
                subscript = f"{{{number}}}"
            yield from _leaves((*path[:-1], path[-1] + subscript), element)
    else:
        yield path, value


def _table_columns(table: Any) -> dict[str, np.ndarray]:
    """The numeric variables of a MATLAB table, with the units that it declares in their names."""
    units = dict(zip(table.columns, table.attrs.get("VariableUnits", ()), strict=False))
    return {
        f"{name} ({units[name]})" if units.get(name) else str(name): column.to_numpy()
        for name, column in table.select_dtypes("number").items()
    }
