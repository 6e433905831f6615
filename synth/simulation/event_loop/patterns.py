"""The pattern of resets that a sine settles into, or the finding that there is none.

Far above the bandwidth, the resets that a sine causes can take the phase lead out of the loop and
let a slow oscillation grow. It starts so small that the pattern looks settled for hundreds of
periods, so it is found from the Floquet multipliers of the period map instead of by waiting.

Above 1/(2 · dwell) resets are skipped, and the simplest pattern spans several periods of the input.
The run is then logged and judged in frames of that many periods. Otherwise a frame is one period.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from synth.arrays import Complexes, Flags, Floats, Indices
from synth.errors import InputError
from synth.loop.reset import Reset
from synth.simulation.event_loop.impulse import NOISY_MISFIT, ResetResponse
from synth.simulation.outcome import Outcome

if TYPE_CHECKING:
    from synth.simulation.event_loop.kernel import LoopState, PeriodLog

_MAX_NOISY_PERIODS, _MAX_PERIODS, _MAX_RESETS = 40, 300, 25_000
# A run in long frames has about this many periods of the input, but at least this many frames.
_PERIODS_IN_FRAMES, _MIN_FRAMES = 3000, 20
_MAX_DWELL_PERIODS = 2500  # a longer dwell would need too many spectral lines
# Changes of the pattern from one period to another, relative to its size.
_SETTLED, _NEARLY_SETTLED, _SLOWLY_MOVING = 1e-5, 3e-3, 0.3
_SCAN_STEPS_PER_PERIOD = 12
# Resets are rapid when they follow each other faster than the loop or the input can move.
_RAPID_SCAN_STEPS, _RAPID_SHARE_OF_PERIOD = 3, 0.02
# A trend is read from three thirds of the run, each of at least two periods.
_MIN_TREND_PERIODS, _GROWTH_PER_THIRD = 6, 1.5
# The paper's reset surface excludes a crossing at which the state would not move.
_MIN_JUMP = 1e-9
# As multiples of the steady trigger: an impulse that speeds up an oscillation, and a large one.
_SMALL_IMPULSE, _LARGE_IMPULSE = 1.0, 100.0
# An impulse has started a lasting oscillation if the loop then resets this many times as often.
_RATE_FACTOR = 2
# Growth by less than this in one natural period of the loop is within the fit's error.
_MIN_GROWTH = 1e-3
# After 2²⁶ periods the largest multiplier alone decides the size of a disturbance.
_MAX_SQUARINGS = 26
_SURELY_GROWING = 1e30


@dataclass(frozen=True, eq=False)
class Resets:
    """The resets in a window of whole `periods` that starts at t = 0."""

    outcome: Outcome
    periods: int
    times: Floats
    jumps: Floats

    def outnumber(self, other: "Resets") -> bool:
        """Whether there are far more resets per period than in `other`, which has some too."""
        return self.times.size * other.periods > _RATE_FACTOR * other.times.size * self.periods > 0


def frame_periods(hz: float, dwell: float) -> int:
    """The number of periods after which the resets repeat, if the trigger is a pure sine."""
    half_periods = int(2 * hz * dwell) + 1  # from one reset to the next
    return half_periods if half_periods % 2 else half_periods // 2


def sustains_oscillation(
    response: ResetResponse, reset: Reset, input_hz: Floats, linear_state: Complexes
) -> bool:
    """Whether, at any of these inputs, a large impulse starts an oscillation that lasts."""
    runs = _SineRuns(response, reset)
    return any(
        runs.simulate(hz, state, _LARGE_IMPULSE).outnumber(runs.simulate(hz, state))
        for hz, state in zip(input_hz.tolist(), linear_state, strict=True)
    )


def steady_resets(
    response: ResetResponse, reset: Reset, input_hz: Floats, linear_state: Complexes, excite: bool
) -> list[Resets]:
    """The steady pattern of resets at each input frequency.

    `linear_state` is the phasor of the reset state in the base-linear loop whose trigger is cos ωt.
    The resets are switched on in that loop. Where this ends near an unstable pattern, the run is
    repeated after an impulse, which reaches the sustained oscillation sooner. With `excite`,
    an oscillation that lasts after a large impulse replaces the undisturbed pattern.
    """
    runs = _SineRuns(response, reset)
    found = [runs.simulate(*row) for row in zip(input_hz.tolist(), linear_state, strict=True)]
    frames = np.array([frame_periods(hz, reset.dwell) for hz in input_hz.tolist()])
    by_count: dict[int, list[int]] = {}
    for row, resets in enumerate(found):
        if resets.periods == frames[row] and input_hz[row] > response.peak_hz:
            by_count.setdefault(resets.times.size, []).append(row)
    by_count.pop(0, None)
    for rows in by_count.values():
        times = np.array([found[row].times for row in rows])
        jumps = np.array([found[row].jumps for row in rows])
        hz, periods = input_hz[rows], frames[rows]
        maps = period_maps(response, reset.gamma, hz, periods, linear_state[rows], times, jumps)
        for row in np.array(rows)[is_unstable(maps, periods * response.peak_hz / hz)]:
            found[row] = runs.simulate(float(input_hz[row]), linear_state[row], _SMALL_IMPULSE)
    if excite:
        for row in np.flatnonzero(input_hz < response.peak_hz).tolist():
            disturbed = runs.simulate(float(input_hz[row]), linear_state[row], _LARGE_IMPULSE)
            found[row] = disturbed if disturbed.outnumber(found[row]) else found[row]
    return found


class _SineRuns:
    """Simulates one loop under sines of different frequencies, reusing its arrays."""

    def __init__(self, response: ResetResponse, reset: Reset) -> None:
        self.response, self.gamma, self.dwell = response, reset.gamma, reset.dwell
        # The last mode is the sine.
        self.residues = np.pad(response.residues, ((0, 0), (0, 0), (0, 1)))
        self.times, self.jumps = np.empty(_MAX_RESETS), np.empty((_MAX_RESETS, self.gamma.size))
        # A tighter tolerance would only wait for the modes that were fitted to noise to decay.
        self.settled = max(_SETTLED, response.misfit / 100)
        noisy = response.misfit > NOISY_MISFIT
        self.max_periods = _MAX_NOISY_PERIODS if noisy else _MAX_PERIODS

    def simulate(self, hz: float, linear_state: Complexes, impulse: float = 0.0) -> Resets:
        from synth.simulation.event_loop.kernel import empty_log, simulate

        if hz * self.dwell > _MAX_DWELL_PERIODS:
            raise InputError(
                f"A dwell of {self.dwell:g} s is over {_MAX_DWELL_PERIODS} periods of a sine of "
                f"{hz:.4g} Hz, which is too long to simulate; give the dwell in seconds, or end "
                "the band lower."
            )
        frame = frame_periods(hz, self.dwell)
        limit = min(self.max_periods, max(_PERIODS_IN_FRAMES // frame, _MIN_FRAMES))
        limit *= 3 if impulse else 1
        per_unit = 1 / np.maximum(abs(linear_state), 1e-300)
        rapid_gap = min(_RAPID_SCAN_STEPS * self.response.scan_step, _RAPID_SHARE_OF_PERIOD / hz)
        if self.dwell >= self.response.scan_step:  # the scan can then follow any burst of resets
            rapid_gap = 0.0
        log = empty_log(limit, hz / frame, per_unit, settled=self.settled, rapid_gap=rapid_gap)
        loop = self._start(hz, linear_state, impulse)
        count, done, cycle = simulate(loop, 1.0, (limit + 1) / log.hz, log, self.times, self.jumps)
        if cycle:
            outcome = Outcome.PERIODIC if cycle == 1 else Outcome.APERIODIC
            frames = cycle
        elif hz > 3 * self.response.peak_hz and not impulse:
            # Far above the bandwidth a small remainder is a slow mode, which Floquet's test judges.
            outcome, frames = _classify_run(log, done, _SLOWLY_MOVING)
        else:
            outcome, frames = _classify_run(log, done, max(_NEARLY_SETTLED, 20 * self.settled))
        if outcome is Outcome.PERIODIC and frame > 1:
            outcome = Outcome.APERIODIC
        periods = frames * frame
        cycles = self.times[:count] * hz - (done * frame - periods)
        window = slice(*cycles.searchsorted((0, periods)))
        moves = abs(self.jumps[window]) @ per_unit > _MIN_JUMP
        return Resets(outcome, periods, cycles[window][moves] / hz, self.jumps[window][moves])

    def _start(self, hz: float, linear_state: Complexes, impulse: float) -> "LoopState":
        from synth.simulation.event_loop.kernel import initial_state

        response = self.response
        amplitudes = np.zeros(self.residues.shape[1:], complex)
        if impulse:  # a jump whose peak effect on the trigger is `impulse` times the sine
            times = response.scan_step * np.geomspace(0.1, 1e4, 200)
            effect = abs((np.exp(np.outer(times, response.poles)) @ response.trigger).real).max(0)
            amplitudes += impulse * self.residues[effect.argmax()] / effect.max()
        amplitudes[0, -1], amplitudes[1:, -1] = 1, linear_state
        poles = np.concatenate([response.poles, [2j * np.pi * hz]])
        step = min(response.scan_step, 1 / (_SCAN_STEPS_PER_PERIOD * hz))
        return initial_state(
            poles, self.residues, self.gamma, step, amplitudes=amplitudes, dwell=self.dwell
        )


def _classify_run(log: "PeriodLog", done: int, remainder: float) -> tuple[Outcome, int]:
    """The outcome of a run that found no cycle, and how many last frames give the lines.

    A pattern that still changes by less than `remainder` of its size counts as settled.
    """
    from synth.simulation.event_loop.kernel import DIVERGED_SIZE, MAX_RAPID_RESETS

    # In bursts of resets some are missed, which can cause growth that the loop does not have.
    growth = Outcome.CHATTERS if log.rapid.sum() > MAX_RAPID_RESETS else Outcome.DIVERGES
    if log.sizes[done] > DIVERGED_SIZE:
        return growth, 0
    if log.rapid[done] > MAX_RAPID_RESETS:
        return Outcome.CHATTERS, 0
    if done < _MIN_TREND_PERIODS:
        return Outcome.UNRESOLVED, 0
    third = done // 3
    early, middle, late = log.sizes[done - 3 * third : done].reshape(3, third).mean(axis=1)
    if late > _GROWTH_PER_THIRD * middle > _GROWTH_PER_THIRD**2 * early:
        return growth, 0
    last = log.signatures[done - third - 1 : done]
    if abs(last - last[-1]).max() <= remainder * log.sizes[done - 1]:
        return Outcome.PERIODIC, 1
    return Outcome.APERIODIC, max(1, 4 * done // 5)


def is_unstable(maps: Floats, natural_periods: Floats) -> Flags:
    """Whether each map, which spans `natural_periods` of the loop, has a multiplier above 1."""
    powers = maps / (1 + _MIN_GROWTH * natural_periods)[:, None, None]
    # Squaring tells whether the powers die out, in a fraction of the time of the eigenvalues.
    growing, undecided = np.ones(len(maps), bool), np.arange(len(maps))
    for _ in range(_MAX_SQUARINGS):
        powers = powers @ powers
        size = np.einsum("fij,fij->f", powers, powers)
        growing[undecided[size < 1]] = False
        pending = (size >= 1) & (size < _SURELY_GROWING**2)
        if not pending.all():
            powers, undecided = powers[pending], undecided[pending]
    return growing


def period_maps(
    response: ResetResponse,
    gamma: Floats,
    input_hz: Floats,
    periods: Indices,
    linear_state: Complexes,
    times: Floats,
    jumps: Floats,
) -> Floats:
    """The linearised map of each pattern over its `periods`. All must have equally many resets."""
    period, omega = (periods / input_hz)[:, None], 2 * np.pi * input_hz[:, None]
    states, modes = gamma.size, response.poles.size
    poles = response.poles.repeat(states)
    to_trigger = response.trigger.ravel()
    to_state = response.state.transpose(1, 0, 2).reshape(states, -1)
    mode_jumps = np.tile(jumps, modes)
    decays = np.exp(np.diff(times, append=times[:, :1] + period)[:, :, None] * poles)

    # The modes just before the first reset, in the periodic motion.
    steady = np.zeros((input_hz.size, poles.size), complex)
    for k in range(times.shape[1]):
        steady = (steady + mode_jumps[:, k]) * decays[:, k]
    steady /= -np.expm1(poles * period)

    # A column for each real direction in which the modes can be disturbed.
    is_complex = poles.imag != 0
    directions = np.hstack([np.eye(poles.size), 1j * np.eye(poles.size)[:, is_complex]])
    disturbed = np.tile(directions, (input_hz.size, 1, 1))
    for k in range(times.shape[1]):
        sine_rate, rates = 1j * omega * np.exp(1j * omega * times[:, k, None]), steady * poles
        trigger_rate = (sine_rate + (rates @ to_trigger)[:, None]).real
        state_rate = (sine_rate * linear_state + rates @ to_state.T).real
        delay = (-(to_trigger @ disturbed).real / trigger_rate)[:, None, :]
        state = (to_state @ disturbed).real + state_rate[:, :, None] * delay
        disturbed += np.tile((gamma - 1)[:, None] * state, (1, modes, 1))
        disturbed -= (poles * mode_jumps[:, k])[:, :, None] * delay
        disturbed *= decays[:, k, :, None]
        steady = (steady + mode_jumps[:, k]) * decays[:, k]
    return np.concatenate([disturbed.real, disturbed.imag[:, is_complex]], axis=1)
