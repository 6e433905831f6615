"""One response written twice, and several responses written as one."""

import numpy as np

from synth.arrays import Complexes, Indices
from synth.files.frf.contents import Candidate
from synth.files.frf.guards import MAX_RESPONSES
from synth.files.frf.units import in_hz, possible_responses

# What rounding to a tenth of a decibel and to whole degrees can make of the same value.
_ROUNDING = 0.02
_MOST_COMPARED = 32
_POINTS_COMPARED = 2000


def without_copies(candidates: list[Candidate]) -> list[Candidate]:
    """Keep one form of a response that stands as real and imaginary, and in decibels as well."""
    if not 1 < len(candidates) <= _MOST_COMPARED:
        return candidates
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=_awkwardness):
        if not any(_is_copy(candidate, other) for other in kept):
            kept.append(candidate)
    return [candidate for candidate in candidates if candidate in kept]


def sweeps(candidate: Candidate, captions: dict[int, str]) -> list[Candidate]:
    """The separate responses that lie one below another in the same columns."""
    frequency = candidate.frequency.values.real
    if starts := _captioned_restarts(frequency, captions):
        return [
            candidate.rows(slice(start, end), f"{candidate.name}, {captions.get(start) or 'top'}")
            for start, end in zip([0, *starts], [*starts, None], strict=True)
        ]
    visits = _visits(frequency)
    if len(visits) > 1:
        response = next(possible_responses(candidate.parts))
        if not all(_revisits_agree(frequency, response, visits[0], rows) for rows in visits[1:]):
            return [
                candidate.rows(rows, f"{candidate.name}, sweep {number}")
                for number, rows in enumerate(visits, 1)
            ]
    return [candidate]


def _awkwardness(candidate: Candidate) -> tuple[bool, int]:
    is_polar = candidate.parts[0].label.role == "magnitude"
    return is_polar, is_polar * sum(part.label.unit is None for part in candidate.parts)


def _is_copy(one: Candidate, other: Candidate) -> bool:
    size = one.frequency.values.size
    if size != other.frequency.values.size:
        return False
    sample = slice(None, None, 1 + size // _POINTS_COMPARED)
    one, other = one.rows(sample, ""), other.rows(sample, "")
    if not np.allclose(in_hz(one.frequency), in_hz(other.frequency), 1e-3, 0, equal_nan=True):
        return False
    forms = [[(part.label.role, part.label.unit) for part in c.parts] for c in (one, other)]
    # In the same form there is no rounding to forgive: two channels may well be much alike.
    tolerance = 0 if forms[0] == forms[1] else _ROUNDING
    return any(
        _agree(first, second, tolerance)
        for first in possible_responses(one.parts)
        for second in possible_responses(other.parts)
    )


def _agree(one: Complexes, other: Complexes, tolerance: float) -> bool:
    known = np.isfinite(one) & np.isfinite(other)
    differs = abs(one - other) > tolerance * abs(one)
    return bool(known.any() and differs[known].mean() <= (0.01 if tolerance else 0))


def _captioned_restarts(frequency: np.ndarray, captions: dict[int, str]) -> list[int]:
    """The rows under a line of text at which the sweep turns back, unless it does so all over."""
    if not captions.keys() - {0}:
        return []
    rows = np.flatnonzero(np.isfinite(frequency))
    steps = np.sign(np.diff(frequency[rows]))
    turns = np.flatnonzero(steps == (-1 if steps.sum() >= 0 else 1))
    captioned = np.array(sorted(captions))
    first_caption = np.searchsorted(captioned, rows[turns], side="right")
    has_caption = np.searchsorted(captioned, rows[turns + 1], side="right") > first_caption
    if np.sum(~has_caption) > rows.size / 10:
        return []
    return captioned[first_caption[has_caption]][: MAX_RESPONSES + 1].tolist()


def _visits(frequency: np.ndarray) -> list[Indices]:
    """The rows of the first, second, ... visit to each frequency, if most are visited again."""
    order = np.argsort(frequency, kind="stable")[: np.sum(~np.isnan(frequency))]
    _, firsts, counts = np.unique(frequency[order], return_index=True, return_counts=True)
    if counts.size < 2 or np.median(counts) < 2 or counts.max() > MAX_RESPONSES:
        return []
    return [order[firsts[counts > visit] + visit] for visit in range(int(np.median(counts)))]


def _revisits_agree(
    frequency: np.ndarray, response: Complexes, first: Indices, again: Indices
) -> bool:
    earlier = first[np.searchsorted(frequency[first], frequency[again])]
    return _agree(response[earlier], response[again], _ROUNDING)
