"""Doubts about a scenario's figures, where the measured data or the time step are too coarse."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from synth.arrays import Complexes, Floats
from synth.linear.measured import Measured, nonzero_points
from synth.loop.case import Case
from synth.loop.scenario import Scenario
from synth.remarks import Remark, doubt
from synth.simulation.figures import Trace, settling_time
from synth.simulation.runnable import with_model
from synth.simulation.signals import MAX_MISSED_PEAK, listed_hz, missed_peak, rest_time, signal_at
from synth.wording import Kind

# Data and model may disagree about the settled error by this share of the band.
_MAX_DISAGREEMENT = 0.5
_MAX_LINES, _INSTANTS, _SIGNAL_SAMPLES, _PADDING = 4000, 100, 4096, 8
# Ever wider bands to suggest, in units of the band's own decade.
_ROUND_NUMBERS = np.outer(10.0 ** np.arange(16), [1, 2, 5]).ravel()


def record_doubts(scenario: Scenario, given: Trace) -> Iterator[Remark]:
    """A doubt if a peak has a limit, and the time steps can miss the record's own peaks."""
    if given.finding or not {"peak_error", "actuator_peak"} & set(scenario.limits):
        return
    if (share := missed_peak(scenario, given.time[1] - given.time[0])) > 2 * MAX_MISSED_PEAK:
        yield doubt(Kind.RECORD_PEAKS_MISSED, scenario=scenario.name, share=share)


def data_doubts(case: Case, scenario: Scenario, given: Trace) -> Iterator[Remark]:
    """The doubts whether a measured plant's data support `given`, the response of `case`."""
    if not isinstance(case.plant, Measured):
        return
    first, last = case.plant.frequency_hz[[0, -1]]
    name = scenario.name
    if (length := rest_time(scenario)) > 1 / first:
        facts = {"length": length, "first": first, "reach": 1 / first, "hz": 0.9 / length}
        yield doubt(Kind.SIGNAL_LONGER_THAN_DATA, scenario=name, **facts)
    hz = listed_hz(scenario)
    if hz.size and not first <= hz.min() <= hz.max() <= last:
        yield doubt(Kind.SIGNAL_OUTSIDE_DATA, scenario=name, first=first, last=last)
    if scenario.within is None or given.finding:
        return
    if (band := _finest_band(case, scenario, given)) > scenario.within:
        yield doubt(Kind.BAND_FINER_THAN_DATA, scenario=name, within=scenario.within, band=band)


def _finest_band(case: Case, scenario: Scenario, given: Trace) -> float:
    """The scenario's band, or the next round one that is well above the model's disagreement.

    That is the difference in the error between the data and the model, without resets, from the
    settling time to twice as long.
    """
    assert scenario.within is not None
    hz, lines = _disagreement(case, scenario)
    wider = 10 ** math.floor(math.log10(scenario.within)) * _ROUND_NUMBERS
    for band in (scenario.within, *wider[wider > scenario.within].tolist()):
        settled = settling_time(replace(scenario, within=band), given) or given.time[-1] / 2
        rotations = np.tile(np.exp(2j * np.pi * hz * settled / _INSTANTS), (_INSTANTS, 1))
        late = np.cumprod(rotations, axis=0) @ (lines * np.exp(2j * np.pi * hz * settled))
        if abs(late.real).max() <= _MAX_DISAGREEMENT * band:
            break
    return band


def _disagreement(case: Case, scenario: Scenario) -> tuple[Floats, Complexes]:
    """Frequencies, and the phasors there of the error with the data minus that with the model."""
    assert isinstance(case.plant, Measured)
    hz, _ = nonzero_points(case.plant)
    s = 2j * np.pi * hz

    def to_error(loop: Case) -> Complexes:
        entry = loop.plant(s) * loop.offset(s) if scenario.input == "disturbance" else 1
        return entry / (1 + loop.base_linear(s))

    difference = to_error(case) - to_error(with_model(case))
    lines = 2 * np.gradient(hz) * difference * _spectrum_of_slope(scenario, hz) / s
    starts = np.arange(0, hz.size, -(-hz.size // _MAX_LINES))
    centres = np.add.reduceat(hz, starts) / np.diff(starts, append=hz.size)
    return centres, np.add.reduceat(lines, starts)


def _spectrum_of_slope(scenario: Scenario, hz: Floats) -> Complexes:
    """The Fourier transform of the signal's derivative, including its jump at time zero."""
    length = rest_time(scenario)
    signal = signal_at(scenario, np.linspace(0, length, _SIGNAL_SAMPLES + 1))
    if not length:
        return np.full(hz.size, signal[0], complex)
    spectrum = np.fft.rfft(np.diff(signal), _PADDING * _SIGNAL_SAMPLES)
    return signal[0] + np.interp(
        hz * _PADDING * length, np.arange(spectrum.size), spectrum, right=0
    )
