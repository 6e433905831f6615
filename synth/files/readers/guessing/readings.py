"""Suggestions for how to read a table's columns, and warnings about a doubtful reading."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
from numpy.polynomial import Polynomial

from synth.files.reader_options import spell
from synth.files.readers.contents import Column, ColumnSet, Label, StoredResponse
from synth.files.readers.guessing import column_checks as evidence
from synth.files.readers.guessing.labels import parse_label, units_in
from synth.files.readers.guessing.time_history import HOW_TO_ESTIMATE
from synth.files.readers.guessing.units import possible_responses

_FORMS = ("real,imag", "db,deg", "linear,deg", "linear,rad", "db,rad")
_MAX_TRIED, _MAX_SUGGESTIONS, _POINTS_TRIED = 10, 3, 4000
_USUAL_COHERENCE = 0.85
_ADVICE = "Check the columns and their units."


def supported_columns(table: ColumnSet) -> list[str]:
    """Values of the option `columns` that neither names nor numbers contradict, best first."""
    usable = [c for c in table.columns if not c.fault and not evidence.is_constant(c)]
    axes = _axes(usable)
    parts = [
        column
        for column in usable
        if column.label.role not in ("skip", "time", "frequency")
        and not (_is_row_number(column) or evidence.is_switched(column))
    ]
    found: list[tuple[float, dict[Column, str]]] = []
    for axis in axes:
        others = [c for c in parts if c is not axis and not evidence.is_multiple(c, axis)]
        words = {axis: _axis_word(axis, table)}
        found += [(0.0, words | {c: "complex"}) for c in others if c.is_complex]
        real = [c for c in others if not c.is_complex]
        if len(real) > 2:
            real = [c for c in real if c.label.role or not evidence.is_like_coherence(c)]
        for pair in permutations(real[:_MAX_TRIED], 2):
            # The phase seldom stands first, so that order needs a name or a very good fit.
            is_usual = real.index(pair[0]) < real.index(pair[1]) or any(c.label.role for c in pair)
            for misfit, form in _forms(axis, *pair):
                # Too few points to judge by: only the plainest layout is offered.
                is_plain = np.isnan(misfit) and list(pair) == others and axis is axes[0]
                if misfit < evidence.GOOD_FIT / (1 if is_usual else 3) or is_plain:
                    found.append((misfit, words | dict(zip(pair, form.split(","), strict=True))))
    suggestions: list[str] = []
    taken: set[Column] = set()
    for misfit, words in sorted(found, key=lambda entry: np.nan_to_num(entry[0])):
        if np.isnan(misfit) or not taken & words.keys():
            suggestions.append(",".join(words.get(column, "skip") for column in table.columns))
            taken |= set(list(words)[1:])
    return suggestions[:_MAX_SUGGESTIONS]


def _is_row_number(column: Column) -> bool:
    values = column.values.real
    return values.size > 3 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _axes(columns: list[Column]) -> list[Column]:
    """The possible frequency columns: those named so, or else unnamed ones. Rising is preferred."""
    axes = [c for c in columns if c.label.role == "frequency"]
    axes = axes or [c for c in columns if c.label.role is None and evidence.can_be_axis(c)]
    axes = [axis for axis in axes if not _is_row_number(axis)] or axes
    axes = [axis for axis in axes if axis.values[0].real < axis.values[-1].real] or axes
    axes = axes[:_MAX_TRIED]
    hertz = [a for a in axes if not any(np.allclose(a.values, 2 * np.pi * b.values) for b in axes)]
    return (hertz or axes)[:_MAX_SUGGESTIONS]


def _axis_word(axis: Column, table: ColumnSet) -> str:
    """The word for an axis in `columns`. `frequency` leaves the unit to the header or the user."""
    is_plain = axis.label.role is None or axis.label.customary_unit
    if axis.label.unit or not is_plain or units_in(table.remarks) - {"Hz"}:
        return "hz" if axis.label.unit == "Hz" else "frequency"
    return (axis.label.customary_unit or "hz").lower()


def _forms(axis: Column, first: Column, second: Column) -> Iterator[tuple[float, str]]:
    """The forms in which two columns can make a response, each with its `bode_misfit`."""
    rows = np.argsort(axis.values.real, kind="stable")
    rows = rows[np.isfinite((axis.values + first.values + second.values)[rows])]
    if rows.size < 2 or evidence.is_like_coherence(second):
        return
    values_1, values_2 = first.values.real[rows], second.values.real[rows]
    shown = {
        "magnitude": evidence.magnitude_unit_shown(values_1),
        "phase": evidence.phase_unit_shown(values_2),
    }
    sample = rows[np.unique(np.geomspace(1, rows.size, _POINTS_TRIED).astype(int)) - 1]
    for form in _FORMS:
        labels = [parse_label(word) for word in form.split(",")]
        parts = tuple(
            Column("", column.values[sample], label)
            for column, label in zip((first, second), labels, strict=True)
        )
        is_allowed = all(
            column.label.role in (None, label.role)
            and (column.label.unit or shown.get(str(label.role))) in (None, label.unit)
            for column, label in zip((first, second), labels, strict=True)
        )
        if form.startswith("db") and evidence.is_beyond_decibels(first):
            continue
        if is_allowed and (
            "deg" not in form or second.label.unit or np.ptp(values_2) > 2 * np.pi or rows.size < 3
        ):
            response = next(possible_responses(parts))
            yield evidence.bode_misfit(axis.values.real[sample], response), form


def reading_warnings(response: StoredResponse, *, from_options: bool) -> Iterator[str]:
    """Yield warnings about a reading whose units are known. `from_options` if options chose it."""
    axis = response.frequency
    if from_options and parse_label(axis.name).role == "time":
        yield f"'{axis.name}' is read as the frequency, but is named as a time. {HOW_TO_ESTIMATE}"
    for part in response.parts:
        role, values = part.label.role, evidence.finite(part)
        read_as = f"'{part.name}' is read as {role}"
        named = parse_label(part.name).role if from_options else None
        # A magnitude that the header names may well rise as the frequency does.
        if (from_options or role != "magnitude") and evidence.is_multiple(part, axis):
            yield f"{read_as}, but it is a multiple of the frequencies. {_ADVICE}"
        elif named in ("skip", "time", "frequency") and not part.is_complex:
            yield f"{read_as}, but its name says that it is no part of a response. {_ADVICE}"
        elif role in ("imag", "phase") and from_options and evidence.is_like_coherence(part):
            yield f"{read_as}, but it stays between 0 and 1 as a coherence does. {_ADVICE}"
        elif role == "phase" and values.size > 2:
            unit = evidence.phase_unit_shown(values)
            if unit not in (None, part.label.unit):
                yield (
                    f"{read_as} in {part.label.unit}, but its values, from {values.min():.4g} to "
                    f"{values.max():.4g}, look like {unit}. If so, add {spell('phase_unit', unit)}."
                )
    if from_options and len(response.parts) == 2:
        yield from _bode_warnings(axis, *response.parts)


def _bode_warnings(axis: Column, first: Column, second: Column) -> Iterator[str]:
    """Yield a warning with the likely cause, if phase and magnitude break Bode's relation."""
    hz, response = axis.values.real, next(possible_responses((first, second)))
    given_misfit = evidence.bode_misfit(hz, response)
    if not given_misfit > evidence.GOOD_FIT:
        return
    forms = list(_forms(axis, first.relabelled(Label()), second.relabelled(Label())))
    if first.label.role == "real":
        forms.append((evidence.bode_misfit(hz, 1j * response.conj()), "imag,real"))
    misfit, form = min(forms, default=(1, ""))
    is_poor = given_misfit > 2 * evidence.GOOD_FIT
    as_read = "As read, the phase does not go with the magnitude."
    if misfit < (evidence.GOOD_FIT / 2 if is_poor else given_misfit / 8):
        yield f"{as_read} It does with '{first.name}' and '{second.name}' as {form}. {_ADVICE}"
    elif is_poor and first.label.role == "magnitude" and evidence.is_like_coherence(first):
        rows = np.argsort(hz)
        rows = rows[np.isfinite(hz + response)[rows]]
        phase = np.unwrap(np.angle(response[rows]))
        # A low-pass may stay just below 1 too, but then its phase is nearly that of a delay.
        is_bent = rows.size > 2 and np.ptp(phase - Polynomial.fit(hz[rows], phase, 1)(hz[rows])) > 1
        if is_bent and np.median(evidence.finite(first)) > _USUAL_COHERENCE:
            yield f"{as_read} '{first.name}' stays between 0 and 1 as a coherence does. {_ADVICE}"
