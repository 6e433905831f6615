"""A scenario on the rig. Its signal and its figures are those of the continuous loop's runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.machine import bench
from synth.machine.rig import Recording, Rig, Sensor, Signals
from synth.model.block import Block
from synth.model.case import Case
from synth.model.scenario import Scenario
from synth.transients.figures import Figures, Finding, Trace, figures_of, rms_window, settling_time
from synth.transients.runnable import ERROR, static_gains
from synth.transients.signals import final_value, repeat_time, rest_time, signal_at

_LONGEST_SIGNAL, _SHORTEST_TAIL = 4_000_000, 1000
# In transients of the loop without resets. What is still outside its band after the last, stays so.
_TAILS = (1, 3, 9)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioRun(Figures):
    """One controller's `Figures`, and its waveforms at each sample from rest.

    `reset_times` are the trigger's zeros, interpolated. The reset came at the next sample.
    """

    trace: Trace = field(repr=False)
    reset_times: Floats = field(repr=False)

    @property
    def time(self) -> Floats:
        return self.trace.time

    @property
    def error(self) -> Floats:
        return self.trace.error

    @property
    def actuator(self) -> Floats | None:
        return self.trace.actuator


@dataclass(frozen=True, eq=False)
class Entrant:
    """A rig, and the continuous loop that it samples, which knows where the error comes to rest."""

    rig: Rig
    case: Case

    def final_error(self, scenario: Scenario) -> float:
        case = replace(self.case, plant=self.rig.plant, offset=Block())
        return final_value(scenario) * float(static_gains(case, scenario.input)[ERROR])


def can_follow(scenario: Scenario, sample_rate: float, transient: float) -> bool:
    """Whether a run has room for the signal, and for the transient after it."""
    return _length(scenario) * sample_rate <= _LONGEST_SIGNAL and transient <= bench.MOST_SETTLING


def _length(scenario: Scenario) -> float:
    return rest_time(scenario) if scenario.settles else repeat_time(scenario)


def run_scenario(
    scenario: Scenario,
    entrants: Mapping[str, Entrant],
    given: str,
    transient: float,
    sensor: Sensor,
) -> dict[str, ScenarioRun]:
    """By label. The RMS error is over the time that the one called `given` takes to settle."""
    rate = entrants[given].rig.sample_rate
    if (length := _length(scenario)) * rate > _LONGEST_SIGNAL:
        raise InputError(
            f"'{scenario.name}' takes {length:.3g} s, and at {rate:g} Hz the rig follows "
            f"{_LONGEST_SIGNAL / rate:.3g} s; take a shorter piece, or round the sines' "
            "frequencies and leave out the slowest."
        )
    transient = float(np.clip(transient, _SHORTEST_TAIL, bench.MOST_SETTLING))
    respond = _until_settled if scenario.settles else _until_steady
    found = {label: respond(scenario, one, transient, sensor) for label, one in entrants.items()}
    until = rms_window(scenario, found[given][0]) if scenario.settles else None
    return {
        label: ScenarioRun(
            **vars(_figures(scenario, trace, until)), trace=trace, reset_times=crossings / rate
        )
        for label, (trace, crossings) in found.items()
    }


def _figures(scenario: Scenario, trace: Trace, rms_until: float | None) -> Figures:
    """An encoder alone may keep a loop from settling, and its other figures are still of use."""
    if trace.finding != Finding.NEVER_SETTLES:
        return figures_of(scenario, trace, rms_until)
    unbanded = replace(scenario, within=2 * float(abs(trace.deviation).max()))
    rest = figures_of(unbanded, replace(trace, finding=None), rms_until)
    return replace(rest, finding=trace.finding, settling_time=math.inf)


def _until_settled(
    scenario: Scenario, entrant: Entrant, transient: float, sensor: Sensor
) -> tuple[Trace, Floats]:
    """It has settled once it has stayed in its band for the second half of the run's tail."""
    rate, rest = entrant.rig.sample_rate, rest_time(scenario)
    final = entrant.final_error(scenario)
    for tail in sorted({min(one * transient, bench.LONGEST_WINDOW) for one in _TAILS}):
        trace, recording = _run(scenario, entrant.rig, math.ceil(rest * rate + tail), sensor, final)
        if trace.finding or settling_time(scenario, trace) <= rest + tail / rate / 2:
            return trace, recording.crossings
    # The start is kept, where the response to the signal can still be seen.
    kept = math.ceil(rest * rate + transient / 2)
    crossings = recording.crossings
    return replace(trace[:kept], finding=Finding.NEVER_SETTLES), crossings[crossings < kept - 1]


def _until_steady(
    scenario: Scenario, entrant: Entrant, transient: float, sensor: Sensor
) -> tuple[Trace, Floats]:
    rate, period = entrant.rig.sample_rate, repeat_time(scenario)
    # A window as long as the transient holds the slow beats that resets can keep up.
    window = period * (1 if scenario.kind == "random" else math.ceil(transient / rate / period))
    trace, recording = _run(scenario, entrant.rig, math.ceil(transient + window * rate), sensor, 0)
    return replace(trace, judged_from=trace.time[-1] - window), recording.crossings


def _run(
    scenario: Scenario, rig: Rig, samples: int, sensor: Sensor, final: float
) -> tuple[Trace, Recording]:
    time = np.arange(samples) / rig.sample_rate
    signal = signal_at(scenario, time)
    signals = {
        "reference": Signals(reference=signal),
        "disturbance": Signals(force=signal),
        "noise": Signals(noise=signal),
    }[scenario.input]
    recording = rig.run(sensor.added_to(signals, samples))
    if scenario.input == "disturbance":
        time -= rig.controller.delay  # which the rig applies to the force too
    count = recording.error.size
    finding = Finding.DIVERGES if count < samples else None
    trace = Trace(time[:count], recording.error - final, recording.actuator, final, 0.0, finding)
    return trace, recording
