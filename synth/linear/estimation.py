"""A frequency response from the samples of a plant's input u and output y.

The estimate is H = Φ_dy/Φ_du, where d is the excitation. In an open loop d is u. In a closed loop
it is the injected signal, since u then carries the output's noise, and Φ_uy/Φ_uu tends to −1/C.

The coherence γ² is defined by (1 − γ²)/γ² = Φ_vv·Φ_dd/|Φ_dy|², with the residual v = y − Hu. For
d = u that is the usual coherence. In either case, n averages leave a relative variance of
(1 − γ²)/(nγ²) in H. After Bendat and Piersol, Random Data, chapter 9.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from synth.arrays import Complexes, Flags, Floats
from synth.linear.quality import uncertainty_from

LEAST_PERIODS = LEAST_SEGMENTS = 3
"""A log must be so many times as long as its period, or as one segment."""
LEAST_LINES = 8
"""A segment must give so many frequencies."""

_DEFAULT_SEGMENTS, _MOST_DEFAULT_LINES = 12, 10_000
# Hann windows that overlap by three quarters weigh all samples equally, which a chirp needs. These
# are the correlations of such a window with the next two.
_SHIFTS_A_SEGMENT, _CORRELATIONS = 4, (0.659, 0.167)
_FIRST_LINE = 2  # removing the trend spoils those below
# The window's bias falls with the square of a segment's length, so it is 4/3 of the change when
# that is doubled. Near a sharp resonance it falls more slowly.
_BIAS_OVER_CHANGE = 2
# A resonance stands this many times above the median of so many lines to each side. It is not
# resolved if it grows by this factor when the resolution is halved.
_PROMINENCE, _LINES_AROUND, _UNRESOLVED_GROWTH = 1.5, 8, 1.15
# A signal repeats if its change from one period to the next has at most this share of its power.
_REPEATS = 0.02
# Excited lines stand above the others by a gap of so many dB, or else are within so many of the
# strongest. Levels that are lower still count as equal.
_LEAST_GAP_DB, _EXCITED_DB, _FLOOR_DB, _LEAST_UNEXCITED = 6, 40, 100, 5
# The input is too weak where the median uncertainty of so many lines is above this.
_LINES_JUDGED, _WEAK = 9, 0.35


class Experiment(NamedTuple):
    """Samples at `rate` in Hz. The `excitation` is the injected signal, or else the input."""

    excitation: Floats
    input: Floats
    output: Floats
    rate: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """The response at `hz`, from this effective number of `averages`.

    `bias` is the relative error that the window may cause.
    """

    hz: Floats
    response: Complexes
    coherence: Floats
    averages: float
    bias: Floats | float = 0.0
    unresolved_hz: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def uncertainty(self) -> Floats:
        """A bound on the relative error at each frequency."""
        return np.hypot(uncertainty_from(self.coherence, self.averages), self.bias)

    @property
    def is_weak(self) -> Flags:
        """Where the excitation is too weak for a usable response."""
        from scipy.ndimage import median_filter

        return median_filter(self.uncertainty, _LINES_JUDGED, mode="mirror") > _WEAK


def default_resolution(samples: int, rate: float) -> float:
    """The finest of 1, 2 or 5 times a power of ten, in Hz, that leaves enough segments."""
    least = rate * max(_DEFAULT_SEGMENTS / samples, 0.5 / _MOST_DEFAULT_LINES)
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= 0.999 * least)


def by_segments(experiment: Experiment, length: int) -> Estimate:
    """Welch's estimate, from segments of so many samples. It suits noise and chirps."""
    d, u, y, rate = experiment
    (dd, du, dy), (uu, uy), (yy,) = (
        _spectra(first, others, length)
        for first, others in ((d, (d, u, y)), (u, (u, y)), (y, (y,)))
    )
    response = dy / du
    residual = (yy - 2 * response.conj() * uy + abs(response) ** 2 * uu).real.clip(0)
    coherence = abs(dy) ** 2 / (abs(dy) ** 2 + residual * dd.real)
    finer_du, finer_dy = _spectra(d, (u, y), 2 * length)
    finer = finer_dy / finer_du
    bias = _BIAS_OVER_CHANGE * abs(finer[::2][: response.size] / response - 1)

    hz = np.arange(response.size) * rate / length
    lines = np.arange(_FIRST_LINE, (length + 1) // 2)
    lines = lines[np.isfinite(bias + coherence)[lines]]
    averages = _effective_averages(d.size, length)
    scatter = uncertainty_from(coherence, averages)
    unresolved = _unresolved(abs(response), abs(finer), scatter, lines)
    return Estimate(
        hz[lines], response[lines], coherence[lines], averages, bias[lines], hz[unresolved]
    )


def _spectra(first: Floats, others: tuple[Floats, ...], length: int) -> Complexes:
    """The cross spectra of `first` with each of the `others`."""
    from scipy.signal import csd

    overlap = length - length // _SHIFTS_A_SEGMENT
    return csd(first, np.array(others), nperseg=length, noverlap=overlap, detrend=_detrended)[1]


def _detrended(segments: Floats) -> Floats:
    """Each segment less its straight line. SciPy's own takes several times as long."""
    ramp = np.linspace(-1, 1, segments.shape[-1])
    slopes = segments @ ramp / (ramp @ ramp)
    return segments - segments.mean(axis=-1, keepdims=True) - slopes[..., None] * ramp


def _effective_averages(samples: int, length: int) -> float:
    """The number of independent segments that the overlapping ones are worth."""
    count = 1 + (samples - length) // (length // _SHIFTS_A_SEGMENT)
    shared = sum((1 - lag / count) * each**2 for lag, each in enumerate(_CORRELATIONS, 1))
    return count / (1 + 2 * shared)


def _unresolved(gain: Floats, finer_gain: Floats, scatter: Floats, lines: np.ndarray) -> list[int]:
    """The lines of the resonances that grow in the estimate of half the resolution."""
    from scipy.ndimage import maximum_filter1d, median_filter

    size = 2 * _LINES_AROUND + 1
    is_peak = gain == maximum_filter1d(gain, 5)
    is_peak &= gain > _PROMINENCE * median_filter(gain, size)
    noise = median_filter(scatter, size)
    growth = maximum_filter1d(finer_gain, 5)[::2][: gain.size] / gain
    is_unresolved = is_peak & (noise < _WEAK) & (growth > _UNRESOLVED_GROWTH + noise)
    return [line for line in lines[1:].tolist() if is_unresolved[line]]


def by_periods(experiment: Experiment, length: int) -> Estimate:
    """The estimate at the excited lines, from all whole periods of so many samples but the first.

    The mean over the periods keeps only what the excitation causes, so it is unbiased in a closed
    loop too.
    """
    d, u, y = (_spectra_of_periods(signal, length) for signal in experiment[:3])
    lines = _excited_lines(abs(d.mean(axis=0)))
    u, y, periods = u[:, lines], y[:, lines], len(d)
    response = y.mean(axis=0) / u.mean(axis=0)
    power, residual = abs(y.mean(axis=0)) ** 2, np.mean(abs(y - response * u) ** 2, axis=0)
    coherence = power / (power + residual)
    usable = np.isfinite(response + coherence)
    hz = lines * experiment.rate / length
    return Estimate(hz[usable], response[usable], coherence[usable], periods)


def _spectra_of_periods(signal: Floats, length: int) -> Complexes:
    """The spectrum of each period after the first, without the signal's drift.

    A line fitted within one period would take a part of the response away, so the drift comes from
    the means of the periods.
    """
    periods = signal[length : signal.size - signal.size % length].reshape(-1, length)
    drift = np.gradient(periods.mean(axis=1))
    return np.fft.rfft(periods - np.outer(drift, np.arange(length) / length))[
        :, : (length + 1) // 2
    ]


def _excited_lines(amplitudes: Floats) -> np.ndarray:
    """The numbers of the lines that stand above the noise and the distortion between them."""
    levels = np.maximum(20 * np.log10(amplitudes[1:] / amplitudes[1:].max()), -_FLOOR_DB)
    falling = np.sort(levels)[::-1]
    gaps = -np.diff(falling)[:-_LEAST_UNEXCITED]
    has_gap = gaps.max(initial=0) > _LEAST_GAP_DB
    return 1 + np.flatnonzero(levels >= (falling[gaps.argmax()] if has_gap else -_EXCITED_DB))


def period_of(signal: Floats) -> int | None:
    """The least number of samples after which the signal repeats, if it does so often enough."""
    changes = changes_by_lag(signal)[: signal.size // LEAST_PERIODS + 1]
    # A smooth signal changes little in the first few samples too.
    changes[: np.argmax(changes > 0.5) or changes.size] = np.inf
    if not (least := changes.min()) <= _REPEATS:
        return None
    is_lowest_nearby = np.append(np.diff(changes) > 0, True)
    return int(np.argmax((changes <= 2 * least + 1e-9) & is_lowest_nearby))


def changes_by_lag(signal: Floats) -> Floats:
    """For each lag in samples, 0 if the signal repeats after it, and about 1 if it is unrelated."""
    from scipy.signal import correlate

    values = signal - signal.mean()
    products = correlate(values, values, method="fft")[values.size - 1 :]
    energy = np.cumsum(values**2)[::-1] + np.cumsum(values[::-1] ** 2)[::-1]
    return np.nan_to_num(1 - 2 * products / energy, nan=1).clip(0)
