"""The timeseries in a MAT-file, also those of To File, of datasets and of streamed logs."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from synth.files.readers.contents import Variable
from synth.files.readers.guessing.systems import char_text, fields_of

STREAMED_STORAGE = "Simulink.SimulationData.Storage.MatFileDatasetStorage"
# The properties that lead from a simulation's output, through its datasets, to each timeseries.
_NAMED_MEMBERS, _UNNAMED_MEMBERS = ("Data", "Storage_"), ("Storage", "Elements")
_STREAMS = "#sigstream#"
_CLASSES = {"double": "<f8", "single": "<f4", "logical": "u1", "boolean": "u1"} | {
    f"{sign}int{8 * size}": f"<{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)
}

Streams = Mapping[int, np.ndarray]
"""The bytes of each stream, with a row for each sample."""


def streams_in(path: Path) -> tuple[Streams, list[str] | None]:
    """The streams of a file, and the names of its variables; None if it is no streamed log."""
    import h5py

    if not h5py.is_hdf5(path):
        return {}, None
    with h5py.File(path) as file:
        if _STREAMS not in file:
            return {}, None
        streams = {}
        for name, stream in file[_STREAMS].items():
            if name.isdecimal() and "#data#" in stream:
                length, size = (int(stream[key][0]) for key in ("#length#", "#sampleSize#"))
                streams[int(name)] = stream["#data#"][: length * size].reshape(length, size)
        return streams, [name for name in file if not name.startswith("#")]


def simulation_members(path: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """What a simulation's output, a dataset or a logged signal holds, each with its path."""
    fields = _saved_fields(value)
    yield from (((*path, key), fields[key]) for key in _NAMED_MEMBERS if key in fields)
    yield from ((path, fields[key]) for key in _UNNAMED_MEMBERS if key in fields)
    if "Values" in fields:
        yield (*path, char_text(fields.get("Name")) or "Values"), fields["Values"]


def _saved_fields(value: Any) -> dict[str, Any]:
    """The properties of an object. A class that saves itself keeps them in the struct `any`."""
    fields = fields_of(value)
    return fields | fields_of(fields.get("any"))


def timeseries_variables(path: tuple[str, ...], series: Mapping[str, Any]) -> list[Variable]:
    """The times, values and name of a timeseries object, as the fields of a struct."""
    info, stored = fields_of(series.get("TimeInfo")), fields_of(series.get("Storage_"))
    values = _numbers(series.get("Data_"), series.get("Data"), stored.get("Data"))
    times = _numbers(info.get("Time_"), series.get("Time_"))
    step = _numbers(info.get("Increment_"), info.get("Increment"))
    if not times.size and step.size == 1:  # Even times are not stored.
        length = _numbers(info.get("Length"))
        if length.size == 1 and length.item() in values.shape:
            times = step.item() * np.arange(length.item())
    name = char_text(series.get("Name")).removeprefix("unnamed")
    return _variables(path, name, times, char_text(info.get("Units")), values)


def streamed_signals(
    path: tuple[str, ...], storage: Any, streams: Streams
) -> Iterator[tuple[str, list[Variable]]]:
    """The name and the variables of each signal in a dataset. An unreadable one has none."""
    elements = _saved_fields(storage).get("Elements", ())
    for number, element in enumerate(map(fields_of, np.ravel(elements)), 1):
        blocks = np.ravel(element.get("BlockPath", ()))
        name = char_text(element.get("Name")) or "/".join(map(char_text, blocks))
        own_path = (*path[:-1], f"{path[-1]}{{{number}}}")
        yield from _leaves(own_path, name, element.get("Values"), streams)


def _leaves(
    path: tuple[str, ...], name: str, values: Any, streams: Streams
) -> Iterator[tuple[str, list[Variable]]]:
    """The signals in the `values` of an element, which is a struct of them for a bus."""
    fields = fields_of(values)
    if fields and "LeafMarker" not in fields:
        for key, member in fields.items():
            yield from _leaves((*path, key), f"{name}/{key}", member, streams)
        return
    attributes = fields_of(fields.get("SignalAttributes"))
    kind = _CLASSES.get(char_text(attributes.get("ClassName")))
    data = _numbers(fields.get("Data"), _stream(fields.get("DataR2"), kind, streams))
    times = _numbers(fields.get("Time"), _stream(fields.get("TimeR2"), "<f8", streams))
    if (even := _numbers(fields.get("CompressedTime")).ravel()).size == 3 and even[2] in data.shape:
        times = even[0] + even[1] * np.arange(even[2])
    unit = char_text(fields_of(fields.get("TimeUnits")).get("Value"))
    is_real = not _numbers(attributes.get("Complexity")).any()
    yield name, _variables(path, name, times, unit, data) if is_real else []


def _stream(number: Any, kind: str | None, streams: Streams) -> np.ndarray | None:
    """The numbers in a stream, by element and sample."""
    if (index := _numbers(number)).size != 1 or kind is None or index.item() not in streams:
        return None
    return streams[index.item()].view(kind).T


def _variables(
    path: tuple[str, ...], name: str, times: np.ndarray, unit: str, values: np.ndarray
) -> list[Variable]:
    if not values.size:
        return []
    fields = {f"Time ({unit or 's'})": times, "Data": values, "Name": np.array([name or path[-1]])}
    return [Variable((*path, key), array) for key, array in fields.items()]


def _numbers(*candidates: Any) -> np.ndarray:
    """The first of these that holds real numbers or flags, or an empty array."""
    arrays = (each for each in candidates if isinstance(each, np.ndarray | np.generic))
    found = next((each for each in arrays if each.size and each.dtype.kind in "iufb"), np.empty(0))
    return np.asarray(found, float if found.dtype.kind == "b" else None)
