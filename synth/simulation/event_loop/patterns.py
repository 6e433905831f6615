"""The pattern of resets that a sine settles into, or the finding that there is none."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from synth.arrays import Complexes, Floats
from synth.simulation.event_loop.floquet import period_maps, repels
from synth.simulation.event_loop.impulse import NOISY_MISFIT, ResetResponse
from synth.simulation.outcome import Outcome

if TYPE_CHECKING:
    from synth.simulation.event_loop.kernel import Motion, PeriodLog

_MOST_PERIODS_ON_NOISE, _MOST_PERIODS, _MOST_RESETS = 40, 300, 25_000
# Changes of the pattern from one period to another, relative to its size.
_SETTLED, _NEARLY_SETTLED, _SLOWLY_MOVING = 1e-5, 3e-3, 0.3
_SCAN_STEPS_A_PERIOD = 12
# Resets are hasty when they follow each other faster than the loop or the input can move.
_HASTY_SCAN_STEPS, _HASTY_SHARE_OF_PERIOD = 3, 0.02
# A trend is read from three thirds of the run, each of at least two periods.
_FEWEST_PERIODS_FOR_A_TREND, _GROWTH_A_THIRD = 6, 1.5
# The paper's reset surface excludes a crossing at which the state would not move.
_LEAST_JUMP = 1e-9
# As multiples of the steady trigger: a disturbance that hastens an oscillation, and a hard knock.
_NUDGE, _KNOCK = 1.0, 100.0
# A knock has left the loop ringing if it resets this many times as often as without.
_BUSIER = 2


@dataclass(frozen=True, eq=False)
class Resets:
    """The resets in a window of whole `periods` that starts at t = 0."""

    outcome: Outcome
    periods: int
    times: Floats
    jumps: Floats

    def is_far_busier(self, other: "Resets") -> bool:
        return self.times.size * other.periods > _BUSIER * other.times.size * self.periods > 0


def keeps_ringing(
    response: ResetResponse, gamma: Floats, input_hz: Floats, linear_state: Complexes
) -> bool:
    """Whether at any of these inputs a knock starts a ringing that the resets keep up."""
    runs = _SineRuns(response, gamma)
    return any(
        runs.follow(hz, state, _KNOCK).is_far_busier(runs.follow(hz, state))
        for hz, state in zip(input_hz.tolist(), linear_state, strict=True)
    )


def settle(
    response: ResetResponse, gamma: Floats, input_hz: Floats, linear_state: Complexes, knock: bool
) -> list[Resets]:
    """The steady pattern of resets at each input frequency.

    `linear_state` is the phasor of the reset state in the base-linear loop whose trigger is cos ωt.
    The resets are switched on in that loop. Where this ends near a pattern that repels, the run is
    made again from a large disturbance, which reaches the sustained oscillation sooner. With
    `knock`, a ringing that outlasts a hard knock takes the place of the quiet pattern.
    """
    runs = _SineRuns(response, gamma)
    found = [runs.follow(*row) for row in zip(input_hz.tolist(), linear_state, strict=True)]
    suspects: dict[int, list[int]] = {}
    for row, resets in enumerate(found):
        if resets.outcome is Outcome.PERIODIC and input_hz[row] > response.peak_hz:
            suspects.setdefault(resets.times.size, []).append(row)
    suspects.pop(0, None)
    for rows in suspects.values():
        times = np.array([found[row].times for row in rows])
        jumps = np.array([found[row].jumps for row in rows])
        maps = period_maps(response, gamma, input_hz[rows], linear_state[rows], times, jumps)
        for row in np.array(rows)[repels(maps, response.peak_hz / input_hz[rows])]:
            found[row] = runs.follow(float(input_hz[row]), linear_state[row], _NUDGE)
    for row in np.flatnonzero(input_hz < response.peak_hz).tolist() if knock else ():
        knocked = runs.follow(float(input_hz[row]), linear_state[row], _KNOCK)
        found[row] = knocked if knocked.is_far_busier(found[row]) else found[row]
    return found


class _SineRuns:
    """Runs of one loop under one sine after another."""

    def __init__(self, response: ResetResponse, gamma: Floats) -> None:
        self.response, self.gamma = response, gamma
        # The last mode is the sine.
        self.residues = np.pad(response.residues, ((0, 0), (0, 0), (0, 1)))
        self.times, self.jumps = np.empty(_MOST_RESETS), np.empty((_MOST_RESETS, gamma.size))
        # Waiting for more digits than a measurement has would be waiting for its noise to ring out.
        self.settled = max(_SETTLED, response.misfit / 100)
        noisy = response.misfit > NOISY_MISFIT
        self.most_periods = _MOST_PERIODS_ON_NOISE if noisy else _MOST_PERIODS

    def follow(self, hz: float, linear_state: Complexes, disturbed: float = 0.0) -> Resets:
        from synth.simulation.event_loop.kernel import empty_log, follow

        most = self.most_periods * (3 if disturbed else 1)
        per_unit = 1 / np.maximum(abs(linear_state), 1e-300)
        hasty_gap = min(_HASTY_SCAN_STEPS * self.response.scan_step, _HASTY_SHARE_OF_PERIOD / hz)
        log = empty_log(most, hz, per_unit, settled=self.settled, hasty_gap=hasty_gap)
        motion = self._start(hz, linear_state, disturbed)
        count, done, cycle = follow(motion, 1.0, (most + 1) / hz, log, self.times, self.jumps)
        if cycle:
            outcome, periods = Outcome.PERIODIC if cycle == 1 else Outcome.APERIODIC, cycle
        elif hz > 3 * self.response.peak_hz and not disturbed:
            # Far above the bandwidth a small remainder is a slow mode, which Floquet's test judges.
            outcome, periods = _without_a_cycle(log, done, _SLOWLY_MOVING)
        else:
            outcome, periods = _without_a_cycle(log, done, max(_NEARLY_SETTLED, 20 * self.settled))
        cycles = self.times[:count] * hz - (done - periods)
        window = slice(*cycles.searchsorted((0, periods)))
        moves = abs(self.jumps[window]) @ per_unit > _LEAST_JUMP
        return Resets(outcome, periods, cycles[window][moves] / hz, self.jumps[window][moves])

    def _start(self, hz: float, linear_state: Complexes, disturbed: float) -> "Motion":
        from synth.simulation.event_loop.kernel import set_in_motion

        response = self.response
        amplitudes = np.zeros(self.residues.shape[1:], complex)
        if disturbed:  # by a jump whose effect on the trigger is so many times the sine
            times = response.scan_step * np.geomspace(0.1, 1e4, 200)
            effect = abs((np.exp(np.outer(times, response.poles)) @ response.trigger).real).max(0)
            amplitudes += disturbed * self.residues[effect.argmax()] / effect.max()
        amplitudes[0, -1], amplitudes[1:, -1] = 1, linear_state
        poles = np.concatenate([response.poles, [2j * np.pi * hz]])
        step = min(response.scan_step, 1 / (_SCAN_STEPS_A_PERIOD * hz))
        return set_in_motion(poles, self.residues, self.gamma, step, amplitudes=amplitudes)


def _without_a_cycle(log: "PeriodLog", done: int, remainder: float) -> tuple[Outcome, int]:
    """What happened, and over how many of the last periods the lines are to be taken.

    A pattern that still changes by less than `remainder` of its size counts as settled.
    """
    from synth.simulation.event_loop.kernel import MOST_HASTY_RESETS, RUNAWAY

    # Amid bursts of resets some are missed, and growth may be that and not the loop's own.
    growth = Outcome.CHATTERS if log.hasty.sum() > MOST_HASTY_RESETS else Outcome.DIVERGES
    if log.sizes[done] > RUNAWAY:
        return growth, 0
    if log.hasty[done] > MOST_HASTY_RESETS:
        return Outcome.CHATTERS, 0
    if done < _FEWEST_PERIODS_FOR_A_TREND:
        return Outcome.UNRESOLVED, 0
    third = done // 3
    early, middle, late = log.sizes[done - 3 * third : done].reshape(3, third).mean(axis=1)
    if late > _GROWTH_A_THIRD * middle > _GROWTH_A_THIRD**2 * early:
        return growth, 0
    last = log.signatures[done - third - 1 : done]
    if abs(last - last[-1]).max() <= remainder * log.sizes[done - 1]:
        return Outcome.PERIODIC, 1
    return Outcome.APERIODIC, max(1, 4 * done // 5)
