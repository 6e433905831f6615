"""Faults of a measurement that no mending cures: a grid too coarse, and noise."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.arrays import Flags
from synth.model.measured import Measured

# A mode turns the phase this far over two steps once a step is as wide as its half-power band.
_UNRESOLVED_TURN = np.radians(120)
_CALM_STEP = np.radians(20)
_NEIGHBOURS = 5
# A second difference of the log-response that noise a fifth of the signal's size typically gives.
_ROUGH = 0.25
_FEWEST_NOISY_POINTS = 12
_PEAKS_NAMED = 5


def data_warnings(measured: Measured) -> list[str]:
    """What makes a measurement less trustworthy than its points suggest, in plain words."""
    return [*_unresolved_resonances(measured), *_noise_floors(measured)]


def _unresolved_resonances(measured: Measured) -> list[str]:
    """Peaks across which the phase flips between neighbouring points, amid calm data."""
    magnitude, phase = abs(measured.response), np.unwrap(np.angle(measured.response))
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
    hz = measured.frequency_hz[peaks[calm & prominent]]
    if not hz.size:
        return []
    places = ", ".join(f"{peak:.4g}" for peak in hz[:_PEAKS_NAMED]) + " Hz"
    if hz.size > _PEAKS_NAMED:
        places += f" and {hz.size - _PEAKS_NAMED} more"
    return [
        f"The frequency grid does not resolve the resonance{'s' * (hz.size > 1)} near {places}: "
        "the true peak may be higher than the data show. Measure with finer steps there."
    ]


def _noise_floors(measured: Measured) -> list[str]:
    """The ends of the data at which both magnitude and phase jump about from point to point."""
    hz = measured.frequency_hz[1:-1]
    magnitude_bend = np.diff(np.log(abs(measured.response)), 2)
    phase_bend = np.diff(np.angle(measured.response), 2)
    # Modes that the grid misses turn the phase by whole half turns, and noise by any angle.
    rough = (abs(magnitude_bend) > _ROUGH) & (abs(np.sin(phase_bend)) > _ROUGH)
    low, high = _noisy_start(rough), _noisy_start(rough[::-1])
    if low + high >= hz.size > 0:
        return [
            "The data look like noise throughout. Check how the file is read, or measure again."
        ]
    warnings = []
    if low:
        warnings.append(_advise_cut("below", "min", hz[low]))
    if high:
        warnings.append(_advise_cut("above", "max", hz[-high - 1]))
    return warnings


def _noisy_start(rough: Flags) -> int:
    """The length of the leading stretch in which rough points are common, or 0."""
    if not rough.size:
        return 0
    length = int(np.argmax(np.cumsum(rough - 0.3))) + 1
    count = int(rough[:length].sum())
    return length if count >= max(_FEWEST_NOISY_POINTS, 0.3 * length) else 0


def _advise_cut(side: str, bound: str, hz: float) -> str:
    cut = np.format_float_positional(hz, precision=3, fractional=False, trim="-")
    return (
        f"The data look like noise {side} {cut} Hz. To leave that part out, add "
        f"{bound}_frequency = {cut} (on the command line, --{bound}-frequency {cut})."
    )
