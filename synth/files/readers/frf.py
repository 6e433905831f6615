"""Reading one measured frequency response from a file, as the user's options direct."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from synth.arrays import Complexes, Floats
from synth.errors import InputError
from synth.files.readers.contents import Column, Contents, StoredResponse
from synth.files.readers.formats import opened
from synth.files.readers.guards import MAX_RESPONSES
from synth.files.readers.guessing import find_responses
from synth.files.readers.guessing.readings import reading_warnings
from synth.files.readers.guessing.units import in_hz, possible_responses, resolve_units
from synth.files.readers.options import (
    Derivative,
    FrequencyUnit,
    FrfOptions,
    MagnitudeUnit,
    PhaseUnit,
    checked_options,
    choose,
    spell,
)
from synth.linear.measured import Measured
from synth.linear.quality import data_warnings


@dataclass(frozen=True)
class ColumnReading:
    """How one column or array of a file was understood."""

    name: str
    role: str
    unit: str | None


@dataclass(frozen=True)
class Reading:
    """A measurement, and how its file was understood."""

    measured: Measured
    format: str
    #: The name of every response in the file, by its number, and the number of the one read.
    responses: dict[int, str]
    chosen: int
    columns: tuple[ColumnReading, ...]
    #: How many points the response had before any were cut, dropped or averaged.
    points_in_file: int
    #: The names of the linear models that the file holds as well.
    models: tuple[str, ...] = ()


def read(path: str | os.PathLike[str], options: FrfOptions) -> Reading:
    """Read the response that `options` choose from a file."""
    with opened(path) as (kind, contents):
        return extract_response(contents, kind, Path(path), options)


def read_frf(
    path: str | os.PathLike[str],
    *,
    response: int | str | None = None,
    columns: str | Sequence[str] | None = None,
    frequency_unit: FrequencyUnit | None = None,
    magnitude_unit: MagnitudeUnit | None = None,
    phase_unit: PhaseUnit | None = None,
    convert_from: Derivative | None = None,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
    invert: bool | None = None,
) -> Measured:
    """Read a measured frequency response from a table, or a UFF, Touchstone, MAT or NumPy file.

    Parameters
    ----------
    path : str or path
        The file. Its content decides the format.
    response : int or str, optional
        Which of several responses to read: its number, from 1, or its name.
    columns : str or sequence of str, optional
        What each column holds, in place of the header, as in ``"hz,db,deg,skip"``.
    frequency_unit, magnitude_unit, phase_unit : str, optional
        The file's units, where it states none or the wrong ones.
    convert_from : {"velocity", "acceleration"}, optional
        What the sensor measured, to be converted to position.
    min_frequency, max_frequency : float, optional
        Leave out the points outside these, in Hz.
    invert : bool, optional
        Whether to take the reciprocal, as of a response that is force over displacement.

    Returns
    -------
    Measured
        The response, whose `notes` say what was assumed and corrected, and whose `warnings` are
        those that ``synth frf`` prints.

    Raises
    ------
    InputError
        If the file is unusable or ambiguous. The message names the option to add.
    """
    options = checked_options(FrfOptions, locals())
    measured = read(path, options).measured
    hz, notes, warnings = measured.frequency_hz, measured.notes, data_warnings(measured)
    return Measured(hz, measured.response, name=measured.name, notes=notes, warnings=warnings)


def extract_response(contents: Contents, kind: str, path: Path, options: FrfOptions) -> Reading:
    """The response that `options` choose from the contents of a file."""
    found = find_responses(contents, options.columns)
    if len(found) > MAX_RESPONSES:
        raise InputError(
            f"The file is over the limit of {MAX_RESPONSES:,} responses; export those you need."
        )
    candidates = {stored.number or number: stored for number, stored in enumerate(found, 1)}
    names = {number: candidate.name for number, candidate in candidates.items()}
    chosen = choose(names, options.response, "response")
    for column in candidates[chosen].columns:
        _check_usable(column)
    candidate = resolve_units(candidates[chosen], options)
    hz, response = in_hz(candidate.frequency), next(possible_responses(candidate.parts))
    from_options = any((options.columns, options.magnitude_unit, options.phase_unit))
    warnings = list(reading_warnings(candidate, from_options=from_options))
    notes = list(candidate.notes)
    if options.invert:
        response = 1 / response
        notes.append("Inverted the response.")
    elif candidate.is_inverse:
        candidate = replace(candidate, sensor=None)
        if options.invert is None:
            warnings.append(
                "The file says that this is force over motion, the inverse of a plant that is "
                f"driven by a force. To invert it, add {spell('invert', True)}; if the force is "
                f"what you control, add {spell('invert', False)}."
            )
    response, conversion_notes = _as_position(hz, response, candidate, options.convert_from)
    hz, response, cut_notes = _cut_to_range(hz, response, options)
    notes += conversion_notes + cut_notes
    return Reading(
        measured=Measured(hz, response, name=path.name, notes=notes, warnings=warnings),
        format=kind,
        responses=names,
        chosen=chosen,
        columns=tuple(
            ColumnReading(column.name, str(column.label.role), column.label.unit)
            for column in candidate.columns
        ),
        points_in_file=candidate.frequency.values.size,
        models=tuple(model.name for model in contents.models),
    )


def _check_usable(column: Column) -> None:
    if column.fault:
        raise InputError(column.fault)
    if np.isnan(column.values).all():
        raise InputError(f"'{column.name}' holds no numbers. Export the measurement again.")
    if column.label.fault:
        raise InputError(f"'{column.name}' {column.label.fault}")


def _as_position(
    hz: Floats, response: Complexes, candidate: StoredResponse, convert_from: Derivative | None
) -> tuple[Complexes, list[str]]:
    """The response, converted to position if `convert_from` asks for that, and notes on it."""
    sensor = candidate.sensor
    if convert_from is None:
        if sensor is None:
            return response, []
        return response, [
            f"The file says that this is {sensor}, and it is used as such. "
            f"To convert it to position, add {spell('convert_from', sensor)}."
        ]
    power, divisor = (1, "jω") if convert_from == "velocity" else (2, "(jω)²")
    note = f"Converted {convert_from} to position, dividing by {divisor}"
    note += "." if sensor in (None, convert_from) else f", though the file says {sensor}."
    return response / (2j * np.pi * hz) ** power, [note]


def _cut_to_range(
    hz: Floats, response: Complexes, options: FrfOptions
) -> tuple[Floats, Complexes, list[str]]:
    low, high = options.min_frequency or 0, options.max_frequency or np.inf
    # A point exactly at the limit stays, even if a change of unit rounded it.
    below, above = (hz > 0) & (hz < low * (1 - 1e-9)), hz > high * (1 + 1e-9)
    notes = [
        f"Left out {count} point{'s' if count > 1 else ''} {side} {limit:g} Hz."
        for count, side, limit in ((below.sum(), "below", low), (above.sum(), "above", high))
        if count
    ]
    keep = ~(below | above)
    if notes and np.sum(keep & (hz > 0)) < 2:
        raise InputError(
            f"The data run from {hz[hz > 0].min():g} to {hz[hz > 0].max():g} Hz, and fewer than "
            "two points lie between min_frequency and max_frequency. Widen them; both are in Hz."
        )
    return hz[keep], response[keep], notes
