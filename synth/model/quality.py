"""Faults of a measurement that no mending cures: a grid too coarse, and noise."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.arrays import Complexes, Floats
from synth.model.measured import Measured, nonzero_points

# A mode turns the phase this far over two steps once a step is as wide as its half-power band.
_UNRESOLVED_TURN = np.radians(120)
_CALM_STEP = np.radians(20)
_NEIGHBOURS = 5
# Noise a sixth of the signal's size gives second differences of the log-response about this big.
_ROUGH = 0.2
_ROUGH_SHARE = 0.3
_FEWEST_NOISY_POINTS = 20
_PEAKS_NAMED = 5


def data_warnings(measured: Measured) -> list[str]:
    """What makes a measurement less trustworthy than its points suggest, in plain words."""
    points = nonzero_points(measured)
    return [*_unresolved_resonances(*points), *_noise_floors(*points)]


def _unresolved_resonances(frequency_hz: Floats, response: Complexes) -> list[str]:
    """Peaks across which the phase flips between neighbouring points, amid calm data."""
    magnitude, phase = abs(response), np.unwrap(np.angle(response))
    if magnitude.size <= 2 * _NEIGHBOURS:
        return []
    is_peak = (magnitude[1:-1] > magnitude[:-2]) & (magnitude[1:-1] >= magnitude[2:])
    flips = np.cos(phase[2:] - phase[:-2]) < np.cos(_UNRESOLVED_TURN)
    peaks = 1 + np.flatnonzero(is_peak & flips)
    steps = np.pad(abs(np.diff(phase)), _NEIGHBOURS, mode="reflect")
    steps_around = sliding_window_view(steps, 2 * _NEIGHBOURS)[peaks]
    levels = np.pad(magnitude, _NEIGHBOURS, mode="reflect")
    levels_around = sliding_window_view(levels, 2 * _NEIGHBOURS + 1)[peaks]
    calm = np.median(steps_around, axis=1) < _CALM_STEP
    prominent = magnitude[peaks] > np.sqrt(2) * np.median(levels_around, axis=1)
    hz = frequency_hz[peaks[calm & prominent]]
    if not hz.size:
        return []
    places = ", ".join(f"{peak:.4g}" for peak in hz[:_PEAKS_NAMED]) + " Hz"
    if hz.size > _PEAKS_NAMED:
        places += f" and {hz.size - _PEAKS_NAMED} more"
    return [
        f"The frequency grid does not resolve the resonance{'s' * (hz.size > 1)} near {places}: "
        "the true peak may be higher than the data show. Measure with finer steps there."
    ]


def _noise_floors(frequency_hz: Floats, response: Complexes) -> list[str]:
    """The ends of the data at which both magnitude and phase jump about from point to point."""
    hz = frequency_hz[1:-1]
    if hz.size < _FEWEST_NOISY_POINTS:
        return []
    magnitude_bend = np.diff(np.log(abs(response)), 2)
    # Modes that the grid misses turn the phase by whole half turns, and noise by any angle.
    phase_bend = np.sin(np.diff(np.angle(response), 2))
    low = _noisy_start(magnitude_bend, phase_bend)
    high = _noisy_start(magnitude_bend[::-1], phase_bend[::-1])
    if low + high >= hz.size and min(low, high) < 0.9 * hz.size:
        # Where most points are noise, the stretch from the clean end runs on through them.
        low, high = (low, 0) if low < high else (0, high)
    if low + high >= hz.size:
        return [
            "The data look like noise throughout. Check how the file is read, or measure again "
            "with more averages or finer steps."
        ]
    warnings = []
    if low:
        warnings.append(_advise_cut("below", "min", hz[low]))
    if high:
        warnings.append(_advise_cut("above", "max", hz[-high - 1]))
    return warnings


def _noisy_start(magnitude_bend: Floats, phase_bend: Floats) -> int:
    """The length of the leading stretch that is noise, or 0."""
    rough = (abs(magnitude_bend) > _ROUGH) & (abs(phase_bend) > _ROUGH)
    length = int(np.argmax(np.cumsum(rough - _ROUGH_SHARE))) + 1
    if rough[:length].sum() < max(_FEWEST_NOISY_POINTS, _ROUGH_SHARE * length):
        return 0
    # A cluster of modes is rough too, but it has smooth points between them and zigzags less.
    smooth = np.mean(abs(phase_bend[:length]) < _ROUGH / 4)
    zigzag = np.mean(np.diff(np.sign(magnitude_bend[:length])) != 0)
    return length if smooth < 0.2 and zigzag > 0.55 else 0


def _advise_cut(side: str, bound: str, hz: float) -> str:
    cut = np.format_float_positional(hz, precision=3, fractional=False, trim="-")
    return (
        f"The data look like noise {side} {cut} Hz. To leave that part out, add "
        f"{bound}_frequency = {cut} (on the command line, --{bound}-frequency {cut})."
    )
