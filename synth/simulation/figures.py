"""The figures of a response in time, shared by both simulation methods and the sampled rig."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from synth.arrays import Floats, Indices
from synth.loop.scenario import Scenario
from synth.loop.sensor import Sensor
from synth.simulation.outcome import Outcome
from synth.simulation.signals import final_value, rest_time, signal_at

# A random signal's window is cut into this many parts, whose scatter gives the uncertainty.
_PARTS = 8
_SEGMENTS_PER_OCTAVE = 250
_NARROW_BAND_SHARE = 1e-3
_LEAST_OVERSHOOT = 1e-4  # that counts, whatever the sensor is

FIGURE_NAMES = {
    "settling_time": "settling time",
    "overshoot": "overshoot",
    "peak_error": "peak error",
    "rms_error": "RMS error",
    "actuator_peak": "actuator peak",
}
"""What each figure is called in a sentence."""

Role = Literal["design", "given", "linear"]
"""Which controller runs: the designed one, that of the loop as given, or the linear one."""


@dataclass(frozen=True, eq=False)
class Trace:
    """A response. `deviation` is the error r − y less `final_error`.

    Sines and random signals are judged from `judged_from` to the end. `finding` is set where the
    run itself has shown that the loop fails.
    """

    time: Floats
    deviation: Floats
    actuator: Floats | None
    final_error: float = 0.0
    judged_from: float = 0.0
    finding: Outcome | None = None

    @property
    def error(self) -> Floats:
        return self.deviation + self.final_error

    def thinned(self) -> "Trace":
        """A short trace that plots the same up to any time: the extremes of growing segments."""
        rows = [self.deviation] if self.actuator is None else [self.deviation, self.actuator]
        start = min(_SEGMENTS_PER_OCTAVE, self.time.size)
        keep: list[Indices] = [np.arange(start)]
        while start < self.time.size:
            keep += [
                start + _extremes(row[start : 2 * start], _SEGMENTS_PER_OCTAVE) for row in rows
            ]
            start *= 2
        return self[np.unique(np.concatenate(keep))]

    def __getitem__(self, samples: slice | Indices) -> "Trace":
        actuator = None if self.actuator is None else self.actuator[samples]
        time, deviation = self.time[samples], self.deviation[samples]
        return replace(self, time=time, deviation=deviation, actuator=actuator)


@dataclass(frozen=True, kw_only=True)
class Figures:
    """The performance of one controller in one scenario. A figure that does not apply is None.

    Attributes
    ----------
    finding : str
        "settles", or "steady" under sines and random signals. With "never settles", "settles too
        slowly to follow", "diverges" or "resets pile up" the figures are infinite, and with
        "not run" there are none. With "noise fills the band" only the settling time is infinite.
    settling_time : float
        The last time, in seconds, at which the error is outside the band around its final value.
    overshoot : float
        How far y passes its final value, as a fraction of that.
    peak_error, rms_error, final_error : float
        Of the true error r − y, in the units of y.
    actuator_peak : float
        Of the controller's output.
    peak_error_uncertainty, rms_error_uncertainty, actuator_peak_uncertainty : float
        For a random signal, the standard deviation to expect from one seed to another.
    """

    finding: Outcome
    settling_time: float | None = None
    overshoot: float | None = None
    peak_error: float | None = None
    rms_error: float | None = None
    actuator_peak: float | None = None
    final_error: float | None = None
    peak_error_uncertainty: float | None = None
    rms_error_uncertainty: float | None = None
    actuator_peak_uncertainty: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(Figures):
    """One controller in one scenario: its `Figures`, and its waveforms from rest.

    Only the rig records `reset_times`. They are the trigger's zeros, interpolated, and each reset
    came at the next sample.
    """

    trace: Trace = field(repr=False)
    reset_times: Floats | None = field(default=None, repr=False)

    @property
    def time(self) -> Floats:
        return self.trace.time

    @property
    def error(self) -> Floats:
        return self.trace.error

    @property
    def actuator(self) -> Floats | None:
        return self.trace.actuator


def figures_of(scenario: Scenario, trace: Trace, rms_until: float | None = None) -> Figures:
    """The figures of `trace`.

    The RMS error of a signal that comes to rest is taken from 0 to `rms_until`, by default to this
    trace's own `rms_window`.
    """
    if trace.finding:
        return failed(scenario, trace.finding)
    if not np.isfinite(trace.deviation).all():
        return failed(scenario, Outcome.DIVERGES)
    if not scenario.settles:
        return _steady_figures(scenario, trace)
    if math.isinf(settling := settling_time(scenario, trace)):
        return failed(scenario, Outcome.NEVER_SETTLES)
    error = trace.error
    return Figures(
        finding=Outcome.SETTLES,
        settling_time=settling,
        overshoot=_overshoot(scenario, trace) if "overshoot" in scenario.figures else None,
        peak_error=_peak(error),
        rms_error=_rms_between(trace.time, error, 0.0, rms_until or rms_window(scenario, trace)),
        actuator_peak=None if trace.actuator is None else _peak(trace.actuator),
        final_error=trace.final_error,
    )


def failed(scenario: Scenario, finding: Outcome) -> Figures:
    """The figures of a run that failed: all are infinite."""
    return Figures(finding=finding, **dict.fromkeys(scenario.figures, math.inf))


def settling_time(scenario: Scenario, trace: Trace) -> float:
    """The last time at which the deviation leaves the band; infinite if it ends outside."""
    assert scenario.within is not None
    outside = np.flatnonzero(abs(trace.deviation) > scenario.within)
    if not outside.size:
        return 0.0
    if (last := outside[-1]) == trace.time.size - 1:
        return math.inf
    early, late = trace.time[last : last + 2]
    out, back = trace.deviation[last : last + 2]
    return float(early + (late - early) * (out - np.sign(out) * scenario.within) / (out - back))


def narrowed_band(band: float, peak: float) -> float:
    """The settling band, or a thousandth of the `peak` of a response that never leaves it."""
    return _NARROW_BAND_SHARE * peak if 0 < peak <= band else band


def rms_window(scenario: Scenario, given: Trace) -> float:
    """The time when the signal is at rest and `given` has settled, or else when `given` ends."""
    assert scenario.within is not None
    band = narrowed_band(scenario.within, _peak(given.deviation))
    end = max(rest_time(scenario), settling_time(replace(scenario, within=band), given))
    return end if 0 < end < math.inf and not given.finding else float(given.time[-1])


def _overshoot(scenario: Scenario, trace: Trace) -> float:
    target = final_value(scenario)
    moving = slice(trace.time.searchsorted(rest_time(scenario)))
    beyond = -trace.deviation
    beyond[moving] += signal_at(scenario, trace.time[moving]) - target
    # A loop that blocks a constant leaves y at zero.
    return max(0.0, float((beyond / (target - trace.final_error or target)).max()))


def _steady_figures(scenario: Scenario, trace: Trace) -> Figures:
    start, end = trace.judged_from, float(trace.time[-1])
    judged = trace[int(trace.time.searchsorted(start)) :]
    figures = Figures(
        finding=Outcome.STEADY,
        peak_error=_peak(judged.error),
        rms_error=_rms_between(trace.time, trace.error, start, end),
        actuator_peak=None if judged.actuator is None else _peak(judged.actuator),
    )
    if scenario.kind != "random" or judged.time.size < _PARTS:
        return figures

    def scatter_of_peaks(values: Floats) -> float:
        # The peak of a whole window scatters as much as that of a part; a mean scatters less.
        return float(np.std([_peak(part) for part in np.array_split(values, _PARTS)], ddof=1))

    levels = [rms_of(part) for part in np.array_split(judged.error, _PARTS)]
    actuator = None if judged.actuator is None else scatter_of_peaks(judged.actuator)
    return replace(
        figures,
        peak_error_uncertainty=scatter_of_peaks(judged.error),
        rms_error_uncertainty=float(np.std(levels, ddof=1)) / math.sqrt(_PARTS),
        actuator_peak_uncertainty=actuator,
    )


def _peak(values: Floats) -> float:
    return float(abs(values).max())


def rms_of(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _rms_between(time: Floats, values: Floats, start: float, end: float) -> float:
    """The RMS value from `start` to `end`. After the last sample, its value is held."""
    inside = slice(*time.searchsorted((start, end)))
    first, last = np.interp((start, end), time, values)
    squares = np.concatenate([[first], values[inside], [last]]) ** 2
    integral = np.trapezoid(squares, np.concatenate([[start], time[inside], [end]]))
    return math.sqrt(integral / (end - start)) if end > start else abs(float(last))


def _extremes(values: Floats, segments: int) -> Indices:
    """The indices of both ends, and of the minimum and maximum in each segment."""
    width = -(-values.size // segments)
    rows = np.pad(values, (0, -values.size % width), mode="edge").reshape(-1, width)
    starts = width * np.arange(len(rows))
    found = [starts + rows.argmin(axis=1), starts + rows.argmax(axis=1), [0, values.size - 1]]
    return np.minimum(np.concatenate(found), values.size - 1)


def resolution(scenario: Scenario, name: str, sensor: Sensor) -> float:
    """The least value of a figure that this `sensor` can show. All smaller ones count as equal."""
    if name == "overshoot":
        visible = max(sensor.noise, sensor.quantum) / abs(final_value(scenario))
        return max(visible, _LEAST_OVERSHOOT)
    return sensor.quantum if name == "peak_error" else 0.0


def scenario_figure(name: str, value: float | None) -> str:
    """A figure of a scenario, with its unit."""
    if value is None:
        return "–"
    if math.isinf(value):
        return "none" if name == "settling_time" else "unbounded"
    if name == "settling_time":
        scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value * 1e3 >= 1 else (1e6, "µs")
        return f"{value * scale:.4g} {unit}" if value else "0 s"
    # An overshoot of a few parts in a million comes from the time step.
    return f"{round(100 * value, 3):.4g} %" if name == "overshoot" else f"{value:.4g}"
