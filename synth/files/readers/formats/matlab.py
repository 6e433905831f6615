"""MAT-files of every version: arrays, structs, cells, tables, timeseries and linear systems."""

import importlib.util
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from synth.errors import InputError
from synth.files.readers.contents import Contents, Source, Variable
from synth.files.readers.formats.simulink import (
    STREAMED_STORAGE,
    Streams,
    simulation_members,
    streamed_signals,
    streams_in,
    timeseries_variables,
)
from synth.files.readers.guards import SAVE_AS_ARRAYS, parsing
from synth.files.readers.guards.child import in_child
from synth.files.readers.guards.mat_frame import check_mat_file
from synth.files.readers.guessing.systems import (
    fields_of,
    how_to_save,
    models_in,
    pid_as_polynomials,
    responses_in_frd,
    unreadable,
)

NAME = "MAT-file"
_MAX_DEPTH = 32
_MODEL_CLASSES = re.compile(
    r"tf|zpk|(u|gen|spar|mech)?ss|pid(std)?2?|id(tf|ss|poly|proc|grey)|tunable\w+"
)


def recognises(file: Source) -> bool:
    if file.data.startswith(b"MATLAB"):
        return file.data[126:128] in (b"IM", b"MI") or b"MAT-file" in file.data[:20]
    # Version 4 has no signature, and `save -ascii` writes text under the same suffix.
    return file.suffix == ".mat" and 0 in file.data[:4]


def read(file: Source) -> Contents:
    if importlib.util.find_spec("matio") is None:
        raise InputError(
            "MAT-files are read by the package mat-io, which is not installed. Run 'pip install "
            "mat-io', which may need a C compiler here; or save the data as CSV, with writematrix "
            "in MATLAB."
        )
    with tempfile.TemporaryDirectory() as folder:
        # mat-io takes only a path, and must see exactly the bytes that were checked.
        copy = Path(folder, "checked.mat")
        copy.write_bytes(file.data)
        contents = in_child(_parse, copy, NAME)
    if not (contents.variables or contents.responses or contents.models):
        raise InputError(
            "Found no arrays and no model that synth can read. Save signals as plain arrays; for a "
            f"timeseries, {SAVE_AS_ARRAYS}. A model has to be saved in another form. "
            f"{how_to_save('sys')}"
        )
    return contents


def _parse(path: Path) -> Contents:
    contents = Contents()
    with parsing(NAME):
        import matio  # In here, since it warns as it is imported.

        check_mat_file(path)
        streams, names = streams_in(path)
        if names == []:  # a streamed log without any variable
            return contents
        workspace = matio.load_from_mat(path, add_table_attrs=True, variable_names=names)
        workspace.pop("__globals__", None)
        _add_contents(contents, (), workspace, {}, streams)
    return contents


def _add_contents(
    contents: Contents,
    path: tuple[str, ...],
    value: Any,
    outer_fields: Mapping[str, Any],
    streams: Streams,
) -> None:
    """Add everything in `value`, under the name that MATLAB would index it by."""
    name, kind = ".".join(path), getattr(value, "classname", None)
    if len(path) > _MAX_DEPTH:
        raise InputError(
            f"{path[0]} is nested over {_MAX_DEPTH} deep; save the response on its own."
        )
    if kind in ("frd", "idfrd") and hasattr(value, "properties"):
        for title, fields in _members(name, value):
            contents.responses.extend(responses_in_frd(title, fields))
    elif _MODEL_CLASSES.fullmatch(kind or ""):
        for title, fields in _members(name, value):
            if kind in ("pid", "pidstd"):
                fields = pid_as_polynomials(fields)
            elif kind not in ("tf", "zpk", "ss"):
                fields = {}
            models, _ = models_in(title, fields, {})
            contents.models.extend(models or [unreadable(title, str(kind))])
    elif kind == "timeseries":
        contents.variables.extend(timeseries_variables(path, fields_of(value)))
    elif kind == STREAMED_STORAGE:
        for signal, variables in streamed_signals(path, value, streams):
            contents.variables.extend(variables)
            if not variables:
                contents.unread.append(
                    f"Left out '{signal}', which is empty or has no plain real numbers. If you "
                    "need it, log it as double."
                )
    elif kind and kind.startswith("Simulink.Simulation"):
        for own_path, member in simulation_members(path, value):
            _add_contents(contents, own_path, member, outer_fields, streams)
    elif isinstance(value, Mapping):
        models, taken = models_in(name, value, outer_fields)
        contents.models.extend(models)
        outer_fields = {**outer_fields, **value}
        for key in (key for key in value if key not in taken):
            _add_contents(contents, (*path, str(key)), value[key], outer_fields, streams)
    elif hasattr(value, "columns"):
        _add_contents(contents, path, _table_columns(value), outer_fields, streams)
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype == object):
        for number, element in enumerate(value.ravel(order="F"), 1):
            if names := value.dtype.names:
                subscript = f"({number})" if value.size > 1 else ""
                element = {field: element[field] for field in names}
            else:
                subscript = f"{{{number}}}"
            _add_contents(
                contents, (*path[:-1], path[-1] + subscript), element, outer_fields, streams
            )
    elif isinstance(value, np.ndarray):
        contents.variables.append(Variable(path, np.asarray(value)))
    elif isinstance(value, str) and value.startswith("Read error"):
        raise ValueError(f"{name}: {value}")


def _members(name: str, system: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """The private properties of each system in an array of systems, as one flat dictionary."""
    own = fields_of(system)
    # Octave and early MATLAB keep the sample time in a parent object.
    own |= fields_of(own.get("lti"))
    members = np.ravel(own.get("Data_", [None]), order="F")
    for number, member in enumerate(members, 1):
        data = fields_of(member)
        delays = {f"{key}Delay": value for key, value in fields_of(data.pop("Delay", None)).items()}
        yield f"{name}(:,:,{number})" if members.size > 1 else name, own | data | delays


def _table_columns(table: Any) -> dict[str, np.ndarray]:
    """The numeric variables of a MATLAB table, with the units that it declares in their names."""
    units = dict(zip(table.columns, table.attrs.get("VariableUnits", ()), strict=False))
    columns = {
        f"{name} ({units[name]})" if units.get(name) else str(name): column.to_numpy()
        for name, column in table.select_dtypes("number").items()
    }
    if table.index.dtype.kind in "mM" and len(table):  # A timetable.
        columns["Time (s)"] = (table.index - table.index[0]).total_seconds().to_numpy()
    return columns
