"""What the numbers in a column show, whatever its name says."""

import numpy as np

from synth.arrays import Complexes, Floats
from synth.files.readers.contents import Column
from synth.linear.rational import minimum_phase

_TWO_PI_ROUNDED_UP = 6.3
#: Of generated plants, noisy and delayed, four in five have a `bode_misfit` below this.
GOOD_FIT = 0.25
_MIN_POINTS = 6
_MIN_LOG_SPAN = 0.05
_NODES = 200
_COLUMNS_LISTED = 12
_MOST_DECIBELS = 400
_LONG_COLUMN, _MOST_LEVELS = 50, 3
# In radians. With it, a reading in which nothing varies does not count as a good fit.
_ERROR_FLOOR = 0.03
# A logger's steps in time differ by this share of a step, and this share of them by more.
_JITTER, _IRREGULAR_SHARE = 0.25, 0.1


def finite(column: Column) -> Floats:
    values = column.values.real
    return values[np.isfinite(values)]


def can_be_axis(column: Column) -> bool:
    """Whether a column is mostly positive and monotonic, apart from jumps to a new sweep."""
    values = finite(column)
    steps = np.sign(np.diff(values))
    is_monotonic = abs(steps.sum()) > 0.7 * np.count_nonzero(steps)
    return bool(is_monotonic and not column.is_complex and np.mean(values >= 0) >= 0.45)


def mostly_rises(column: Column) -> bool:
    """Whether a column rises as a time does. It may repeat a value, or jump back now and then."""
    steps = np.diff(finite(column))
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    if not rises or falls > max(1, _IRREGULAR_SHARE * rises) or falls > rises:
        return False
    # A move rests at its ends. A time that is written with too few digits stands still evenly.
    pauses = np.diff(np.flatnonzero(steps), prepend=-1, append=steps.size)
    return bool(pauses.max() <= np.median(pauses) + 1 and (rises > 2 or rises >= steps.size / 2))


def rises_evenly(column: Column) -> bool:
    """Whether a column always rises, nearly always by the same step."""
    steps = np.diff(finite(column))
    if steps.size < 2 or steps.min() <= 0 or column.is_complex:
        return False
    is_irregular = abs(steps / np.median(steps) - 1) > _JITTER
    return bool(is_irregular.mean() <= _IRREGULAR_SHARE)


def counts_samples(column: Column) -> bool:
    """Whether a column holds whole numbers that rise by 1, apart from a few missing ones."""
    values = finite(column)
    steps = np.diff(values)
    if not steps.size or np.any(values % 1) or steps.min() < 1:
        return False
    return bool(np.mean(steps > 1) <= _IRREGULAR_SHARE)


def preview(column: Column) -> str:
    """The first three values and the last, as text."""
    values = column.values if column.is_complex else column.values.real
    shown = [f"{value:.5g}" for value in (*values[:3], *values[3:][-1:])]
    if values.size > 4:
        shown.insert(3, "...")
    return ", ".join(shown)


def listing(columns: list[Column]) -> list[str]:
    """A line for each of the first columns, with its name and a few of its values."""
    lines = [f"  '{column.name}': {preview(column)}" for column in columns[:_COLUMNS_LISTED]]
    more = len(columns) - _COLUMNS_LISTED
    return [*lines, f"  and {more} more"] if more > 0 else lines


def is_multiple(column: Column, axis: Column) -> bool:
    """Whether a column is a constant multiple of the axis, as the axis in another unit is."""
    ratio = column.values.real / axis.values.real
    ratio = ratio[np.isfinite(ratio)]
    return bool(
        ratio.size > 2 and not column.is_complex and np.allclose(ratio, abs(ratio[0]) or 1, 1e-4, 0)
    )


def is_constant(column: Column) -> bool:
    return np.unique(finite(column)).size < 2


def is_like_coherence(column: Column) -> bool:
    values = finite(column)
    is_within = values.size > 2 and 0 <= values.min() <= values.max() <= 1
    return bool(is_within and np.quantile(values, 0.75) > 0.5)


def is_beyond_decibels(column: Column) -> bool:
    """Whether many values, as decibels, are far from the gain of any plant in any units."""
    return bool(np.mean(abs(finite(column)) > _MOST_DECIBELS) > 0.25)


def is_switched(column: Column) -> bool:
    """Whether a long column has only a few levels, as the drive of a step test has."""
    values = finite(column)
    return values.size >= _LONG_COLUMN and np.unique(values).size <= _MOST_LEVELS


def magnitude_unit_shown(magnitude: Floats) -> str | None:
    """The only unit that magnitudes, in order of frequency, can have."""
    if magnitude.min() < 0:
        return "dB"
    # In decibels, no plant stays within a tenth of 0, passes 400, or settles just above 0.
    top_end = magnitude[-max(3, magnitude.size // 10) :]
    if not 0.1 < magnitude.max() < _MOST_DECIBELS or top_end.max() < magnitude.max() / 500:
        return "linear"
    return None


def phase_unit_shown(phase: Floats) -> str | None:
    """The only unit that phases, in order of frequency, can have."""
    # Radians, wrapped or not, never step by more than a turn.
    if np.abs(np.diff(phase)).max() > _TWO_PI_ROUNDED_UP and np.ptp(phase) > 45:
        return "deg"
    # A measurement whose phase stays within six degrees of zero shows no dynamics.
    if np.abs(phase).max() < _TWO_PI_ROUNDED_UP and np.ptp(phase) > 1:
        return "rad"
    return None


def bode_misfit(frequency: Floats, response: Complexes) -> float:
    """How far the phase is from what the magnitude implies by Bode's relation, delay removed.

    It is relative to how much the two vary: near 0 for a plant, near 1 for unrelated columns,
    and NaN for too few points.
    """
    logarithm = np.log(response)
    usable = np.isfinite(logarithm) & np.isfinite(frequency) & (frequency > 0)
    log_f, rows = np.unique(np.log(frequency[usable]), return_index=True)
    if frequency.size < _MIN_POINTS:
        return np.nan
    if rows.size < _MIN_POINTS or np.ptp(log_f) < _MIN_LOG_SPAN:
        return 1.0
    logarithm = logarithm[usable][rows]
    nodes = np.linspace(log_f[0], log_f[-1], _NODES)
    level, phase = (np.interp(nodes, log_f, y) for y in (logarithm.real, np.unwrap(logarithm.imag)))
    end = _NODES // 10
    slopes = [np.polyfit(nodes[part], level[part], 1)[0] for part in (np.s_[:end], np.s_[-end:])]
    implied = minimum_phase(nodes, level, (slopes[0], float(np.clip(slopes[1], -4, 2))))
    best = 1.0
    # Noise, or modes that the grid misses, may spoil the top of the range.
    for count in (_NODES, _NODES * 3 // 4, _NODES // 2):
        f, excess = np.exp(nodes[:count] - nodes[count - 1]), (phase - implied)[:count]
        delay_phase = min(0.0, np.polyfit(f, excess, 1)[0]) * f
        residual = excess - delay_phase
        residual -= np.pi * np.round(np.median(residual) / np.pi)  # The sign of a plant is free.
        variation = min(np.std(implied[:count]), np.std(phase[:count] - delay_phase))
        # A mass has a constant phase, and is recognised by its slope.
        variation += abs(np.mean(implied[:count])) / 10
        best = min(best, (np.mean(abs(residual)) + _ERROR_FLOOR) / variation * _NODES / count)
    return float(best)
