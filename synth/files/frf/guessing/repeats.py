"""One response written twice, and several responses written as one."""

from itertools import pairwise

import numpy as np

from synth.arrays import Complexes, Floats, Indices
from synth.files.frf.contents import StoredResponse
from synth.files.frf.guards import MAX_RESPONSES
from synth.files.frf.guessing.units import in_hz, possible_responses

# What rounding to a tenth of a decibel and to whole degrees can make of the same value.
_ROUNDING = 0.02
_FAR_APART = 0.1
_FEWEST_COMPARED = 5
_MOST_COMPARED = 32
_POINTS_COMPARED = 2000


def without_copies(candidates: list[StoredResponse]) -> list[StoredResponse]:
    """Keep one form of a response that stands as real and imaginary, and in decibels as well."""
    if not 1 < len(candidates) <= _MOST_COMPARED:
        return candidates
    kept: list[StoredResponse] = []
    for candidate in sorted(candidates, key=_awkwardness):
        if not any(_is_copy(candidate, other) for other in kept):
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
    visits = _visits(frequency)
    if len(visits) > 1:
        response = next(possible_responses(candidate.parts))
        if not all(_revisits_agree(frequency, response, visits[0], rows) for rows in visits[1:]):
            return [
                candidate.rows(rows, f"{candidate.name}, sweep {number}")
                for number, rows in enumerate(visits, 1)
            ]
    return [candidate]


def _awkwardness(candidate: StoredResponse) -> tuple[bool, int]:
    is_polar = candidate.parts[0].label.role == "magnitude"
    return is_polar, is_polar * sum(part.label.unit is None for part in candidate.parts)


def _is_copy(one: StoredResponse, other: StoredResponse) -> bool:
    size = one.frequency.values.size
    if size != other.frequency.values.size:
        return False
    sample = slice(None, None, 1 + size // _POINTS_COMPARED)
    shares_a_column = bool(set(one.parts) & set(other.parts))
    one, other = one.rows(sample, ""), other.rows(sample, "")
    if not np.allclose(in_hz(one.frequency), in_hz(other.frequency), 1e-3, 0, equal_nan=True):
        return False
    forms = [[(part.label.role, part.label.unit) for part in c.parts] for c in (one, other)]
    # Two channels in the same form may well be much alike, and have no rounding to forgive.
    tolerance = 0 if forms[0] == forms[1] and not shares_a_column else _ROUNDING
    return any(
        _agree(first, second, tolerance)
        for first in possible_responses(one.parts)
        for second in possible_responses(other.parts)
    )


def _agree(one: Complexes, other: Complexes, tolerance: float) -> bool:
    known = np.isfinite(one) & np.isfinite(other)
    differs = abs(one - other) > tolerance * abs(one)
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


def _runs_differ(frequency: Floats, response: Complexes, one: Indices, other: Indices) -> bool:
    """Whether two runs, each on its own grid, are far apart over the range that they share."""
    low = max(frequency[one].min(), frequency[other].min())
    high = min(frequency[one].max(), frequency[other].max())
    inside = [run[(frequency[run] >= low) & (frequency[run] <= high)] for run in (one, other)]
    coarse, fine = sorted(inside, key=len)
    if coarse.size < _FEWEST_COMPARED:
        return False
    fine = fine[np.argsort(frequency[fine])]
    expected = np.interp(frequency[coarse], frequency[fine], response[fine])
    return bool(np.mean(abs(response[coarse] - expected) > _FAR_APART * abs(expected)) > 0.5)


def _visits(frequency: Floats) -> list[Indices]:
    """The rows of the first, second, ... visit to each frequency, if most are visited again."""
    order = np.argsort(frequency, kind="stable")[: np.sum(~np.isnan(frequency))]
    _, firsts, counts = np.unique(frequency[order], return_index=True, return_counts=True)
    if counts.size < 2 or np.median(counts) < 2 or counts.max() > MAX_RESPONSES:
        return []
    return [order[firsts[counts > visit] + visit] for visit in range(int(np.median(counts)))]


def _revisits_agree(frequency: Floats, response: Complexes, first: Indices, again: Indices) -> bool:
    earlier = first[np.searchsorted(frequency[first], frequency[again])]
    return _agree(response[earlier], response[again], _ROUNDING)
