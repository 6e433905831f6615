"""The true peak of |e| under a unit sine, over frequency, in a sampled loop with resets.

Where the pattern of resets changes, the curve has peaks that are less than 1 % wide, above all with
a dwell. So the grid is fine wherever the curve is high. `alias_peaks` looks at the frequencies
above that grid, and between its points.
"""

import math

import numpy as np

from synth.arrays import Floats
from synth.linear.grids import local_maxima, log_grid
from synth.loop.case import Case
from synth.runtime.threads import parallel_step
from synth.simulation.rig.alias_peaks import alias_peaks
from synth.simulation.rig.sweep import Sweep

_COARSE_STEP, _FINE_STEP, _FINEST_STEP = 0.04, 0.005, 0.001  # in ln f
_HIGH, _HIGH_NEAR_DWELL = 0.7, 0.65  # of the highest peak
NEAR_DWELL = 0.85, 1.02
"""The multiples of 1/(2 · dwell) between which the loop starts to skip resets."""
SEVERAL_PATTERNS = 0.93, 1.0
"""Those between which the sine's first phase decides which pattern of resets the loop keeps."""
_STARTS = 600
_MAXIMA, _FULL_RUNS = 6, 4
_SAMPLE_BUDGET = 8_000_000  # for the fine grid
# Below the first loop gain the error is small, and above the second it is the sine and its aliases.
_HIGHEST_GAIN, _LOWEST_GAIN = 10, 0.03


def peak_range(case: Case, sample_rate: float) -> tuple[float, float]:
    """The frequencies in Hz between which the loop responds, whatever the band of the bound is."""
    hz = case.grid[case.grid < 0.49 * sample_rate]
    gain = abs(case.base_linear(2j * np.pi * hz))
    # Far below the crossover a loop without an integrator has a constant gain.
    crossings = hz[1:][np.diff(gain > 1)]
    lowest = crossings[0] / 30 if crossings.size else hz[-1] / 1e4
    hz = hz[(gain < _HIGHEST_GAIN) & (gain > _LOWEST_GAIN) & (hz > lowest)]
    return (float(hz[0]), float(hz[-1])) if hz.size > 1 else (sample_rate / 1000, sample_rate / 4)


def error_peaks(sweep: Sweep, crossover_hz: float, also_hz: Floats) -> tuple[Floats, Floats]:
    """Frequencies up to Nyquist, which include `also_hz`, and the peak of |e| at each."""
    rate, found = sweep.rig.sample_rate, dict[float, float]()
    low, high = np.clip(peak_range(sweep.loop.case, rate), *sweep.frequency_range).tolist()

    def add(frequencies: Floats) -> tuple[Floats, Floats]:
        rounded = {float(f"{hz:.5g}") for hz in np.clip(frequencies, low, high)}
        new = sorted(rounded - found.keys())
        peaks = parallel_step(lambda hz: sweep.error_peak(hz, short=True), new)
        found.update(zip(new, peaks, strict=True))
        hz, height = np.array(sorted(found.items())).T
        return hz, height

    def where_high(frequencies: Floats) -> Floats:
        inside = frequencies[(low < frequencies) & (frequencies < high)]
        return inside[np.interp(inside, hz, height) > _HIGH_NEAR_DWELL * height.max()]

    hz, height = add(np.append(log_grid(low, high, _COARSE_STEP), also_hz))
    if np.isinf(height).any():
        return hz, height
    fine = log_grid(low, high, _FINE_STEP)
    fine = fine[np.interp(fine, hz, height) > _HIGH * height.max()]
    samples = sum(sweep.schedule(each, short=True).samples for each in fine.tolist())
    hz, height = add(fine[:: 1 + samples // _SAMPLE_BUDGET])
    other_hz: Floats = np.empty(0)
    other_heights: list[float] = []
    if sweep.rig.controller.element.wait:
        skipping_hz = sweep.skipping_hz
        hz, height = add(where_high(np.outer(skipping_hz, log_grid(*NEAR_DWELL, _FINEST_STEP))))
        other_hz = where_high(np.outer(skipping_hz, np.geomspace(*SEVERAL_PATTERNS, _STARTS)))
        other_hz = other_hz[:: 1 + other_hz.size // (2 * _STARTS)]
        starts = list(zip(other_hz.tolist(), spread_evenly(other_hz.size).tolist(), strict=True))
        other_heights = parallel_step(lambda start: sweep.error_peak_from(*start), starts)
    neighbours = 1 + _FINEST_STEP * np.arange(-4, 5)
    hz, height = add(np.outer(hz[local_maxima(height, _MAXIMA)], neighbours).ravel())
    worst = local_maxima(height, _FULL_RUNS)
    height[worst] = parallel_step(sweep.error_peak, hz[worst].tolist())
    alias_hz, alias_heights = alias_peaks(sweep, crossover_hz, low)
    return np.hstack([hz, other_hz, alias_hz]), np.hstack([height, other_heights, alias_heights])


def spread_evenly(count: int) -> Floats:
    """So many shares from 0 to 1, of which any few neighbours lie far apart."""
    return np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
