"""Finding the units of a file's columns, and converting the columns to Hz and complex numbers.

A unit comes from an option, else from the file, else from the numbers where they allow only one.
Otherwise the user is asked for it.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from synth.arrays import Complexes, Floats
from synth.errors import InputError
from synth.files.reader_options import FrfOptions, spell
from synth.files.readers.contents import Column, StoredResponse
from synth.files.readers.guessing.column_checks import (
    GOOD_FIT,
    bode_misfit,
    magnitude_unit_shown,
    phase_unit_shown,
)
from synth.files.readers.guessing.labels import LOG_HZ, units_in

HZ_PER_UNIT = {
    "Hz": 1.0,
    "mHz": 1e-3,
    "kHz": 1e3,
    "MHz": 1e6,
    "GHz": 1e9,
    "rad/s": 1 / (2 * np.pi),
    "rpm": 1 / 60,
}
_USUAL_UNITS = {
    "frequency": ("Hz", "rad/s"),
    "magnitude": ("linear", "dB"),
    "phase": ("deg", "rad"),
}


def resolve_units(candidate: StoredResponse, options: FrfOptions) -> StoredResponse:
    """The candidate with a unit on every column that needs one, and notes on where it came from."""
    columns, notes, questions = [], list(candidate.notes), []
    for column in candidate.columns:
        role, stated = column.label.role, column.label.unit
        if role not in _USUAL_UNITS:
            columns.append(column)
            continue
        unit = getattr(options, f"{role}_unit")
        if unit and stated and unit != stated:
            notes.append(f"Read '{column.name}' as {unit}, as asked; the file says {stated}.")
        unit = unit or stated
        if not unit and (unit := _inferred_unit(column, candidate)):
            notes.append(
                f"Took '{column.name}', which has no unit, as {unit}; {role}_unit changes that."
            )
        if not unit:
            choices = " or ".join(spell(f"{role}_unit", u) for u in _choices(column, candidate))
            questions.append(f"The unit of the {role} '{column.name}' is not clear. Add {choices}.")
        elif unit == "linear" and role == "magnitude" and np.any(column.values.real < 0):
            questions.append(
                f"'{column.name}' has negative values, so it is no linear magnitude. "
                f"If it is in decibels, add {spell('magnitude_unit', 'dB')}."
            )
        columns.append(column.relabelled(replace(column.label, unit=unit)))
    if questions:
        raise InputError("\n".join(questions))
    return replace(candidate, frequency=columns[0], parts=tuple(columns[1:]), notes=tuple(notes))


def in_hz(frequency: Column) -> Floats:
    """The values of a frequency column in Hz. A column with no unit is taken to be in Hz."""
    unit = frequency.label.unit or frequency.label.customary_unit or "Hz"
    values = frequency.values.real
    return 10**values if unit == LOG_HZ else values * HZ_PER_UNIT[unit]


def is_same_axis(axis: Column, other: Column) -> bool:
    return np.allclose(in_hz(axis), in_hz(other), rtol=1e-3, atol=0, equal_nan=True)


def possible_responses(parts: tuple[Column, ...]) -> Iterator[Complexes]:
    """Yield the complex response for each choice of the unknown units: one, if all are known."""
    if len(parts) == 1:
        yield parts[0].values.astype(complex)
        return
    first, second = (np.real(part.values) for part in parts)
    if parts[0].label.role == "real":
        yield first + 1j * second.astype(complex)
        return
    units = ([p.label.unit] if p.label.unit else _USUAL_UNITS[str(p.label.role)] for p in parts)
    for magnitude_unit, phase_unit in product(*units):
        magnitude = 10 ** (first / 20) if magnitude_unit == "dB" else first
        phase = np.radians(second) if phase_unit == "deg" else second
        yield magnitude * np.exp(1j * phase.astype(complex))


def _choices(column: Column, candidate: StoredResponse) -> list[str]:
    role = str(column.label.role)
    if role == "frequency" and units_in(column.name) == {"mHz", "MHz"}:
        return ["mHz", "MHz"]
    mentioned = sorted(units_in(candidate.remarks)) if role == "frequency" else []
    return list(dict.fromkeys([*_USUAL_UNITS[role], *mentioned]))


def _inferred_unit(column: Column, candidate: StoredResponse) -> str | None:
    if column.label.role == "frequency":
        default_unit = column.label.customary_unit
        return default_unit if units_in(candidate.remarks) <= {default_unit} else None
    rising = np.argsort(candidate.frequency.values.real, kind="stable")
    magnitude, phase = (part.values.real[rising] for part in candidate.parts)
    usable = np.isfinite(magnitude) & np.isfinite(phase)
    if usable.sum() < 2:
        return None
    if column.label.role == "magnitude":
        return magnitude_unit_shown(magnitude[usable]) or _unit_that_fits(column, candidate)
    return phase_unit_shown(phase[usable]) or _unit_that_fits(column, candidate)


def _unit_that_fits(column: Column, candidate: StoredResponse) -> str | None:
    """The unit with which the response obeys Bode's relation, if the other unit clearly fails."""
    misfits = {}
    for unit in _USUAL_UNITS[str(column.label.role)]:
        tried = column.relabelled(replace(column.label, unit=unit))
        parts = tuple(tried if part is column else part for part in candidate.parts)
        hz = in_hz(candidate.frequency)
        misfits[unit] = min(bode_misfit(hz, response) for response in possible_responses(parts))
    best, worst = sorted(misfits, key=misfits.__getitem__)
    return best if misfits[best] < GOOD_FIT and misfits[worst] > 3 * GOOD_FIT else None
