"""The peaks of |e| far above the crossover, where a linear loop no longer responds.

Resets make harmonics, and sampling or a dwell folds these down to where the loop does respond. That
happens near each simple fraction of the sample rate, in bands narrower than the crossover. A grid
would miss them, so a slow chirp finds them, and sines at those frequencies then measure them.
"""

import math

import numpy as np

from synth.arrays import Floats
from synth.runtime.threads import parallel_step
from synth.simulation.rig.rig import Signals
from synth.simulation.rig.sines import MOST_SETTLING, Schedule
from synth.simulation.rig.sweep import Sweep

# Frequencies are in multiples of the crossover here, and times in its periods.
_CHIRP_TIME = 100  # in which the frequency rises by the crossover
_HALF_WIDTH = 1.0  # of the band around a fraction of the sample rate
_NEIGHBOURS = np.array([-0.06, -0.03, -0.015, 0, 0.015, 0.03])  # of the sines around a peak
_APART = 0.1  # peaks that are nearer to each other count as one
_FAR_ABOVE = 4  # above this, a peak is not the loop's own resonance
_SHORT_WINDOW, _LONG_WINDOW = 30, 400
_MOST_SAMPLES = 2_000_000  # in one chirp or one window
_FRACTIONS = (1 / 2, 1 / 3, 1 / 4, 1 / 5, 2 / 5, 1 / 7, 2 / 7, 3 / 7)
_HIGHEST = 0.49999  # of the sample rate
_PEAKS, _PEAKS_NEAR_CROSSOVER, _LONG_RUNS = 5, 2, 4


def alias_peaks(sweep: Sweep, crossover_hz: float, lowest_hz: float) -> tuple[Floats, Floats]:
    """Frequencies from `lowest_hz` to Nyquist near which |e| peaks, and its peak at each."""
    rate = sweep.rig.sample_rate
    highest_hz, period = _HIGHEST * rate, rate / crossover_hz
    bands = _bands(sweep, crossover_hz, lowest_hz)
    chirps = parallel_step(lambda band: _under_chirp(sweep, period, *band), bands)
    hz, height = np.hstack(chirps)
    if np.isinf(height).any():
        return hz, height
    # The loop's own resonance is wide, and would otherwise take all the sines.
    far_above = np.where(hz > _FAR_ABOVE * crossover_hz, height, 0)
    apart_hz = _APART * crossover_hz
    centres = _highest_apart(hz, far_above, _PEAKS, apart_hz)
    centres += _highest_apart(hz, height - far_above, _PEAKS_NEAR_CROSSOVER, apart_hz)
    hz = np.unique(np.add.outer(centres, crossover_hz * _NEIGHBOURS).clip(lowest_hz, highest_hz))

    def peaks(frequencies: Floats, window: float) -> Floats:
        samples = min(window * period, _MOST_SAMPLES)
        found = parallel_step(lambda at: _under_sine(sweep, at, samples), frequencies.tolist())
        return np.array(found)

    height = peaks(hz, _SHORT_WINDOW)
    # Such a response seldom repeats, so a longer run shows a higher peak.
    worst = np.argsort(-height, kind="stable")[:_LONG_RUNS]
    height[worst] = peaks(hz[worst], _LONG_WINDOW)
    return hz, height


def _highest_apart(hz: Floats, height: Floats, count: int, apart_hz: float) -> list[float]:
    """The frequencies of the `count` highest values that are at least `apart_hz` apart."""
    found = []
    for _ in range(count):
        found.append(float(hz[height.argmax()]))
        height = np.where(abs(hz - found[-1]) < apart_hz, 0, height)
    return found


def _bands(sweep: Sweep, crossover_hz: float, lowest_hz: float) -> list[tuple[float, float]]:
    """The whole range in Hz. If its chirp has to be too fast, also the likeliest parts of it."""
    rate = sweep.rig.sample_rate
    whole = lowest_hz, _HIGHEST * rate
    if _chirp_samples(rate, rate / crossover_hz, *whole) <= _MOST_SAMPLES:
        return [whole]
    centres = np.union1d(np.multiply(_FRACTIONS, rate), sweep.skipping_hz)
    half_width = _HALF_WIDTH * crossover_hz
    near = (np.clip([hz - half_width, hz + half_width], *whole) for hz in centres)
    return [whole, *((float(low), float(high)) for low, high in near if low < high)]


def _chirp_samples(rate: float, period: float, low: float, high: float) -> int:
    return math.ceil(_CHIRP_TIME * period * (high - low) * period / rate)


def _under_chirp(sweep: Sweep, period: float, low: float, high: float) -> Floats:
    """Two rows: frequencies from `low` to `high`, and the peak of |e| as a chirp passes each."""
    rate, wait, length = sweep.rig.sample_rate, _wait(sweep), math.ceil(period)
    parts = math.ceil(min(_chirp_samples(rate, period, low, high), _MOST_SAMPLES) / length)
    hz = np.append(np.full(wait, low), np.linspace(low, high, parts * length))
    error = sweep.rig.run(Signals(reference=np.sin(2 * np.pi / rate * np.cumsum(hz)))).error
    if error.size < hz.size:
        return np.array([[hz[error.size]], [math.inf]])
    return np.array([hz[wait::length], abs(error[wait:]).reshape(parts, length).max(axis=1)])


def _under_sine(sweep: Sweep, hz: float, samples: float) -> float:
    rate = sweep.rig.sample_rate
    return sweep.error_peak_in(Schedule(hz, rate, _wait(sweep), math.ceil(samples * hz / rate)))


def _wait(sweep: Sweep) -> int:
    return math.ceil(min(sweep.transient, MOST_SETTLING))
