"""Reading one measured frequency response from a file, as the user's options direct."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from synth.arrays import Complexes, Flags, Floats
from synth.errors import InputError
from synth.files.reader_options import (
    Derivative,
    FrequencyUnit,
    FrfOptions,
    LogOptions,
    MagnitudeUnit,
    PhaseUnit,
    checked_options,
    choose,
    spell,
)
from synth.files.readers.contents import Column, Contents, Label, StoredResponse
from synth.files.readers.formats import opened
from synth.files.readers.guards import MAX_RESPONSES
from synth.files.readers.guessing import find_responses
from synth.files.readers.guessing.labels import QUALITY_COLUMNS
from synth.files.readers.guessing.readings import reading_warnings
from synth.files.readers.guessing.units import in_hz, possible_responses, resolve_units
from synth.files.readers.identification import Identified, identify
from synth.files.readers.record import Log
from synth.linear.measured import Measured
from synth.linear.quality import ASSUMED_AVERAGES, data_warnings

_FOR_LOGS = {"input", "output", "injected", "resolution", "period", *LogOptions.model_fields}
_FOR_TABLES = {"response", "columns", "frequency_unit", "magnitude_unit", "phase_unit"}
_ROUNDED_ONE = 1.001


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
    #: How the response was estimated, if the file is a log.
    identified: Identified | None = None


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
    input: int | str | None = None,
    output: int | str | None = None,
    injected: int | str | None = None,
    resolution: float | None = None,
    period: float | None = None,
    sample_rate: float | None = None,
    time: int | str | None = None,
    time_unit: str | None = None,
    start: float | None = None,
    stop: float | None = None,
) -> Measured:
    """Read a measured frequency response from a file, or estimate it from a log.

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
    input, output, injected : int or str, optional
        In a log, the names or numbers of the plant's input and output, and of the signal that was
        injected if the loop was closed.
    resolution : float, optional
        The step between the estimate's frequencies, in Hz. By default about 12 over the log's
        length in seconds.
    period : float, optional
        The period of the excitation, in seconds. By default it is found from the signal.
    sample_rate, time, time_unit : optional
        The log's rate in Hz, or its column of times and their unit, where the file does not say.
    start, stop : float, optional
        The piece of the log to use, in seconds from its first sample.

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
    measured.warnings = tuple(data_warnings(measured))
    return measured


def extract_response(contents: Contents, kind: str, path: Path, options: FrfOptions) -> Reading:
    """The response that `options` choose from the contents of a file, or estimate from its log."""
    identified, names, chosen = None, {}, 1
    if _is_for_log(options):
        identified = identify(Log(contents, kind, path.name, options), options)
        candidate, warnings = _as_stored(identified), identified.warnings
        names[chosen] = candidate.name
        columns = [
            ColumnReading(signal.origin.column, role, signal.unit)
            for role, signal in identified.signals.items()
        ]
    else:
        candidates = _numbered(find_responses(contents, options.columns))
        names = {number: candidate.name for number, candidate in candidates.items()}
        chosen = choose(names, options.response, "response")
        for column in candidates[chosen].columns:
            _check_usable(column)
        candidate = resolve_units(candidates[chosen], options)
        from_options = any((options.columns, options.magnitude_unit, options.phase_unit))
        warnings = list(reading_warnings(candidate, from_options=from_options))
        candidate = replace(candidate, notes=(*candidate.notes, *contents.unread))
        columns = [
            ColumnReading(column.name, str(column.label.role), column.label.unit)
            for column in candidate.columns
        ]
    every_hz = identified.estimate.hz if identified else candidate.frequency.values
    return Reading(
        measured=_measured(candidate, path.name, warnings, options),
        format=kind,
        responses=names,
        chosen=chosen,
        columns=tuple(columns),
        points_in_file=every_hz.size,
        models=tuple(model.name for model in contents.models),
        identified=identified,
    )


def _is_for_log(options: FrfOptions) -> bool:
    """Whether the options ask for an estimate from a log. Those that do not go together raise."""
    given = {name for name in FrfOptions.model_fields if getattr(options, name) is not None}
    if not (for_log := sorted(given & _FOR_LOGS)):
        return False
    if lacking := [name for name in ("input", "output") if name not in given]:
        raise InputError(
            f"{for_log[0]} is for a log of the plant's input and output, and the {lacking[0]} is "
            f"not named. Add {spell(lacking[0], 'NAME')}."
        )
    if for_table := sorted(given & _FOR_TABLES):
        raise InputError(f"{for_table[0]} is for a frequency response, and not a log; remove it.")
    if options.resolution and options.period:
        raise InputError("A period sets the resolution too; remove resolution or period.")
    return True


def _numbered(found: list[StoredResponse]) -> dict[int, StoredResponse]:
    if len(found) > MAX_RESPONSES:
        raise InputError(
            f"The file is over the limit of {MAX_RESPONSES:,} responses; export those you need."
        )
    return {stored.number or number: stored for number, stored in enumerate(found, 1)}


def _as_stored(identified: Identified) -> StoredResponse:
    """The usable points of an estimate, as a file would hold them."""
    estimate = identified.estimate
    input, output = (identified.signals[role].origin.column for role in ("input", "output"))
    name = f"'{input}' to '{output}'"
    whole = StoredResponse(
        name,
        Column("frequency", estimate.hz, Label("frequency", "Hz")),
        (Column("response", estimate.response, Label("complex")),),
        notes=(f"Estimated from {name}, with {identified.method}.", *identified.notes),
        qualities={key: Column(key, getattr(estimate, key), Label()) for key in QUALITY_COLUMNS},
    )
    return whole.rows(estimate.usable, name)


def _measured(
    candidate: StoredResponse, name: str, warnings: Sequence[str], options: FrfOptions
) -> Measured:
    """The measurement, inverted, converted and cut as the options ask."""
    hz, response = in_hz(candidate.frequency), next(possible_responses(candidate.parts))
    notes, warnings = list(candidate.notes), list(warnings)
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
    kept, cut_notes = _in_range(hz, options)
    qualities, quality_notes = _qualities(candidate, kept, hz > 0)
    notes += conversion_notes + cut_notes + quality_notes
    return Measured(
        hz[kept], response[kept], name=name, notes=notes, warnings=warnings, **qualities
    )


def _qualities(
    candidate: StoredResponse, kept: Flags, is_point: Flags
) -> tuple[dict[str, Any], list[str]]:
    """The coherence and the uncertainty at the `kept` rows, and notes on how they are used."""
    found, notes = {}, []
    for key, column in candidate.qualities.items():
        values = column.values.real / (100 if "%" in column.name else 1)
        known = values[kept & is_point & np.isfinite(values)]
        highest = _ROUNDED_ONE if key == "coherence" else np.inf
        if column.fault or not known.size or known.min() < 0 or known.max() > highest:
            notes.append(f"Left out '{column.name}', whose values cannot be a {key}.")
        else:
            found[key] = np.minimum(values[kept], 1) if key == "coherence" else values[kept]
    if list(found) == ["coherence"]:
        notes.append(
            f"The coherence '{candidate.qualities['coherence'].name}' gives the uncertainty for "
            f"data_reliance_max, as if from {ASSUMED_AVERAGES} averages."
        )
    return found, notes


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


def _in_range(hz: Floats, options: FrfOptions) -> tuple[Flags, list[str]]:
    """Which points lie between the limits of the options, and notes on the others."""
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
    return keep, notes
