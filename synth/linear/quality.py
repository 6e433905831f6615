"""Faults of a measurement that cannot be repaired: a grid too coarse, noise, and outliers."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.arrays import Complexes, Flags, Floats
from synth.linear.measured import Measured, nonzero_points
from synth.remarks import Level, Remark, quoted, warning
from synth.wording import Kind

# A mode turns the phase this far over two steps once a step is as wide as its half-power band.
_UNRESOLVED_TURN = np.radians(120)
_SMOOTH_STEP = np.radians(20)
_NEIGHBOURS = 5
# Noise a sixth of the signal's size gives second differences of the log-response about this big.
_MIN_SIGNAL_TO_NOISE, _ROUGH = 6, 0.2
_ROUGH_SHARE = 0.3
_MIN_NOISY_POINTS = 20
_PEAKS_LISTED = 5
# Noise is smooth over so few points by chance, but not over an octave, nor over many.
_FEW_POINTS, _MANY_POINTS = 8, 40
# The step to an end point may exceed the steps beside it by this much.
_JUMP_DB = 30
CONFIDENCE = 0.99
"""The chance that the noise at a point stays within the uncertainty from its coherence."""
ASSUMED_AVERAGES = 10
"""The number of averages behind a coherence that comes without an uncertainty."""


def data_remarks(measured: Measured) -> list[Remark]:
    """The warnings that came with a measurement, and those found from its points."""
    # A measurement from `read_frf` has them all already.
    new = (fault for fault in _faults(measured) if fault.text not in measured.warnings)
    return [*quoted(dict.fromkeys(measured.warnings), Level.WARNING), *new]


def data_warnings(measured: Measured) -> list[str]:
    """The sentences of `data_remarks`."""
    return [remark.text for remark in data_remarks(measured)]


def _faults(measured: Measured) -> Iterator[Remark]:
    hz, response = nonzero_points(measured)
    clean = clean_points(hz, response)
    if (peaks_hz := _unresolved_resonances(hz[clean], response[clean])).size:
        listed = ", ".join(f"{peak:.4g}" for peak in peaks_hz[:_PEAKS_LISTED]) + " Hz"
        if peaks_hz.size > _PEAKS_LISTED:
            listed += f" and {peaks_hz.size - _PEAKS_LISTED} more"
        resonances = "resonances" if peaks_hz.size > 1 else "resonance"
        yield warning(Kind.UNRESOLVED_RESONANCE, resonances=resonances, listed=listed)
    if clean.start == clean.stop:
        yield warning(Kind.ALL_NOISE)
        return
    if hz.size > 2 and np.ptp(abs(response)) <= 1e-9 * abs(response[0]):
        yield warning(Kind.CONSTANT_MAGNITUDE)
    if clean.start > 0:
        cut = _rounded(hz[clean.start], toward=1.01 * hz[clean.start])
        yield warning(Kind.NOISY_END, side="below", end="min", hz=cut)
    else:
        yield from _outlier_warning(hz, response, "first", "min")
    if clean.stop < hz.size:
        cut = _rounded(hz[clean.stop - 1], toward=0.99 * hz[clean.stop - 1])
        yield warning(Kind.NOISY_END, side="above", end="max", hz=cut)
    else:
        yield from _outlier_warning(hz[::-1], response[::-1], "last", "max")


def uncertainty(measured: Measured, hz: Floats) -> Floats:
    """The relative error that the data may have at `hz`: 1 at their ends, beyond, and in noise.

    Elsewhere it is the uncertainty that they state, or else that of their coherence. The scatter of
    the points counts if it is more, since it shows distortion that repeats in every average.
    """
    errors, stated = _scatter(measured), measured.uncertainty
    if stated is None and measured.coherence is not None:
        stated = uncertainty_from(measured.coherence, ASSUMED_AVERAGES)
    if stated is not None:
        errors = np.clip(stated, errors, 1)
    errors[[0, -1]] = 1
    return np.interp(hz, measured.frequency_hz, errors)


def uncertainty_from(coherence: Floats, averages: float) -> Floats:
    """The bound on |ΔH/H| that noise keeps with `CONFIDENCE`, after so many averages.

    Its square is (1 − γ²)/γ² · F/(n − 1), where F is the quantile of Fisher's distribution with 2
    and 2n − 2 degrees of freedom. That has the closed form below.
    """
    factor = (1 - CONFIDENCE) ** (-1 / (averages - 1)) - 1
    return np.sqrt(factor * (1 - coherence) / np.maximum(coherence, 1e-12))


def _scatter(measured: Measured) -> Floats:
    """The relative scatter of each point's neighbours about a smooth curve, and 1 in noise.

    That includes what a coarse grid misses of a resonance.
    """
    points_hz, response = nonzero_points(measured)
    scatter, clean = np.ones(points_hz.size), clean_points(points_hz, response)
    if clean.stop - clean.start > 2 * _NEIGHBOURS:
        logarithm = np.log(abs(response[clean])) + 1j * np.unwrap(np.angle(response[clean]))
        # A fourth difference leaves little of a smooth curve, and √70 times the noise.
        power = np.pad(abs(np.diff(logarithm, 4)) ** 2 / 70, _NEIGHBOURS + 2, mode="reflect")
        local = sliding_window_view(power, 2 * _NEIGHBOURS + 1).mean(axis=1)
        scatter[clean] = np.minimum(np.sqrt(local), 1)
    return np.interp(measured.frequency_hz, points_hz, scatter)


def clean_points(frequency_hz: Floats, response: Complexes) -> slice:
    """The points left, if any, after cutting the ends where both magnitude and phase are noisy.

    The search starts from the smooth stretch that spans the most decades, not the most points:
    on a linear grid nearly all points may lie above the useful band.
    """
    size = frequency_hz.size
    if size - 2 < _MIN_NOISY_POINTS:
        return slice(0, size)
    magnitude_bend = np.diff(np.log(abs(response)), 2)
    # Modes that the grid misses turn the phase by whole half turns, and noise by any angle.
    phase_bend = np.sin(np.diff(np.angle(response), 2))
    widths = np.gradient(np.log(frequency_hz))[1:-1]
    # The first few points of a linear grid span a decade, but are too few to judge it by.
    widths = np.minimum(widths, np.sort(widths)[-_FEW_POINTS])
    scores = np.cumsum([0, *(widths * (_ROUGH_SHARE - _is_rough(magnitude_bend, phase_bend)))])
    stop = int(np.argmax(scores - np.minimum.accumulate(scores)))
    start = int(np.argmin(scores[: stop + 1]))
    is_octave = frequency_hz[stop] >= 2 * frequency_hz[start]
    if stop - start < (_FEW_POINTS if is_octave else _MANY_POINTS):
        start, stop = size, 0
    low = _leading_noise_length(magnitude_bend[:start], phase_bend[:start])
    high = _leading_noise_length(magnitude_bend[stop:][::-1], phase_bend[stop:][::-1])
    if low + high >= size - 2:
        return slice(0, _count_above_noise(abs(response)))
    return slice(low + 1 if low else 0, size - (high + 1 if high else 0))


def _unresolved_resonances(frequency_hz: Floats, response: Complexes) -> Floats:
    """The peaks across which the phase flips between neighbouring points, in smooth data."""
    magnitude, phase = abs(response), np.unwrap(np.angle(response))
    if magnitude.size <= 2 * _NEIGHBOURS:
        return np.empty(0)
    is_peak = (magnitude[1:-1] > magnitude[:-2]) & (magnitude[1:-1] >= magnitude[2:])
    flips = np.cos(phase[2:] - phase[:-2]) < np.cos(_UNRESOLVED_TURN)
    peaks = 1 + np.flatnonzero(is_peak & flips)
    steps = np.pad(abs(np.diff(phase)), _NEIGHBOURS, mode="reflect")
    steps_around = sliding_window_view(steps, 2 * _NEIGHBOURS)[peaks]
    levels = np.pad(magnitude, _NEIGHBOURS, mode="reflect")
    levels_around = sliding_window_view(levels, 2 * _NEIGHBOURS + 1)[peaks]
    smooth = np.median(steps_around, axis=1) < _SMOOTH_STEP
    prominent = magnitude[peaks] > np.sqrt(2) * np.median(levels_around, axis=1)
    return frequency_hz[peaks[smooth & prominent]]


def _count_above_noise(magnitude: Floats) -> int:
    """The number of leading points far above the rest, if they are too few to look smooth."""
    is_clear = magnitude > _MIN_SIGNAL_TO_NOISE * np.median(magnitude)
    count = int(np.argmin(is_clear[:-1] | is_clear[1:]))  # One may lie in an antiresonance.
    return count if _FEW_POINTS / 2 <= count < _MANY_POINTS else 0


def _is_rough(magnitude_bend: Floats, phase_bend: Floats) -> Flags:
    return (abs(magnitude_bend) > _ROUGH) & (abs(phase_bend) > _ROUGH)


def _leading_noise_length(magnitude_bend: Floats, phase_bend: Floats) -> int:
    """The length of the leading stretch that is noise, or 0."""
    rough = _is_rough(magnitude_bend, phase_bend)
    if not rough.any():
        return 0
    length = int(np.argmax(np.cumsum(rough - _ROUGH_SHARE))) + 1
    if length > 0.9 * rough.size:
        length = rough.size  # What little is left would be found again after the cut.
    if rough[:length].sum() < max(_MIN_NOISY_POINTS, _ROUGH_SHARE * length):
        return 0
    # A cluster of modes is rough too, but it has smooth points between them and zigzags less.
    smooth = np.mean(abs(phase_bend[:length]) < _ROUGH / 4)
    zigzag = np.mean(np.diff(np.sign(magnitude_bend[:length])) != 0)
    return length if smooth < 0.2 and zigzag > 0.55 else 0


def _outlier_warning(
    frequency_hz: Floats, response: Complexes, which: str, end: str
) -> Iterator[Remark]:
    """A warning if the first point is far off those after it, as a summary or a filler row is."""
    hz = frequency_hz[: _NEIGHBOURS + 1]
    widths = abs(np.diff(np.log(hz)))
    steps = abs(np.diff(20 * np.log10(abs(response[: hz.size]))))
    # Wide steps may be steep, but not much steeper than those beside them.
    if hz.size < 4 or steps[0] < _JUMP_DB + steps[1:].max() * max(1, widths[0] / widths[1:].max()):
        return
    cut = _rounded(hz[1], toward=np.sqrt(hz[0] * hz[1]))
    yield warning(Kind.STRAY_POINT, which=which, point_hz=hz[0], step_db=steps[0], end=end, hz=cut)


def _rounded(hz: float, *, toward: float) -> str:
    """`hz` rounded to the fewest digits, at least three, with which it does not pass `toward`."""
    rounding = ROUND_CEILING if toward > hz else ROUND_FLOOR
    cuts = (Context(digits, rounding).create_decimal(str(hz)) for digits in range(3, 20))
    cut = next(cut for cut in cuts if abs(float(cut) - hz) <= abs(toward - hz))
    return f"{cut.normalize():f}"
