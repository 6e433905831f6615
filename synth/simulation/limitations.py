"""Why a scenario cannot be run, or its figures cannot be trusted; each reason with its cure."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from synth.arrays import Complexes, Floats
from synth.linear.measured import Measured, nonzero_points
from synth.linear.values import rounded_up
from synth.loop.case import Case
from synth.loop.error_log import LoggedSpectrum
from synth.loop.scenario import Scenario, origin_of
from synth.loop.sensor import PERFECT_SENSOR, Sensor
from synth.remarks import Remark, doubt, note, warning
from synth.simulation.figures import Trace, settling_time
from synth.simulation.runnable import as_reference, error_scale, with_model
from synth.simulation.signals import (
    MAX_MISSED_PEAK,
    least_psd_hz,
    listed_hz,
    missed_peak,
    repeat_time,
    rest_time,
    signal_at,
    signal_time,
)
from synth.wording import Kind

# As shares of the error's size: below the first, rounding errors can keep a run outside its band.
_FINEST_BAND, _SAFE_BAND = 1e-13, 1e-12
# Data and model may disagree about the settled error by this share of the band.
_MAX_DISAGREEMENT = 0.5
_LOG_OVER_CROSSOVER = 3  # a log must reach so far, since the error is often largest near it
_MAX_LINES, _INSTANTS, _SIGNAL_SAMPLES, _PADDING = 4000, 100, 4096, 8
# Ever wider bands to suggest, in units of the band's own decade.
_ROUND_NUMBERS = np.outer(10.0 ** np.arange(16), [1, 2, 5]).ravel()


def band_too_fine(case: Case, scenario: Scenario) -> str | None:
    """A message if the settling band is as small as the rounding errors, else None."""
    if scenario.within is None:
        return None
    if scenario.within >= _FINEST_BAND * (scale := error_scale(case, scenario)):
        return None
    return (
        f"the band of {scenario.within:g} is as fine as the rounding errors of a run; set within = "
        f"{rounded_up(_SAFE_BAND * scale, 1):g} or more, in the units of y"
    )


def signal_too_long(scenario: Scenario, longest: float) -> str | None:
    """A message if the signal lasts more than the `longest` run, in seconds, else None."""
    if (length := signal_time(scenario)) <= longest:
        return None
    subject = "the signal takes" if scenario.settles else "the signal repeats after"
    remedy = _how_to_shorten(scenario, longest)
    return f"{subject} {length:.3g} s, and at most {longest:.3g} s can be followed; {remedy}"


def _how_to_shorten(scenario: Scenario, longest: float) -> str:
    if scenario.kind == "record":
        return "take a shorter piece of the record"
    if scenario.kind == "move":
        return "give a shorter duration, or take a shorter piece of the move as a record"
    if isinstance(scenario.psd, LoggedSpectrum):
        rate = 2 * rounded_up(least_psd_hz(longest)[1], 1)
        return f"log at {rate:g} Hz or more, and take at most {longest / 10:.2g} s, with stop"
    if scenario.kind == "random":
        low, high = (rounded_up(hz, 1) for hz in least_psd_hz(longest))
        return f"let psd start at {low:g} Hz or more, and end at {high:g} Hz or more"
    lowest, hz = rounded_up(1 / longest, 1), listed_hz(scenario)
    if hz.size == 1:
        return f"give the sine a frequency of {lowest:g} Hz or more"
    faster = np.asarray(scenario.sines)[hz >= lowest]
    if faster.size and repeat_time(replace(scenario, sines=faster)) <= longest:
        return f"leave out the sines below {lowest:g} Hz"
    return f"make each frequency a whole multiple of {lowest:g} Hz"


def about_signal(
    scenario: Scenario, sensor: Sensor = PERFECT_SENSOR, crossover_hz: float = 0.0
) -> Iterator[Remark]:
    """The remarks on a scenario's record or log: what is run, and what its reader assumed."""
    name, record, origin = scenario.name, scenario.record, origin_of(scenario)
    source = ""
    if origin and origin.file:
        source = f" It is '{origin.column}' of {origin.file}. Time: {origin.time}."
    if record:
        yield note(Kind.RECORD, scenario=name, record=record, source=source)
    elif origin:
        yield note(Kind.LOG_BY_SPECTRUM, scenario=name, source=source)
    for text in origin.notes if origin else ():
        yield note(Kind.ON_RECORD, scenario=name, text=text)
    for text in origin.doubts if origin else ():
        yield doubt(Kind.ON_RECORD, scenario=name, text=text)
    if scenario.input == "error":
        if not sensor.is_dithered:
            yield doubt(Kind.ENCODER_IN_LOG, scenario=name)
        top = listed_hz(scenario).max(initial=0)
        if isinstance(scenario.psd, LoggedSpectrum) and top < _LOG_OVER_CROSSOVER * crossover_hz:
            yield doubt(Kind.LOG_TOO_SLOW, scenario=name, top=top, crossover=crossover_hz)
    elif record and origin is None and record.starts_with_step:
        yield warning(Kind.RECORD_STARTS_WITH_STEP, scenario=name, first=record.value[0])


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
    # Far from the crossover, the change in a logged error does not depend on the plant.
    needs_all_data = scenario.input != "error"
    if needs_all_data and (length := rest_time(scenario)) > 1 / first:
        facts = {"length": length, "first": first, "reach": 1 / first, "hz": 0.9 / length}
        yield doubt(Kind.SIGNAL_LONGER_THAN_DATA, scenario=name, **facts)
    hz = listed_hz(scenario)
    if needs_all_data and hz.size and not first <= hz.min() <= hz.max() <= last:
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
        return as_reference(loop, scenario.input, s) / (1 + loop.base_linear(s))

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
