"""A scenario in the batch of sampled runs, and the figures of each run."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.estimators.sampled.batch import Additions, BatchLoop, Inputs
from synth.estimators.sampled.pieces import Cutting, pieces_of
from synth.loop.scenario import Scenario
from synth.simulation.controller_runs import Response
from synth.simulation.rig.scenarios import force_for_error
from synth.simulation.runnable import ERROR, static_gains
from synth.simulation.signals import final_value, signal_at

EACH_PIECE = slice(None)


class ScenarioBatch:
    """The runs of `scenario` in `loop`. The `settling_limit` is infinite if there is none.

    `given` is the response of the loop as given. Runs that go on from its state must have the
    `gains` that are stated here.
    """

    def __init__(
        self,
        loop: BatchLoop,
        scenario: Scenario,
        given: Response,
        settling_limit: float,
        cutting: Cutting,
        gains: Floats | float = 1.0,
    ) -> None:
        self.loop, self.scenario, self.settling_limit = loop, scenario, settling_limit
        self.band = scenario.within or math.inf
        self.rms_until = given.rms_until or math.inf
        self.pieces = pieces = pieces_of(loop, scenario, given, settling_limit, cutting)
        self.inputs = Inputs(
            signal=pieces.signal,
            first_samples=pieces.first_samples,
            input=scenario.input,
            gains=gains,
        )
        if scenario.input == "error":
            is_cut_apart = cutting.starts_at_rest and not pieces.is_whole
            signals = np.split(pieces.signal, pieces.starts.size if is_cut_apart else 1)
            forces = [force_for_error(loop.case, signal, loop.rate) for signal in signals]
            self.inputs = replace(self.inputs, force=np.concatenate(forces))
        if not (pieces.is_whole or cutting.starts_at_rest):
            self.inputs = replace(self.inputs, state=loop.state_as_given(self.inputs))
        case = loop.model_case
        self._static_error = float(static_gains(case, scenario.input)[ERROR])
        self._static_gain = float(case.base_linear(np.array(2e-7 * np.pi * case.span[0] + 0j)).real)

    def run(
        self,
        additions: Additions,
        inputs: Inputs,
        piece: slice = EACH_PIECE,
        later: int = 0,
        static_factor: Floats | float = 1.0,
    ) -> "BatchResponse":
        """The response to `inputs`, which are this batch's own with a sensor and perhaps gains.

        All runs may take one `piece`. A whole signal can be followed for `later` more samples. The
        additions multiply the controller's gain at 0 Hz by `static_factor`.
        """
        loop, pieces, scenario = self.loop, self.pieces, self.scenario
        inputs = replace(inputs, first_samples=pieces.first_samples[piece])
        samples = np.arange(pieces.first_judged, pieces.samples + later)[:, None]
        signals = loop.run(additions, inputs, pieces.samples + later)
        error, actuator = (signal[pieces.first_judged :] for signal in signals)
        time = pieces.starts[piece] + samples / loop.rate
        if scenario.input == "disturbance":
            time -= loop.rig.controller.delay
        final_error: Floats = np.zeros(1)
        if self._static_error and scenario.settles and scenario.input != "error":  # it ends at 0
            gain = np.atleast_1d(inputs.gains)
            direct = {"reference": 1, "disturbance": gain, "noise": gain * static_factor}
            feedback = (1 + self._static_gain) / (1 + self._static_gain * static_factor * gain)
            static = self._static_error * feedback * direct[scenario.input]
            error += static * pieces.offsets[piece]
            final_error = static * final_value(scenario)
        return BatchResponse(self, time, error, actuator, final_error)


class BatchResponse(NamedTuple):
    """The judged part of each run, by sample and run. The next run overwrites the signals."""

    batch: ScenarioBatch
    time: Floats
    error: Floats
    actuator: Floats
    final_error: Floats

    def figure(self, name: str) -> Floats:
        """A figure other than the settling time, in each run."""
        error = self.error
        if name == "rms_error":
            in_window = self.time <= self.batch.rms_until
            error = error if in_window.all() else error * in_window
            squares = np.einsum("sr,sr->r", error, error)
            return np.sqrt(squares / np.maximum(in_window.sum(axis=0), 1))
        if name == "overshoot":
            return self.beyond_final().max(axis=0, initial=0)
        return peak_of(error if name == "peak_error" else self.actuator)

    def beyond_final(self) -> Floats:
        """How far y is beyond its final value, as a share of that, by sample and run."""
        scenario = self.batch.scenario
        target, final = final_value(scenario), self.final_error
        position = np.where(final == target, target, target - final)
        return (signal_at(scenario, self.time.clip(0)) - self.error - (target - final)) / position

    def tail(self) -> Floats:
        """The size of `deviation_from` the limit on settling on."""
        return abs(self.deviation_from(self.batch.settling_limit))

    def deviation_from(self, seconds: float) -> Floats:
        """The error's deviation over the band, by sample and run, from this time on."""
        # The sample before counts too, as the error is interpolated.
        is_late = self.time > seconds - 1 / self.batch.loop.rate
        first = int(is_late.any(axis=1).argmax()) if is_late.any() else len(is_late) - 1
        deviation = self.error[first:] - self.final_error
        deviation *= is_late[first:] / self.batch.band
        return deviation


def peak_of(signal: Floats) -> Floats:
    """The largest size of `signal` in each run."""
    return np.maximum(signal.max(axis=0), -signal.min(axis=0))


def of_all_runs(name: str, values: Floats) -> Floats:
    """The figure of several runs together, which lie along the first axis."""
    return np.sqrt(np.mean(values**2, axis=0)) if name == "rms_error" else values.max(axis=0)
