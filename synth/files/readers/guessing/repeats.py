"""Removing responses that a file holds twice, and splitting columns that hold several sweeps."""

from itertools import pairwise

import numpy as np

from synth.arrays import Complexes, Floats, Indices
from synth.files.readers.contents import StoredResponse
from synth.files.readers.guards import MAX_RESPONSES
from synth.files.readers.guessing.units import is_same_axis, possible_responses

# The relative difference that rounding to 0.1 dB and to whole degrees can cause.
_ROUNDING = 0.02
_LARGE_DIFFERENCE = 0.1
_MIN_SHARED_POINTS = 5
_MAX_CANDIDATES = 32
_POINTS_COMPARED = 2000


def without_copies(candidates: list[StoredResponse]) -> list[StoredResponse]:
    """Keep one copy of a response that is given twice, as in real and imaginary parts and in dB."""
    if not 1 < len(candidates) <= _MAX_CANDIDATES:
        return candidates
    kept: list[StoredResponse] = []
    for candidate in sorted(candidates, key=_form_rank):
        if not any(_is_copy(candidate, earlier) for earlier in kept):
            kept.append(candidate)
    return [candidate for candidate in candidates if candidate in kept]


def sweeps(candidate: StoredResponse, captions: dict[int, str]) -> list[StoredResponse]:
    """The separate responses that lie one below another in the same columns."""
    frequency = candidate.frequency.values.real
    if starts := _restarts(candidate, captions):
        bounds = zip([0, *starts], [*starts, None], strict=True)
        return [
            candidate.rows(
                slice(start, end), f"{candidate.name}, {captions.get(start) or f'sweep {n}'}"
            )
            for n, (start, end) in enumerate(bounds, 1)
        ]
    repeats = _rows_by_repeat(frequency)
    if len(repeats) > 1:
        response = next(possible_responses(candidate.parts))
        if not all(_repeats_agree(frequency, response, repeats[0], rows) for rows in repeats[1:]):
            return [
                candidate.rows(rows, f"{candidate.name}, sweep {number}")
                for number, rows in enumerate(repeats, 1)
            ]
    return [candidate]


def _form_rank(candidate: StoredResponse) -> tuple[bool, int]:
    """A sort key that puts magnitude and phase last, ordered by how many units they lack."""
    is_polar = candidate.parts[0].label.role == "magnitude"
    return is_polar, sum(part.label.unit is None for part in candidate.parts) if is_polar else 0


def _is_copy(first: StoredResponse, second: StoredResponse) -> bool:
    size = first.frequency.values.size
    if size != second.frequency.values.size:
        return False
    sample = slice(None, None, 1 + size // _POINTS_COMPARED)
    shares_a_column = bool(set(first.parts) & set(second.parts))
    first, second = first.rows(sample, ""), second.rows(sample, "")
    if not is_same_axis(first.frequency, second.frequency):
        return False
    forms = [[(part.label.role, part.label.unit) for part in c.parts] for c in (first, second)]
    # Two channels in the same form may be very similar, and a true copy would be rounded alike.
    tolerance = 0 if forms[0] == forms[1] and not shares_a_column else _ROUNDING
    return any(
        _agree(first_values, second_values, tolerance)
        for first_values in possible_responses(first.parts)
        for second_values in possible_responses(second.parts)
    )


def _agree(first: Complexes, second: Complexes, tolerance: float) -> bool:
    known = np.isfinite(first) & np.isfinite(second)
    differs = abs(first - second) > tolerance * abs(first)
    return bool(known.any() and differs[known].mean() <= (0.01 if tolerance else 0))


def _restarts(candidate: StoredResponse, captions: dict[int, str]) -> list[int]:
    """The rows at which the frequency jumps back, under a line of text or to other values."""
    frequency = candidate.frequency.values.real
    rows = np.flatnonzero(np.isfinite(frequency))
    steps = np.sign(np.diff(frequency[rows]))
    turns = np.flatnonzero(steps == (-1 if steps.sum() >= 0 else 1))
    captioned = np.array(sorted(captions), int)
    first_caption = np.searchsorted(captioned, rows[turns], side="right")
    has_caption = np.searchsorted(captioned, rows[turns + 1], side="right") > first_caption
    if not turns.size or np.sum(~has_caption) > rows.size / 10:
        return []  # The rows are in order, or in none at all.
    if has_caption.any():
        return captioned[first_caption[has_caption]][: MAX_RESPONSES + 1].tolist()
    response = next(possible_responses(candidate.parts))
    runs = np.split(rows, turns[:MAX_RESPONSES] + 1)
    if any(_runs_differ(frequency, response, *pair) for pair in pairwise(runs)):
        return [int(run[0]) for run in runs[1:]]
    return []


def _runs_differ(frequency: Floats, response: Complexes, first: Indices, second: Indices) -> bool:
    """Whether two runs, each on its own grid, are far apart over the range that they share."""
    low = max(frequency[first].min(), frequency[second].min())
    high = min(frequency[first].max(), frequency[second].max())
    inside = [run[(frequency[run] >= low) & (frequency[run] <= high)] for run in (first, second)]
    coarse, fine = sorted(inside, key=len)
    if coarse.size < _MIN_SHARED_POINTS:
        return False
    fine = fine[np.argsort(frequency[fine])]
    expected = np.interp(frequency[coarse], frequency[fine], response[fine])
    return bool(np.mean(abs(response[coarse] - expected) > _LARGE_DIFFERENCE * abs(expected)) > 0.5)


def _rows_by_repeat(frequency: Floats) -> list[Indices]:
    """The rows of the first, second, ... occurrence of each frequency, if most are repeated."""
    order = np.argsort(frequency, kind="stable")[: np.sum(~np.isnan(frequency))]
    _, firsts, counts = np.unique(frequency[order], return_index=True, return_counts=True)
    if counts.size < 2 or np.median(counts) < 2 or counts.max() > MAX_RESPONSES:
        return []
    return [order[firsts[counts > repeat] + repeat] for repeat in range(int(np.median(counts)))]


def _repeats_agree(frequency: Floats, response: Complexes, first: Indices, again: Indices) -> bool:
    earlier = first[np.searchsorted(frequency[first], frequency[again])]
    return _agree(response[earlier], response[again], _ROUNDING)
