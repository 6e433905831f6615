"""A measured frequency response, and the rules that give it a value at every frequency.

Between points, log-magnitude and phase are linear in log-frequency. Above the last point the
magnitude falls as 1/f or 1/f², whichever is nearer to the slope of the last octave, from the RMS
level of the last tenth of a decade, and the phase is held. Below the first point it follows 1,
1/s or 1/s², whichever is nearest to the slope of the first octave.
"""

import copy
import numbers
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Complexes, Flags, Floats
from synth.errors import InputError
from synth.linear.rational import minimum_phase
from synth.linear.values import as_text

MAX_POINTS = 2_000_000
_QUALITIES = {"coherence": 1.0, "uncertainty": np.inf}  # with the highest value of each
_ARRAYS = ("frequency_hz", "response", *_QUALITIES)
_PARTS = (*_ARRAYS, "name", "unstable_poles", "notes", "warnings")


class Measured:
    """A plant known by its frequency response alone.

    Parameters
    ----------
    frequency_hz, response : array_like
        The points, in any order. Those at 0 Hz or without a finite value are dropped, repeated
        frequencies are averaged, and zeros are interpolated across; `notes` says so. The arrays are
        read-only: to change one, assign it whole.
    name : str
        What reports call this plant.
    unstable_poles : int
        Poles in the right half-plane, which the stability check cannot see in the data.
    notes : iterable of str
        What was already done to the data, to be reported with it.
    warnings : iterable of str
        Reasons to doubt the data, which every design on them repeats.
    coherence, uncertainty : array_like, optional
        At each point, γ² from 0 to 1, and a bound on the relative error. `data_reliance_max` goes
        by the uncertainty or else the coherence, or by the scatter of the points if that is more.

    Examples
    --------
    >>> plant = Measured([100, 10, 0], [-1e-4, -1e-2, 1])
    >>> plant.frequency_hz
    array([ 10., 100.])
    >>> round(float(abs(plant.at(20))), 6)
    0.0025
    """

    frequency_hz: Floats
    response: Complexes
    coherence: Floats | None
    uncertainty: Floats | None

    def __init__(
        self,
        frequency_hz: ArrayLike,
        response: ArrayLike,
        *,
        name: str = "",
        unstable_poles: int = 0,
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
        coherence: ArrayLike | None = None,
        uncertainty: ArrayLike | None = None,
    ) -> None:
        given_hz, values = _as_columns(frequency_hz, response)
        hz, values, changes = _cleaned(given_hz, values)
        hz.flags.writeable = values.flags.writeable = False
        vars(self).update(
            frequency_hz=hz,
            response=values,
            coherence=_quality("coherence", coherence, given_hz, hz),
            uncertainty=_quality("uncertainty", uncertainty, given_hz, hz),
        )
        self.name = name
        self.unstable_poles = unstable_poles
        self.notes = tuple(dict.fromkeys([*_as_strings(notes), *changes]))
        self.warnings = _as_strings(warnings)
        hz, values = nonzero_points(self)
        self._log_hz = np.log(hz)
        self._log_response = np.log(abs(values)) + 1j * np.unwrap(np.angle(values))
        self._data_identity = object()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _ARRAYS:
            parts = {part: getattr(self, part) for part in _PARTS} | {name: value}
            name, value = "__dict__", vars(Measured(**parts))
        elif name == "unstable_poles":
            if not isinstance(value, numbers.Integral) or int(value) < 0:
                raise InputError(f"unstable_poles is {value}; give a count, 0 or more.")
            value = int(value)
        super().__setattr__(name, as_text(value) if name == "name" else value)

    def __deepcopy__(self, memo: dict[int, object]) -> "Measured":
        """A copy that shares the arrays, since they are read-only."""
        return copy.copy(self)

    def __repr__(self) -> str:
        hz = self.frequency_hz
        return f"<Measured: {hz.size} points, {hz[0]:g} to {hz[-1]:g} Hz>"

    def at(self, frequency_hz: ArrayLike) -> Complexes:
        """The response at frequencies in Hz."""
        return self(2j * np.pi * np.asarray(frequency_hz, float))

    def __call__(self, s: ArrayLike) -> Complexes:
        """The response at `s` in rad/s, on or just beside the positive imaginary axis."""
        shape = np.shape(s)
        j_hz = np.ravel(s) / (2 * np.pi)
        log_hz = np.log(abs(j_hz))
        logarithm = np.interp(log_hz, self._log_hz, self._log_response)
        if (above := log_hz > self._log_hz[-1] + 1e-12).any():
            slope, level = self._high_end
            logarithm.real[above] = level + slope * (log_hz[above] - self._log_hz[-1])
        if (below := log_hz < self._log_hz[0] - 1e-12).any():
            power, excess_phase = self._low_end
            relative = j_hz[below] / (1j * self.frequency_hz[0])
            logarithm[below] += power * np.log(relative) + 1j * excess_phase * (abs(relative) - 1)
        return np.exp(logarithm).reshape(shape)

    def _slope(self, points: slice) -> float:
        log_hz = self._log_hz[points] - self._log_hz[points].mean()
        return float(log_hz @ self._log_response.real[points] / (log_hz @ log_hz))

    @property
    def _last_slope(self) -> float:
        last_octave = self._log_hz - self._log_hz[-1] > -np.log(2)
        return self._slope(slice(-max(2, int(last_octave.sum())), None))

    @cached_property
    def _high_end(self) -> tuple[int, float]:
        """The slope beyond the last point, and the log-magnitude from which it starts."""
        distance = self._log_hz - self._log_hz[-1]
        slope = -1 if self._last_slope > -1.5 else -2
        end = distance > -np.log(10) / 10
        levels = self._log_response.real[end] - slope * distance[end]
        top = levels.max()
        return slope, float(top + np.log(np.mean(np.exp(2 * (levels - top)))) / 2)

    @cached_property
    def _low_end(self) -> tuple[int, float]:
        """The power of s below the first point, and the phase there in excess of that power's.

        The sign of the plant comes from Bode's gain-phase relation over the whole measurement.
        The Nyquist count depends on that sign, and not on the power being guessed right.
        """
        first_octave = slice(max(5, int(np.sum(self._log_hz < self._log_hz[0] + np.log(2)))))
        slope = float(np.clip(self._slope(first_octave), -2, 0))
        log_hz, excess = self._excess_phase((slope, self._high_end[0]), 600)
        # Far enough in that the slope outside hardly matters, and not so far that delay does.
        inside = np.interp(log_hz[0] + np.log(np.geomspace(1.5, 6, 21)), log_hz, excess)
        power, half_turns = round(slope), np.round(np.median(inside) / np.pi)
        return power, float(self._log_response.imag[0] - np.pi * (half_turns + power / 2))

    @cached_property
    def _delay(self) -> float:
        """The delay in seconds, from the median slope of the phase lag beyond the minimum phase."""
        log_hz, excess = self._excess_phase((self._low_end[0], min(self._last_slope, 0)), 6000)
        # Stop before the last point, near which the slope beyond the data matters.
        hz = np.exp(np.linspace(log_hz[-1] - min(np.ptp(log_hz), 3.5), log_hz[-1], 30)[:20])
        slopes = np.diff(np.interp(np.log(hz), log_hz, excess)) / np.diff(hz)
        return max(0.0, float(-np.median(slopes)) / (2 * np.pi))

    def _excess_phase(self, end_slopes: tuple[float, float], points: int) -> tuple[Floats, Floats]:
        """An even grid in ln f, and on it the phase beyond that of Bode's gain-phase relation."""
        log_hz = np.linspace(self._log_hz[0], self._log_hz[-1], points)
        measured = np.interp(log_hz, self._log_hz, self._log_response)
        return log_hz, measured.imag - minimum_phase(log_hz, measured.real, end_slopes)


def stretched(measured: Measured, factor: float) -> Measured:
    """The plant with its modes `factor` times as high, and the same low asymptote and delay."""
    hz = measured.frequency_hz
    lag = np.exp(-2j * np.pi * hz * (factor - 1) * measured._delay)
    return Measured(
        factor * hz,
        measured.response * factor ** measured._low_end[0] * lag,
        name=measured.name,
        unstable_poles=measured.unstable_poles,
        notes=measured.notes,
        warnings=measured.warnings,
        **qualities_of(measured),
    )


def qualities_of(measured: Measured) -> dict[str, Floats]:
    """The coherence and the uncertainty by their names, where the measurement has them."""
    return {name: values for name in _QUALITIES if (values := getattr(measured, name)) is not None}


def nonzero_points(measured: Measured) -> tuple[Floats, Complexes]:
    """The points that have a phase and a level in dB."""
    nonzero = measured.response != 0
    return measured.frequency_hz[nonzero], measured.response[nonzero]


def _as_strings(given: Iterable[str]) -> tuple[str, ...]:
    if isinstance(given, str) or not np.iterable(given):
        return () if given is None else (as_text(given),)
    return tuple(map(str, given))


def _is_padding(hz: Floats, response: Complexes) -> Flags:
    """Which points lie outside the first and last valid point: zeros there would look like data."""
    valid = hz[(hz > 0) & np.isfinite(hz) & np.isfinite(response) & (response != 0)]
    return (hz < valid.min(initial=np.inf)) | (hz > valid.max(initial=0))


def _as_columns(frequency_hz: ArrayLike, response: ArrayLike) -> tuple[Floats, Complexes]:
    try:
        hz = np.asarray(frequency_hz, complex).squeeze()
        values = np.asarray(response, complex).squeeze()
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"A measurement needs two arrays of numbers: {error}") from None
    if hz.ndim > 1 or hz.shape != values.shape:
        raise InputError(
            f"The frequencies have shape {hz.shape} and the response {values.shape}; "
            "give one complex value for each frequency, of one channel."
        )
    if np.any(abs(hz.imag) > 0):
        raise InputError("The frequencies are complex; give them first and the response second.")
    if hz.size > MAX_POINTS:
        raise InputError(
            f"The measurement has {hz.size:,} points and the limit is {MAX_POINTS:,}; thin it out."
        )
    return np.atleast_1d(hz.real), np.atleast_1d(values)


def _quality(name: str, given: ArrayLike | None, given_hz: Floats, hz: Floats) -> Floats | None:
    """The coherence or the uncertainty at `hz`, from its values at `given_hz`, where it has any."""
    if given is None:
        return None
    try:
        values = np.broadcast_to(np.asarray(given, float).squeeze(), given_hz.shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} must have one real number for each frequency.") from None
    known = np.flatnonzero(np.isfinite(values) & np.isin(given_hz, hz))
    if not known.size or not 0 <= values[known].min() <= values[known].max() <= _QUALITIES[name]:
        raise InputError(f"{name} must be from 0 to {_QUALITIES[name]:g}; give it as a fraction.")
    known = known[np.argsort(given_hz[known], kind="stable")]
    at_points = np.interp(hz, given_hz[known], values[known])
    at_points.flags.writeable = False
    return at_points


def _cleaned(hz: Floats, response: Complexes) -> tuple[Floats, Complexes, list[str]]:
    """Finite points at rising positive frequencies, and a note on each change that was made."""
    notes = []
    keep = np.ones(hz.size, bool)
    for faulty, fault in (
        (hz == 0, "at 0 Hz"),
        (hz < 0, "at negative frequency"),
        (~(np.isfinite(hz) & np.isfinite(response)), "without a finite value"),
        (_is_padding(hz, response), "of zero magnitude at the ends"),
    ):
        if count := int(np.sum(faulty & keep)):
            notes.append(f"Dropped {count} {_point_or_points(count)} {fault}.")
        keep &= ~faulty
    hz, response = hz[keep], response[keep]
    if np.any(np.diff(hz) < 0):
        notes.append("Sorted the points by frequency.")
    unique, group, repeats = np.unique(hz, return_inverse=True, return_counts=True)
    if unique.size < 2:
        raise InputError(
            f"The measurement has {unique.size} usable {_point_or_points(unique.size)}; "
            "give finite, non-zero values at two or more frequencies above 0 Hz."
        )
    mean = np.zeros(unique.size, complex)
    np.add.at(mean, group, response / repeats[group])
    if count := int(np.sum(repeats > 1)):
        notes.append(
            f"Averaged the values at {count} repeated frequenc{'ies' if count > 1 else 'y'}."
        )
    if np.any(cancelled := (mean == 0) & (np.bincount(group, abs(response)) > 0)):
        raise InputError(
            f"The values repeated at {unique[cancelled][0]:g} Hz cancel; keep one of them."
        )
    if count := int(np.sum(mean == 0)):
        notes.append(f"Interpolating across {count} {_point_or_points(count)} of zero magnitude.")
    return unique, mean, notes


def _point_or_points(count: int) -> str:
    return "point" if count == 1 else "points"
