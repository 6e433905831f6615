"""A scenario on the rig. Its signal and its figures are those of the continuous loop's runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.scenario import Scenario
from synth.runtime.progress import part
from synth.runtime.threads import lazy
from synth.simulation.figures import DECAYING, Figures, Trace, figures_of, rms_window, settling_time
from synth.simulation.obstacles import band_too_fine, signal_too_long
from synth.simulation.outcome import Outcome
from synth.simulation.rig import sampled_loop as bench
from synth.simulation.rig.rig import Recording, Rig, Sensor, Signals
from synth.simulation.runnable import final_error
from synth.simulation.signals import repeat_time, rest_time, signal_at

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

    @lazy
    def model_case(self) -> Case:
        """`case` with the plant that the rig runs."""
        return replace(self.case, plant=self.rig.plant, offset=Block())


def obstacle(scenario: Scenario, entrant: Entrant) -> str | None:
    """Why the rig cannot run this scenario, with the cure."""
    longest = _LONGEST_SIGNAL / entrant.rig.sample_rate
    return signal_too_long(scenario, longest) or band_too_fine(entrant.model_case, scenario)


def run_scenario(
    scenario: Scenario,
    entrants: Mapping[str, Entrant],
    given: str,
    transient: float,
    sensor: Sensor,
) -> dict[str, ScenarioRun]:
    """By label. The RMS error is over the time that the one called `given` takes to settle."""
    rate = entrants[given].rig.sample_rate
    if reason := obstacle(scenario, entrants[given]):
        raise InputError(f"'{scenario.name}' cannot be run at {rate:g} Hz: {reason}.")
    respond = _until_settled if scenario.settles else _until_steady
    found = {}
    for label, entrant in entrants.items():
        with part(1 / len(entrants)):
            found[label] = respond(scenario, entrant, transient, sensor)
    until = rms_window(scenario, found[given][0]) if scenario.settles else None
    return {
        label: ScenarioRun(
            **vars(_figures(scenario, trace, until)), trace=trace, reset_times=crossings / rate
        )
        for label, (trace, crossings) in found.items()
    }


def _figures(scenario: Scenario, trace: Trace, rms_until: float | None) -> Figures:
    """An encoder alone may keep a loop from settling, and its other figures are still of use."""
    if trace.finding not in (Outcome.NEVER_SETTLES, Outcome.TOO_SLOW):
        return figures_of(scenario, trace, rms_until)
    unbanded = replace(scenario, within=2 * float(abs(trace.deviation).max()))
    rest = figures_of(unbanded, replace(trace, finding=None), rms_until)
    return replace(rest, finding=trace.finding, settling_time=math.inf)


def _until_settled(
    scenario: Scenario, entrant: Entrant, transient: float, sensor: Sensor
) -> tuple[Trace, Floats]:
    """It has settled once it has stayed in its band for the second half of the run's tail."""
    rate, rest = entrant.rig.sample_rate, rest_time(scenario)
    final = final_error(entrant.model_case, scenario)
    is_cut_short, transient = transient > bench.MOST_SETTLING, _within_reach(transient)
    for tail in sorted({min(one * transient, bench.LONGEST_WINDOW) for one in _TAILS}):
        trace, recording = _run(scenario, entrant.rig, math.ceil(rest * rate + tail), sensor, final)
        if trace.finding or settling_time(scenario, trace) <= rest + tail / rate / 2:
            return trace, recording.crossings
    finding = Outcome.NEVER_SETTLES
    is_saturated = recording.actuator[-1] in (entrant.rig.controller.limits or ())
    last_half = trace.deviation[-int(tail) // 2 :]
    if is_cut_short and not is_saturated and _may_still_settle(scenario, last_half):
        finding = Outcome.TOO_SLOW
    # The start is kept, where the response to the signal can still be seen.
    kept = math.ceil(rest * rate + transient / 2)
    crossings = recording.crossings
    return replace(trace[:kept], finding=finding), crossings[crossings < kept - 1]


def _within_reach(transient: float) -> float:
    return float(np.clip(transient, _SHORTEST_TAIL, bench.MOST_SETTLING))


def _may_still_settle(scenario: Scenario, deviation: Floats) -> bool:
    """Whether this end of a run decays or hardly moves, where a limit cycle would do neither."""
    assert scenario.within is not None
    before, now = np.array_split(deviation, 2)
    return bool(abs(now).max() < DECAYING * abs(before).max() or np.ptp(now) < scenario.within)


def _until_steady(
    scenario: Scenario, entrant: Entrant, transient: float, sensor: Sensor
) -> tuple[Trace, Floats]:
    rate, period = entrant.rig.sample_rate, repeat_time(scenario)
    transient = _within_reach(transient)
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
    finding = Outcome.DIVERGES if count < samples else None
    trace = Trace(time[:count], recording.error - final, recording.actuator, final, 0.0, finding)
    return trace, recording
