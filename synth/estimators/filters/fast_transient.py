"""Fast simulation of one scenario under many filters, from the closed loop's impulse responses.

The filtered loop under r is the unfiltered loop under F·r, with its error passed through F⁻¹. So F
acts on what the input does to the trigger and the reset state, the event loop finds the resets,
and F⁻¹ acts on what they do to the error and the actuator. The rest is the same for every F.

The input's jump at t = 0 is kept as modes, so that no corner is too fast for it, and its remainder
as samples.
"""

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from synth.arrays import Complexes, Floats
from synth.estimators.filters.modes import PartialFractions
from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.reset import resolvent
from synth.loop.scenario import Scenario
from synth.simulation.event_loop.impulse import reset_response
from synth.simulation.figures import Trace
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.runnable import (
    ACTUATOR,
    ERROR,
    TRIGGER,
    final_error,
    runnable,
    static_gains,
    to_signals,
)
from synth.simulation.signals import repeat_time, signal_at, time_step

if TYPE_CHECKING:
    from synth.simulation.event_loop.kernel import LoopState

_STEPS_IN_SINE = 40
_MIN_STEPS, _MAX_STEPS, _MAX_STRETCH = 200, 1_000_000, 4
# Resets pile up when they are closer than this many steps, or exceed this number per step.
_RAPID_GAP, _MAX_RESETS_PER_STEP = 0.05, 2
# Until the trigger reaches this share of its peak, errors of the fit and of the interpolation can
# make it cross zero. Such a reset moves nothing, and must not start the dwell.
_ONSET_SHARE = 1e-3
# Times after each jump, in steps, at which to look for an actuator peak between samples.
_PEAK_OFFSETS = np.append(0, np.geomspace(0.01, 3, 31))


class FastTransient:
    """The search's simulator of `scenario` in the unfiltered `case`, over `horizon` seconds.

    Sines and random signals are judged over the last whole periods in the horizon's second half, or
    over the last one. Raises `CannotSimulate` for a loop that cannot run in time.
    """

    def __init__(self, case: Case, scenario: Scenario, horizon: float) -> None:
        loop, input = runnable(case), scenario.input
        self._gamma, self._has_actuator = case.reset.gamma, loop.has_actuator
        self._dwell, case = case.reset.dwell, loop.case
        static, states = static_gains(case, input), self._gamma.size
        wanted = [ERROR, ACTUATOR] if loop.has_actuator else [ERROR, ERROR]

        def spectra(hz: Floats) -> Complexes:
            """The spectra of the step transients, then of e and the actuator after each jump."""
            s = 2j * np.pi * hz
            steps = (to_signals(case, input, s) - static) / s[:, None]
            free = case.post(s) / (1 + case.base_linear(s))
            to_actuator = free[:, None] * resolvent(case.reset.A.T, case.reset.C, s)
            jumps = case.jump_to_error(hz), to_actuator
            return np.hstack([steps[:, wanted], steps[:, TRIGGER:], *(jumps[k] for k in wanted)])

        response = reset_response(case, spectra)
        after_step, after_jump = np.split(response.others.T, [static.size])
        # The last mode is a constant. Inner: trigger and reset states. Outer: e and actuator.
        self._poles = np.append(response.poles, 0)
        self._to_inner = np.pad(response.residues, ((0, 0), (0, 0), (0, 1)))
        self._to_outer = np.pad(after_jump.reshape(2, states, -1), ((0, 0), (0, 0), (0, 1)))
        self._step = _grid_step(response.scan_step, scenario, horizon)
        time = self._step * np.arange(math.ceil(horizon / self._step) + 1)
        self.time = time + loop.start(input)
        self.time.flags.writeable = False

        signal = signal_at(scenario, time)
        self._initial = signal[0] * np.column_stack([after_step, static])
        rest = (signal - signal[0])[None]
        driven = []
        for gain, modes in zip(static, after_step, strict=True):
            transfer = PartialFractions(gain + modes.sum(), response.poles, modes * response.poles)
            driven.append(transfer.on_samples(rest, self._step))
        self.final_error = final_error(case, scenario)
        self._outer = np.vstack([driven[ERROR] - self.final_error, driven[ACTUATOR]])
        self._inner = np.vstack(driven[TRIGGER:]) if rest.any() else np.empty((0, 0))
        sizes = abs(np.vstack(driven)).max(axis=1) + abs(self._initial).sum(axis=1)
        self._per_unit = 1 / (sizes[TRIGGER + 1 :] + 1e-300)
        self._onset = self._onset_of(driven[TRIGGER][0]) if self._dwell else 0.0
        self._judged_from = 0.0 if scenario.settles else _judged_from(scenario, self.time[-1])

    def run(self, filter: Block, trigger: Block | None = None, *, actuator: bool = True) -> Trace:
        """The response with F and F⁻¹ in the loop, and `trigger` as a further factor on C_s.

        F, F⁻¹ and the factor must be stable and proper. Where a step of the grid has a jump, the
        actuator's sample is its extreme just after that. From a failure on, the deviation stays at
        its largest.
        """
        times, jumps, finding = self._resets(self._initial_state(filter, trigger), filter.gain)
        poles, after_jump = _fractions(filter, inverted=True).on_modes(self._poles, self._to_outer)
        excited = np.zeros((2, times.size, poles.size), complex)
        excited[:, 0, : self._poles.size] = self._initial[:TRIGGER]
        excited[:, 1:] = jumps @ after_jump

        deviation = self._signal(ERROR, poles, times, excited)
        effort = None
        if actuator and self._has_actuator:
            effort = self._signal(ACTUATOR, poles, times, excited)
            self._add_peaks(effort, poles, times, excited[ACTUATOR])
        if finding:
            deviation[int(times[-1] / self._step) :] = abs(deviation).max()
        return Trace(self.time, deviation, effort, self.final_error, self._judged_from, finding)

    def _onset_of(self, driven: Floats) -> float:
        """The time at which the trigger has left rest. `driven` is its part that is not modes."""
        from synth.estimators.filters.modes_kernel import add_modes

        trigger, scratch = driven.copy(), np.empty((2, self._poles.size), complex)
        amplitudes = self._initial[None, TRIGGER].copy()
        add_modes(self._poles, np.zeros(1), amplitudes, self._step, scratch, trigger)
        return self._step * int(np.argmax(abs(trigger) > _ONSET_SHARE * abs(trigger).max()))

    def _initial_state(self, filter: Block, trigger: Block | None) -> "LoopState":
        """The trigger and the reset state at t = 0, and what each jump will add to them."""
        from synth.simulation.event_loop.kernel import initial_state

        forward = _fractions(filter)
        poles, initial = forward.on_modes(self._poles, self._initial[TRIGGER:])
        modes = np.zeros((1 + self._gamma.size, *initial.shape), complex)
        modes[0], modes[1:, :, : self._poles.size] = initial, self._to_inner
        samples = forward.on_samples(self._inner, self._step) if self._inner.size else self._inner
        if trigger is not None:
            factor = _fractions(trigger)
            poles, shaped = factor.on_modes(poles, modes[:, 0])
            modes = np.concatenate([modes, np.zeros((*modes.shape[:2], factor.poles.size))], axis=2)
            modes[:, 0] = shaped
            if samples.size:
                samples[:1] = factor.on_samples(samples[:1], self._step)
        return initial_state(
            poles,
            modes[1:],
            self._gamma,
            self._step,
            amplitudes=modes[0],
            dwell=self._dwell,
            onset=self._onset,
            samples=samples,
        )

    def _resets(self, state: "LoopState", gain: float) -> tuple[Floats, Floats, Outcome | None]:
        """The reset times (after a leading 0), the jumps, and the failure that ended the run."""
        from synth.simulation.event_loop import kernel as events

        # The side that the trigger is on after one step, before which a reset would move nothing.
        side = (state.amplitudes[0] @ state.scan_decays[1]).real
        side += state.samples[0, 1] if state.samples.size else 0
        # The whole horizon is one period of the log, so no pattern is taken for repeating.
        horizon = self._step * (self.time.size - 1)
        limit = _MAX_RESETS_PER_STEP * self.time.size
        per_unit, rapid_gap = self._per_unit / abs(gain), _RAPID_GAP * self._step
        log = events.empty_log(1, 1 / horizon, per_unit, settled=0.0, rapid_gap=rapid_gap)
        times, jumps = np.zeros(1 + limit), np.empty((limit, self._gamma.size))
        count, _, _ = events.simulate(state, math.copysign(1, side), horizon, log, times[1:], jumps)
        finding = None
        if log.rapid[0] > events.MAX_RAPID_RESETS or count == limit:
            finding = Outcome.PILES_UP
        elif log.sizes[0] > events.DIVERGED_SIZE:
            finding = Outcome.DIVERGES
        return times[: count + 1], jumps[:count], finding

    def _signal(self, row: int, poles: Complexes, times: Floats, excited: Complexes) -> Floats:
        """The error or the actuator. Accumulates `excited[row]` in place, for `_add_peaks`."""
        from synth.estimators.filters.modes_kernel import add_modes

        signal = self._outer[row].copy()
        scratch = np.empty((2, poles.size), complex)
        add_modes(poles, times, excited[row], self._step, scratch, signal)
        return signal

    def _add_peaks(
        self, effort: Floats, poles: Complexes, times: Floats, amplitudes: Complexes
    ) -> None:
        """Put the actuator's extreme just after each jump into the sample before that jump."""
        offsets = self._step * _PEAK_OFFSETS
        values = (amplitudes @ np.exp(np.multiply.outer(poles, offsets))).real
        instants = times[:, None] + offsets
        if self._inner.size:
            values += np.interp(instants + self.time[0], self.time, self._outer[ACTUATOR])
        values[:-1] *= instants[:-1] < times[1:, None]
        extremes = values[np.arange(times.size), abs(values).argmax(axis=1)]
        # In order of size, so that the largest stays where a step has several jumps.
        order = abs(extremes).argsort()
        extremes, samples = extremes[order], (times[order] / self._step).astype(int)
        larger = abs(extremes) > abs(effort[samples])
        effort[samples[larger]] = extremes[larger]


@lru_cache(64)  # all scenarios, plants and gains ask for the same blocks
def _fractions(block: Block, *, inverted: bool = False) -> PartialFractions:
    if inverted:
        return PartialFractions.of(block.poles, block.zeros, 1 / block.gain)
    return PartialFractions.of(block.zeros, block.poles, block.gain)


def _grid_step(scan_step: float, scenario: Scenario, horizon: float) -> float:
    step = min(time_step(scenario, scan_step, _STEPS_IN_SINE), horizon / _MIN_STEPS)
    if horizon > _MAX_STRETCH * _MAX_STEPS * (scan_step if scenario.settles else step):
        raise CannotSimulate(
            f"{horizon:.3g} s is too long to search on at this loop's speed; take a shorter signal"
        )
    return max(step, horizon / _MAX_STEPS)


def _judged_from(scenario: Scenario, end: float) -> float:
    period = repeat_time(scenario)
    return end / 2 if period >= end else end - period * max(1, int(end / 2 / period))
