"""One scenario on one rig. Its signal and its figures are those of the continuous loop's runs."""

import math
from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.controller.biquads import Tustin
from synth.controller.cascades import cascade, direct_rows
from synth.loop.case import Case
from synth.loop.scenario import Scenario
from synth.loop.sensor import Sensor
from synth.simulation.draws import Draw
from synth.simulation.figures import Figures, Run, Trace, figures_of, rms_window
from synth.simulation.limitations import band_too_fine, signal_too_long
from synth.simulation.outcome import Outcome
from synth.simulation.rig.rig import Recorder, Rig, Signals
from synth.simulation.rig.sines import MOST_SETTLING, TRANSIENT_TIME_CONSTANTS
from synth.simulation.settling import FEWEST_STEPS, LONGEST_WAIT, Simulation, until_settled
from synth.simulation.signals import repeat_time, rest_time, signal_at

_LONGEST_SIGNAL = 4_000_000  # samples
_WAIT_AT_LIMITS = 4  # times as long, since a loop in saturation is slower than its poles say
_MOST_SWING_FROM_SENSOR = 5  # times the RMS of the noise plus the encoder's step
_UNSETTLED = Outcome.NEVER_SETTLES, Outcome.TOO_SLOW, Outcome.NOISE_FILLS_BAND


def obstacle(case: Case, scenario: Scenario, sample_rate: float) -> str | None:
    """Why the rig cannot run this scenario, with the cure; None if it can."""
    return signal_too_long(scenario, _LONGEST_SIGNAL / sample_rate) or band_too_fine(case, scenario)


def signals_of(case: Case, scenario: Scenario, rate: float, samples: range) -> Signals:
    """The scenario's signal in these `samples`, at the input where it enters."""
    if scenario.input == "error":
        error = signal_at(scenario, np.arange(samples.stop) / rate)
        force = force_for_error(case, error, rate)
        return Signals(reference=error[samples.start :], force=force[samples.start :])
    inputs = {"reference": "reference", "disturbance": "force", "noise": "noise"}
    time = np.arange(samples.start, samples.stop) / rate
    return Signals(**{inputs[scenario.input]: signal_at(scenario, time)})


def force_for_error(case: Case, error: Floats, rate: float) -> Floats:
    """The force that cancels the output of `linear` under this `error`, from rest."""
    from synth.controller.kernel import run_rows

    assert case.linear is not None
    rows, force = direct_rows(cascade(case.linear, Tustin(rate), "linear")), -error
    run_rows(rows, np.zeros((len(rows), 2)), force)
    return force


def is_from_sensor(swing: float, sensor: Sensor) -> bool:
    """Whether a lasting error of this size is no more than the noise and the encoder can cause."""
    return swing <= _MOST_SWING_FROM_SENSOR * (sensor.noise + sensor.quantum)


class RigSimulation(Simulation):
    """`rig` under `scenario`. It samples the loop of `case`, whose `transient` is in samples."""

    def __init__(
        self, rig: Rig, case: Case, scenario: Scenario, transient: float, draw: Draw
    ) -> None:
        super().__init__(case, scenario)
        self.rig, self.recorder = rig, Recorder(rig, [draw])
        self.transient = float(np.clip(transient, FEWEST_STEPS, MOST_SETTLING))
        self.step = 1 / rig.sample_rate
        self.time_constant = self.step * transient / TRANSIENT_TIME_CONSTANTS
        self.longest_wait = LONGEST_WAIT * self.time_constant
        if rig.controller.limits:
            self.longest_wait *= _WAIT_AT_LIMITS
        # The rig applies the controller's delay to a force too.
        self.start = -rig.controller.delay if scenario.input == "disturbance" else 0.0

    def advance(self, steps: int) -> None:
        samples = range(self.error.size, steps)
        signals = signals_of(self.case, self.scenario, self.rig.sample_rate, samples)
        (recording,) = self.recorder.extend(signals)
        self.error, self.actuator = recording.error, recording.actuator
        if self.error.size < steps:
            self.outcome = Outcome.DIVERGES

    def force_reset(self) -> None:
        self.recorder.force_reset()

    @property
    def is_saturated(self) -> bool:
        return self.actuator[-1] in (self.rig.controller.limits or ())

    def run(self, rms_until: float | None = None) -> tuple[Run, float | None]:
        """The finished run, and until when its RMS error counts: by default, until it settles."""
        if self.scenario.settles:
            trace = self._until_settled(rms_until or 0.0)
            rms_until = rms_until or rms_window(self.scenario, trace)
        else:
            trace = self._until_steady()
        crossings = self.recorder.recordings[0].crossings
        reset_times = crossings[crossings < trace.time.size - 1] / self.rig.sample_rate
        figures = figures_on_rig(self.scenario, trace, rms_until)
        return Run(**vars(figures), trace=trace, reset_times=reset_times), rms_until

    def _until_settled(self, at_least: float) -> Trace:
        trace = until_settled(self, at_least)
        if trace.finding not in _UNSETTLED:
            return trace
        swing = float(abs(trace.deviation[-FEWEST_STEPS:]).max())
        if is_from_sensor(swing, self.recorder.sensor):
            trace = replace(trace, finding=Outcome.NOISE_FILLS_BAND)
        # Only the start is kept, where the response to the signal can still be seen.
        signal_samples = rest_time(self.scenario) * self.rig.sample_rate
        return trace[: math.ceil(signal_samples + self.transient / 2)]

    def _until_steady(self) -> Trace:
        rate, window = self.rig.sample_rate, repeat_time(self.scenario)
        if self.scenario.kind == "sines":
            # A window as long as the transient holds the slow beats that resets can sustain.
            window *= math.ceil(self.transient / rate / window)
        self.continue_to(math.ceil(self.transient + window * rate))
        return self.trace(self.step * (self.error.size - 1) - window)


def figures_on_rig(scenario: Scenario, trace: Trace, rms_until: float | None) -> Figures:
    """The figures, also of a run that did not settle, which an encoder alone can cause."""
    if trace.finding not in _UNSETTLED:
        return figures_of(scenario, trace, rms_until)
    with_wide_band = replace(scenario, within=2 * float(abs(trace.deviation).max()))
    others = figures_of(with_wide_band, replace(trace, finding=None), rms_until)
    return replace(others, finding=trace.finding, settling_time=math.inf)
