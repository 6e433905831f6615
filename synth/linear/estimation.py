"""A frequency response from the samples of a plant's input u and output y.

The estimate is H = Φ_dy/Φ_du, where d is the excitation. In an open loop d is u. In a closed loop
it is the injected signal, since u then carries the output's noise, and Φ_uy/Φ_uu tends to −1/C.

The coherence γ² is defined by (1 − γ²)/γ² = Φ_vv·Φ_dd/|Φ_dy|², with the residual v = y − Hu. For
d = u that is the usual coherence. In either case, n averages leave a relative variance of
(1 − γ²)/(nγ²) in H. After Bendat and Piersol, Random Data, chapter 9.

That holds only while d clearly moves u. Where it does not, H is −1/C again and v is small, so
γ² is lowered by the uncertainty of Φ_du.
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
_LAST_LINE = 0.45  # of the sample rate; a held input hardly moves a mass near Nyquist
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
_LEAST_GAP_DB, _EXCITED_DB, _FLOOR_DB, _FEW_LINES = 6, 40, 100, 5
# The input is too weak where the median uncertainty of so many lines is above this.
_LINES_JUDGED, _WEAK = 9, 0.35
# A line is excited if u is known from d to within this, and d has this share of its highest power.
# Between two excited bands H could be −1/C, which is a loop gain of −1, so only one band is used.
_EXCITED, _LEAST_POWER = 0.5, 1e-8
_MOST_UNCERTAINTY = 100  # where the response is not known at all
_SHARE_IN_ENDS = 2  # times that of noise


class Experiment(NamedTuple):
    """Samples at `rate` in Hz. The `excitation` is the injected signal, or else the input."""

    excitation: Floats
    input: Floats
    output: Floats
    rate: float


@dataclass(frozen=True, eq=False)
class ResponseEstimate:
    """The response at `hz`, from this effective number of `averages`.

    `uncertainty` bounds its relative error. `is_weak` marks where noise alone makes it unusable.
    """

    hz: Floats
    response: Complexes
    coherence: Floats
    uncertainty: Floats
    averages: float
    is_weak: Flags
    unresolved_hz: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def usable(self) -> slice:
        """The points from the first to the last that is not weak."""
        strong = np.flatnonzero(~self.is_weak)
        return slice(strong[0], strong[-1] + 1) if strong.size else slice(0, 0)


class _Averaged(NamedTuple):
    """The spectra Φ_dd, Φ_du, Φ_dy, Φ_uu, Φ_uy and Φ_yy, from so many `averages`."""

    dd: Floats
    du: Complexes
    dy: Complexes
    uu: Floats
    uy: Complexes
    yy: Floats
    averages: float

    @property
    def response(self) -> Complexes:
        return self.dy / self.du

    @property
    def input_uncertainty(self) -> Floats:
        """The relative uncertainty of the response from d to u."""
        coherence = np.nan_to_num(abs(self.du) ** 2 / (self.dd * self.uu)).clip(max=1)
        return uncertainty_from(coherence, self.averages)

    @property
    def coherence(self) -> Floats:
        response = self.response
        residual = self.yy - 2 * (response.conj() * self.uy).real + abs(response) ** 2 * self.uu
        power = (abs(self.dy) * (1 - self.input_uncertainty).clip(0)) ** 2
        return np.nan_to_num(power / (power + residual.clip(0) * self.dd))

    @property
    def uncertainty(self) -> Floats:
        """That from the noise, and from what the window lets in from other frequencies."""
        return uncertainty_from(self.coherence, self.averages)


def default_resolution(samples: int, rate: float) -> float:
    """The finest of 1, 2 or 5 times a power of ten, in Hz, that leaves enough segments."""
    least = rate * max(_DEFAULT_SEGMENTS / samples, 0.5 / _MOST_DEFAULT_LINES)
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= 0.999 * least)


def by_segments(experiment: Experiment, length: int) -> ResponseEstimate:
    """Welch's estimate, from segments of so many samples. It suits noise and chirps.

    A second one, from segments twice as long, shows which errors are due to the window.
    """
    own, finer = _welch(experiment, length), _welch(experiment, 2 * length)
    response, same_lines = own.response, slice(0, 2 * own.dd.size, 2)
    change = abs(finer.response[same_lines] / response - 1)
    bias = _BIAS_OVER_CHANGE * np.maximum(change, _change_by_ends(experiment, own, length))
    noise = np.minimum(own.uncertainty, finer.uncertainty[same_lines])
    input_noise = np.minimum(own.input_uncertainty, finer.input_uncertainty[same_lines])
    input_noise[own.dd < _LEAST_POWER * own.dd.max()] = np.inf

    lines = np.arange(_FIRST_LINE, math.floor(_LAST_LINE * length) + 1)
    lines = lines[np.isfinite(bias[lines])]
    hz = np.arange(response.size) * experiment.rate / length
    is_excited = _widest_band(lines, _local_median(input_noise[lines]) < _EXCITED)
    is_weak = (_local_median(noise[lines]) > _WEAK) | ~is_excited
    unresolved = _unresolved(abs(response), abs(finer.response), noise, lines[~is_weak])
    uncertainty = _of_true_response(np.hypot(own.uncertainty, bias))
    columns = hz[lines], response[lines], own.coherence[lines], uncertainty[lines]
    return ResponseEstimate(*columns, own.averages, is_weak, hz[unresolved])


def _welch(experiment: Experiment, length: int) -> _Averaged:
    d, u, y, _ = experiment
    (uu, uy), (yy,) = _spectra(u, (u, y), length), _spectra(y, (y,), length)
    dd, du, dy = (uu, uu, uy) if d is u else _spectra(d, (d, u, y), length)
    return _Averaged(dd.real, du, dy, uu.real, uy, yy.real, _effective_averages(d.size, length))


def _change_by_ends(experiment: Experiment, own: _Averaged, length: int) -> Floats:
    """The relative change in H when the log's ends count in full, where they hold the excitation.

    The first and the last window fade them out, and a chirp passes some frequencies only there.
    """
    reach = length - length // _SHIFTS_A_SEGMENT
    signals = np.array(experiment[:3])

    def after_rest(part: Floats) -> Floats:
        """These first samples, after a time in which the inputs have their mean and y rests."""
        rest = np.append(signals[:2].mean(axis=1), part[2, 0])
        return np.hstack([rest[:, None].repeat(reach, axis=1), part])

    first, last = after_rest(signals[:, :reach]), after_rest(signals[:, : -reach - 1 : -1])
    added = _spectra(first[0], first, length) + _spectra(last[0], last, length).conj()
    dd, du, dy = added * _segments(2 * reach, length) / _segments(signals.shape[1], length)
    usual_share = reach / (signals.shape[1] - reach)
    is_in_ends = _local_median(dd.real / own.dd) > _SHARE_IN_ENDS * usual_share
    return np.where(is_in_ends, abs((own.dy + dy) / (own.du + du) / own.response - 1), 0)


def _of_true_response(share: Floats) -> Floats:
    """A bound on the error as a `share` of the estimate, made to hold as one of the truth too."""
    return np.minimum(share / np.maximum(1 - share, 1e-12), _MOST_UNCERTAINTY)


def _local_median(values: Floats) -> Floats:
    from scipy.ndimage import median_filter

    return median_filter(values, _LINES_JUDGED, mode="mirror")


def _widest_band(lines: np.ndarray, flags: Flags) -> Flags:
    """Of the bands in which all `flags` are set, the one that spans the most octaves."""
    bands = np.cumsum(~flags)
    return flags & (bands == np.bincount(bands, flags / lines, minlength=1).argmax())


def _spectra(first: Floats, others: tuple[Floats, ...] | Floats, length: int) -> Complexes:
    """The cross spectra of `first` with each of the `others`."""
    from scipy.signal import csd

    overlap = length - length // _SHIFTS_A_SEGMENT
    return csd(first, np.array(others), nperseg=length, noverlap=overlap, detrend=_detrended)[1]


def _detrended(segments: Floats) -> Floats:
    """Each segment less its straight line. This is quicker than SciPy's general fit."""
    ramp = np.linspace(-1, 1, segments.shape[-1])
    slopes = segments @ ramp / (ramp @ ramp)
    return segments - segments.mean(axis=-1, keepdims=True) - slopes[..., None] * ramp


def _segments(samples: int, length: int) -> int:
    return 1 + (samples - length) // (length // _SHIFTS_A_SEGMENT)


def _effective_averages(samples: int, length: int) -> float:
    """The number of independent segments that the overlapping ones are worth."""
    count = _segments(samples, length)
    shared = sum((1 - lag / count) * each**2 for lag, each in enumerate(_CORRELATIONS, 1))
    return count / (1 + 2 * shared)


def _unresolved(gain: Floats, finer_gain: Floats, noise: Floats, lines: np.ndarray) -> list[int]:
    """The lines of the resonances that grow in the estimate of half the resolution."""
    from scipy.ndimage import maximum_filter1d, median_filter

    size = 2 * _LINES_AROUND + 1
    is_peak = gain == maximum_filter1d(gain, 5)
    is_peak &= gain > _PROMINENCE * median_filter(gain, size)
    growth = maximum_filter1d(finer_gain, 5)[::2][: gain.size] / gain
    is_unresolved = is_peak & (growth > _UNRESOLVED_GROWTH + median_filter(noise, size))
    return [line for line in lines[1:].tolist() if is_unresolved[line]]


def by_periods(experiment: Experiment, length: int) -> ResponseEstimate:
    """The estimate at the excited lines, from all whole periods of so many samples but the first.

    The mean over the periods keeps only what the excitation causes, so it is unbiased in a closed
    loop too.
    """
    d, u, y = (_spectra_of_periods(signal, length) for signal in experiment[:3])
    lines = _excited_lines(abs(d.mean(axis=0)))
    u, y = u[:, lines], y[:, lines]
    # The excitation is the same in each period, so a constant stands for it.
    uu, uy, yy = (np.mean(a.conj() * b, axis=0) for a, b in ((u, u), (u, y), (y, y)))
    means = _Averaged(
        np.ones(lines.size), u.mean(axis=0), y.mean(axis=0), uu.real, uy, yy.real, len(d)
    )
    hz, is_weak = lines * experiment.rate / length, _local_median(means.uncertainty) > _WEAK
    columns = hz, means.response, means.coherence, _of_true_response(means.uncertainty)
    return ResponseEstimate(*columns, means.averages, is_weak)


def _spectra_of_periods(signal: Floats, length: int) -> Complexes:
    """The spectrum of each period after the first, without the signal's drift.

    A line fitted within one period would take a part of the response away, so the drift comes from
    the means of the periods.
    """
    periods = signal[length : signal.size - signal.size % length].reshape(-1, length)
    drift = np.gradient(periods.mean(axis=1))
    spectra = np.fft.rfft(periods - np.outer(drift, np.arange(length) / length))
    return spectra[:, : (length + 1) // 2]


def _excited_lines(amplitudes: Floats) -> np.ndarray:
    """The numbers of the lines that stand above the noise and the distortion between them."""
    levels = np.maximum(20 * np.log10(amplitudes[1:] / amplitudes[1:].max()), -_FLOOR_DB)
    falling = np.sort(levels)[::-1]
    gaps = -np.diff(falling)[:-_FEW_LINES]
    # A spectrum that falls smoothly has large steps between its first few lines too.
    gaps[:_FEW_LINES] *= gaps[:_FEW_LINES] > _EXCITED_DB / 2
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
