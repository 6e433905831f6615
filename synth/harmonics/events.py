"""The resets of the hybrid loop under a sine, followed until they settle.

The trigger is cos ωt, its base-linear steady state, plus one impulse response per reset so far.
All input frequencies advance together, one scan or one reset per pass, so the cost of Python is
paid once per pass and not once per frequency.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from synth.arrays import Complexes, Flags, Floats, Indices
from synth.harmonics.floquet import growth_per_period
from synth.harmonics.impulse import NOISY_MISFIT, ResetResponse

_SCAN_SAMPLES = 96
_FEWEST_PERIODS, _MOST_PERIODS_ON_NOISE, _MOST_PERIODS = 20, 40, 300
_PASSES_A_PERIOD, _MOST_PASSES = 8, 25_000
_LONGEST_CYCLE = 12
# Changes of the pattern from one period to another, relative to its size.
_SETTLED, _NEARLY_SETTLED, _DISTINCT, _SLOWLY_MOVING = 1e-5, 3e-3, 1e-2, 0.3
_MOST_HASTY_RESETS = 50
_RUNAWAY = 1e7


class Outcome(Enum):
    PERIODIC = "repeats with the input's period"
    APERIODIC = "does not repeat with the input's period"
    DIVERGES = "diverges"
    CHATTERS = "chatters"
    UNRESOLVED = "rings too fast and too long to be followed"


@dataclass(frozen=True, eq=False)
class Resets:
    """The resets in a window of whole `periods` that starts at t = 0."""

    outcome: Outcome
    periods: int
    times: Floats
    jumps: Floats


def settle(
    response: ResetResponse, gamma: Floats, input_hz: Floats, linear_state: Complexes
) -> list[Resets]:
    """The steady pattern of resets at each input frequency.

    `linear_state` is the phasor of the reset state in the base-linear loop whose trigger is cos ωt.
    The resets are switched on in that loop. Where this ends near a pattern that repels, the run is
    made again from a large disturbance, which reaches the sustained oscillation sooner.
    """
    windows = _follow(response, gamma, input_hz, linear_state, disturbed=False)
    repelled = []
    for row, (hz, window) in enumerate(zip(input_hz, windows, strict=True)):
        if window.outcome is Outcome.PERIODIC and window.times.size and hz > response.peak_hz:
            pattern = window.times, window.jumps
            growth = growth_per_period(response, gamma, hz, linear_state[row], *pattern)
            if growth > 1 + 1e-3 * response.peak_hz / hz:
                repelled.append(row)
    if repelled:
        again = _follow(response, gamma, input_hz[repelled], linear_state[repelled], disturbed=True)
        for row, window in zip(repelled, again, strict=True):
            windows[row] = window
    return windows


def _follow(
    response: ResetResponse,
    gamma: Floats,
    input_hz: Floats,
    linear_state: Complexes,
    *,
    disturbed: bool,
) -> list[Resets]:
    motion = _Motion(response, input_hz)
    if disturbed:
        motion.disturb()
    # Waiting for more digits than a measurement has would be waiting for its noise to ring out.
    settled = max(_SETTLED, response.misfit / 100)
    most_periods = _MOST_PERIODS_ON_NOISE if response.misfit > NOISY_MISFIT else _MOST_PERIODS
    most_periods *= 3 if disturbed else 1
    diary = _Diary(input_hz, abs(linear_state), most_periods, settled, response.scan_step)
    running = np.arange(input_hz.size)
    for passes in range(_MOST_PASSES):
        rows = motion.advance(running)
        state = linear_state[rows] * np.exp(1j * motion.omega[rows] * motion.time[rows])[:, None]
        state += np.einsum("mij,fmj->fi", response.state, motion.modes[rows])
        jumps = (gamma - 1) * state.real
        motion.modes[rows] += jumps[:, None, :]
        diary.record(rows, motion.time[rows], jumps)
        running = running[~diary.closed[running]]
        if passes > _PASSES_A_PERIOD * most_periods:
            running = running[diary.period[running] < _FEWEST_PERIODS]
        if running.size == 0:
            break
    # Far above the bandwidth a small remainder is a slow mode, which Floquet's test will judge.
    fast = (input_hz > 3 * response.peak_hz) & (not disturbed)
    return diary.windows(np.where(fast, _SLOWLY_MOVING, max(_NEARLY_SETTLED, 20 * settled)))


class _Motion:
    """The loop between resets. `modes` is the impulse responses' state at the last reset."""

    def __init__(self, response: ResetResponse, input_hz: Floats) -> None:
        self.poles, self.residues = response.poles, response.trigger
        self.omega = 2 * np.pi * input_hz
        self.modes = np.zeros((input_hz.size, *response.trigger.shape), complex)
        self.time = np.zeros(input_hz.size)
        self.scanned = np.zeros(input_hz.size)
        self.side = np.ones(input_hz.size)
        # Short steps first: a fast input crosses zero soon, a slow one needs reach.
        finest = min(response.scan_step, 1 / (12 * input_hz.max()))
        steps = np.minimum(finest * 1.1 ** np.arange(_SCAN_SAMPLES), response.scan_step)
        self.offsets = np.concatenate([[0], np.cumsum(steps)])
        decay = np.exp(np.outer(self.poles, self.offsets))
        self.decay = np.stack([decay.real, -decay.imag], axis=1).reshape(-1, self.offsets.size)
        self.turn = np.exp(1j * np.outer(self.omega, self.offsets))

    def disturb(self) -> None:
        """Start with a jump whose effect on the trigger is as large as the sine."""
        times = np.geomspace(self.offsets[1], 100 * self.offsets[-1], 200)
        effect = abs((np.exp(np.outer(times, self.poles)) @ self.residues).real).max(axis=0)
        self.modes[:, :, effect.argmax()] = 1 / effect.max()

    def advance(self, rows: Indices) -> Indices:
        """Scan ahead; move the rows whose trigger crosses zero to that instant, and return them."""
        omega, side, scanned = self.omega[rows], self.side[rows], self.scanned[rows]
        at_reset = np.einsum("fmj,mj->fm", self.modes[rows], self.residues)
        now = at_reset.copy()
        later = scanned > 0
        now[later] *= np.exp(scanned[later, None] * self.poles)
        phase = omega * (self.time[rows] + scanned)
        sine = (np.exp(1j * phase)[:, None] * self.turn[rows]).real
        trigger = side[:, None] * (now.view(float) @ self.decay + sine)
        first = (trigger[:, 1:] < 0).argmax(axis=1)
        index = np.arange(rows.size)
        before, after = np.maximum(trigger[index, first], 0), trigger[index, first + 1]
        found = after < 0

        # While the sine exceeds all that the modes can add up to, nothing can cross.
        reach = np.minimum(abs(now).sum(axis=1), 1)
        angle = (phase + np.pi * (side > 0)) % (2 * np.pi) - np.pi
        safe = np.where(np.cos(angle) > reach, (np.arccos(reach) - angle) / omega, 0)
        self.scanned[rows] = np.where(found, 0, scanned + np.maximum(safe, self.offsets[-1]))

        rows, first, scanned = rows[found], first[found], scanned[found]
        low, high = scanned + self.offsets[first], scanned + self.offsets[first + 1]
        before, after = before[found], after[found]
        share = np.where(before > 0, before / (before - after), 0.5)
        elapsed, decay = self._crossing(rows, at_reset[found], low, high, share)
        self.modes[rows] *= decay[:, :, None]
        self.time[rows] += elapsed
        self.side[rows] *= -1
        return rows

    def _crossing(
        self, rows: Indices, amplitudes: Complexes, low: Floats, high: Floats, share: Floats
    ) -> tuple[Floats, Complexes]:
        """Newton's method, kept inside the bracket: the time elapsed, and each mode's decay."""
        omega, start, side = self.omega[rows], self.time[rows], self.side[rows]
        tolerance = 3e-4 * (high - low)
        elapsed = low + share * (high - low)
        decay, step = np.empty_like(amplitudes), np.zeros(rows.size)
        open_ = np.arange(rows.size)
        for _ in range(40):
            guess = elapsed[open_]
            decay[open_] = fresh = np.exp(guess[:, None] * self.poles)
            terms, phase = amplitudes[open_] * fresh, omega[open_] * (start[open_] + guess)
            value = terms.real.sum(axis=1) + np.cos(phase)
            slope = (terms @ self.poles).real - omega[open_] * np.sin(phase)
            early = side[open_] * value >= 0
            low[open_] = lower = np.where(early, guess, low[open_])
            high[open_] = upper = np.where(early, high[open_], guess)
            newton = guess - value / np.where(slope == 0, 1e-300, slope)
            inside = (newton >= lower) & (newton <= upper) & (side[open_] * slope < 0)
            elapsed[open_] = np.where(inside, newton, (lower + upper) / 2)
            step[open_] = elapsed[open_] - guess
            open_ = open_[abs(step[open_]) > tolerance[open_]]
            if open_.size == 0:
                break
        return elapsed, decay * (1 + step[:, None] * self.poles)


class _Diary:
    """The resets so far, and for each period a signature by which a repeat is recognised."""

    def __init__(
        self,
        input_hz: Floats,
        state_size: Floats,
        most_periods: int,
        settled: float,
        scan_step: float,
    ) -> None:
        self.most_periods, self.settled = most_periods, settled
        self.input_hz = input_hz
        self.per_unit = 1 / np.maximum(state_size, 1e-300)
        self.signatures = np.zeros((input_hz.size, most_periods + 1), complex)
        self.sizes = np.zeros(self.signatures.shape)
        # Resets that follow each other faster than the loop or the input can move.
        self.hasty, self.hasty_gap = (
            np.zeros(self.signatures.shape, int),
            np.minimum(3 * scan_step, 0.02 / input_hz),
        )
        self.latest = np.zeros(input_hz.size)
        self.period = np.zeros(input_hz.size, int)
        self.cycle = np.zeros(input_hz.size, int)
        self.closed = np.zeros(input_hz.size, bool)
        self.entries: list[tuple[Indices, Floats, Floats]] = []

    def record(self, rows: Indices, times: Floats, jumps: Floats) -> None:
        self.entries.append((rows, times, jumps))
        cycles = times * self.input_hz[rows]
        period = np.minimum(cycles.astype(int), self.most_periods)
        relative = jumps * self.per_unit[rows]
        size = abs(relative).sum(axis=1)
        # This function of the phase holds every harmonic, so no change of pattern escapes it.
        mark = 1 / (1.5 - np.exp(2j * np.pi * cycles))
        self.signatures[rows, period] += relative.sum(axis=1) * mark
        self.sizes[rows, period] += size
        self.hasty[rows, period] += times - self.latest[rows] < self.hasty_gap[rows]
        self.latest[rows] = times
        turned = rows[(period > self.period[rows]) & (period > 2)]
        self.period[rows] = period
        if turned.size:
            self.cycle[turned] = self._cycle_length(turned)
        self.closed[rows] = (
            (self.cycle[rows] > 0)
            | (period == self.most_periods)
            | (size > _RUNAWAY)
            | (self.hasty[rows, period] > _MOST_HASTY_RESETS)
        )

    def _cycle_length(self, rows: Indices) -> Indices:
        """After how many periods the last two repeat; 0 where they do not."""
        past = self.period[rows, None] - 1 - np.arange(_LONGEST_CYCLE + 2)
        recent = np.where(past >= 0, self.signatures[rows[:, None], np.maximum(past, 0)], np.nan)
        size = self.sizes[rows, past[:, 0], None]
        change = np.maximum(
            abs(recent[:, 1:-1] - recent[:, :1]), abs(recent[:, 2:] - recent[:, 1:2])
        )
        repeats: Flags = change <= self.settled * size
        # A dying transient can repeat after several periods before it does after one.
        repeats[:, 1:] &= change[:, :1] > max(_DISTINCT, 100 * self.settled) * size
        return np.where(repeats.any(axis=1), repeats.argmax(axis=1) + 1, 0)

    def windows(self, remainder: Floats) -> list[Resets]:
        rows, times, jumps = (np.concatenate(column) for column in zip(*self.entries, strict=True))
        order = np.argsort(rows, kind="stable")
        ends = np.cumsum(np.bincount(rows, minlength=self.input_hz.size))
        windows = []
        for row, own in enumerate(np.split(order, ends[:-1])):
            outcome, periods = self._finding(row, remainder[row])
            shifted = times[own] * self.input_hz[row] - (self.period[row] - periods)
            size = abs(jumps[own] * self.per_unit[row]).sum(axis=1)
            # The paper's reset surface excludes a crossing at which the state would not move.
            inside = (shifted >= 0) & (shifted < periods) & (size > 1e-9)
            windows.append(
                Resets(outcome, periods, shifted[inside] / self.input_hz[row], jumps[own[inside]])
            )
        return windows

    def _finding(self, row: int, remainder: float) -> tuple[Outcome, int]:
        """What happened, and over how many of the last periods the lines are to be taken."""
        done, cycle, sizes = int(self.period[row]), int(self.cycle[row]), self.sizes[row]
        if cycle:
            return Outcome.PERIODIC if cycle == 1 else Outcome.APERIODIC, cycle
        # Amid bursts of resets some are missed, and growth may be that and not the loop's own.
        growth = (
            Outcome.CHATTERS if self.hasty[row].sum() > _MOST_HASTY_RESETS else Outcome.DIVERGES
        )
        if sizes[done] > _RUNAWAY:
            return growth, 0
        if self.hasty[row, done] > _MOST_HASTY_RESETS:
            return Outcome.CHATTERS, 0
        if done < 6:
            return Outcome.UNRESOLVED, 0
        third = done // 3
        early, middle, late = sizes[done - 3 * third : done].reshape(3, third).mean(axis=1)
        if late > 1.5 * middle > 1.5**2 * early:
            return growth, 0
        last = self.signatures[row, done - third - 1 : done]
        if abs(last - last[-1]).max() <= remainder * sizes[done - 1]:
            return Outcome.PERIODIC, 1
        return Outcome.APERIODIC, max(1, 4 * done // 5)
