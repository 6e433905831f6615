"""The event loop: from one reset of the hybrid loop to the next, in compiled code.

Between resets the trigger and each reset state are a sum of modes, Re Σ amplitude · e^{pt}, plus
samples of what the input does to them in the base-linear loop. A reset adds its impulse response
to the amplitudes. A sine needs no samples: it is one more mode, which no reset excites.
A zero crossing within the dwell is found like any other, and changes only the trigger's side.
"""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Complexes, Floats
from synth.runtime.compiling import compiled, inner

DIVERGED_SIZE = 1e7
MAX_RAPID_RESETS = 50
LONGEST_CYCLE = 12

# Patterns that differ by this share of their size are distinct, not one that is still settling.
_DISTINCT = 1e-2
# A reset counts as one unit of work, and so do this many scan steps.
_STEPS_PER_UNIT = 96
_MIN_PERIODS, _WORK_PER_PERIOD = 20, 8
# The scan starts with half steps, since resets often come close together.
_HALF_STEPS = 6
# Skipping ahead takes an exponential for each mode, which costs about this many scan steps.
_MIN_SKIP = 16
# In scan steps. Newton's last correction is applied too, which squares this error.
_CROSSING_TOLERANCE = 3e-4
_MAX_NEWTON_STEPS = 40
# Modes are dropped before they become subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-100
_NO_SAMPLES = np.empty((0, 0))


class LoopState(NamedTuple):
    """The loop at its last reset. Signal 0 is the trigger, and the reset states follow."""

    poles: Complexes
    residues: Complexes  # [state that jumps, signal, mode]
    amplitudes: Complexes  # [signal, mode]; the kernels advance these in place
    samples: Floats  # [signal, scan step from t = 0]; there may be none
    gamma: Floats
    dwell: float
    onset: float  # the time at which the trigger has left rest; no earlier reset starts the dwell
    scan_step: float
    scan_decays: Complexes  # [half a scan step or a whole one, mode]
    scratch: Complexes


def initial_state(
    poles: Complexes,
    residues: Complexes,
    gamma: Floats,
    scan_step: float,
    *,
    amplitudes: Complexes,
    dwell: float,
    onset: float = 0.0,
    samples: Floats = _NO_SAMPLES,
) -> LoopState:
    decays = np.exp(np.multiply.outer((scan_step / 2, scan_step), poles))
    scratch = np.empty_like(poles)
    return LoopState(
        poles, residues, amplitudes, samples, gamma, dwell, onset, scan_step, decays, scratch
    )


class PeriodLog(NamedTuple):
    """A summary of the resets in each period, and the thresholds for judging it.

    Where a dwell skips resets, a period of the log spans several of the input.
    """

    hz: float
    per_unit: Floats  # one over the size of each state
    settled: float  # a pattern that changes by less than this share of its size repeats
    rapid_gap: float  # a reset is rapid if it follows the last within this time
    signatures: Complexes  # one number that identifies the period's pattern
    sizes: Floats  # the sum of |jump|, per unit
    rapid: Floats  # the number of rapid resets


def empty_log(
    periods: int, hz: float, per_unit: Floats, *, settled: float, rapid_gap: float
) -> PeriodLog:
    rows = np.zeros(periods + 1, complex), np.zeros(periods + 1), np.zeros(periods + 1)
    return PeriodLog(hz, per_unit, settled, rapid_gap, *rows)


@compiled
def simulate(
    loop: LoopState, side: float, until: float, log: PeriodLog, times: Floats, jumps: Floats
) -> tuple[int, int, int]:
    """Fill `times`, `jumps` and `log` until the resets repeat, diverge, pile up or fill them.

    The trigger starts on this `side` of zero. Returns the number of resets, of whole periods, and
    of periods in a cycle (0 if there is none).
    """
    max_periods = log.sizes.size - 1
    time, count, period, cycle, work = 0.0, 0, 0, 0, 0
    last_reset = dwell_end = 0.0
    while cycle == 0 and period < max_periods and work < times.size:
        time, steps = _next_crossing(loop, time, side, until, dwell_end, jumps[count])
        if not time < until:
            break
        side = -side
        if time < dwell_end:
            continue
        total = size = 0.0
        for state in range(log.per_unit.size):
            total += jumps[count, state] * log.per_unit[state]
            size += abs(jumps[count, state] * log.per_unit[state])
        times[count], count = time, count + 1
        if time >= loop.onset:
            dwell_end = time + loop.dwell
        work += 1 + steps // _STEPS_PER_UNIT

        if int(time * log.hz) > period:
            period = min(int(time * log.hz), max_periods)
            cycle = _cycle_length(log, period)
        # This function of the phase holds every harmonic, so any change of pattern shows in it.
        log.signatures[period] += total / (1.5 - _exp(2j * math.pi * time * log.hz))
        log.sizes[period] += size
        log.rapid[period] += time - last_reset < log.rapid_gap
        last_reset = time
        over_budget = work > _WORK_PER_PERIOD * max_periods and period >= _MIN_PERIODS
        if over_budget or size > DIVERGED_SIZE or log.rapid[period] > MAX_RAPID_RESETS:
            break
    return count, period, cycle


@inner
def _cycle_length(log: PeriodLog, periods: int) -> int:
    """The number of periods after which the last two periods repeat; 0 if they do not."""
    marks, last, size = log.signatures, periods - 1, log.sizes[periods - 1]
    for cycle in range(1, min(LONGEST_CYCLE + 1, last)):
        change = max(
            abs(marks[last] - marks[last - cycle]), abs(marks[last - 1] - marks[last - 1 - cycle])
        )
        if change <= log.settled * size:
            return cycle
        # A dying transient can repeat after several periods before it does after one.
        if cycle == 1 and change <= max(_DISTINCT, 100 * log.settled) * size:
            break
    return 0


@inner
def _next_crossing(
    loop: LoopState, start: float, side: float, until: float, dwell_end: float, jump: Floats
) -> tuple[float, int]:
    """Advance until the trigger leaves `side` of zero, and reset unless it is before `dwell_end`.

    Returns the time and the number of scan steps.
    """
    poles, amplitudes, terms, decays = loop.poles, loop.amplitudes, loop.scratch, loop.scratch
    samples, spacing = loop.samples, loop.scan_step
    modes, sampled = poles.size, samples.shape[1] > 0

    # Scan for a change of sign.
    for mode in range(modes):
        terms[mode] = amplitudes[0, mode]
    elapsed, before, steps = 0.0, 0.0, 0
    while True:
        if start + elapsed >= until:
            return until, steps
        is_whole = 0 if steps < _HALF_STEPS else 1
        step = loop.scan_step * (1 + is_whole) / 2
        after = _interpolate(samples[0], spacing, start + elapsed + step)[0] if sampled else 0.0
        for mode in range(modes):
            terms[mode] *= loop.scan_decays[is_whole, mode]
            after += terms[mode].real
        if side * after < 0:
            break
        elapsed, before, steps = elapsed + step, after, steps + 1
        if steps % _MIN_SKIP == 0:
            max_rate = 0.0
            for mode in range(modes):
                rate = terms[mode] * poles[mode]
                max_rate += abs(rate.real) + abs(rate.imag)
                if abs(rate.real) + abs(rate.imag) < _NEGLIGIBLE * abs(after):
                    terms[mode] = 0
            # No mode grows, so the trigger cannot reach zero sooner than at this rate.
            skip = abs(after) / max_rate
            if not sampled and skip > _MIN_SKIP * step:
                elapsed, before = elapsed + skip, 0.0
                for mode in range(modes):
                    terms[mode] *= _exp(poles[mode] * skip)

    # Newton's method, kept inside the bracket.
    low, high, correction = elapsed, elapsed + step, 0.0
    elapsed += step * (before / (before - after) if before else 0.5)
    for _ in range(_MAX_NEWTON_STEPS):
        value, slope = _interpolate(samples[0], spacing, start + elapsed) if sampled else (0.0, 0.0)
        for mode in range(modes):
            decays[mode] = _exp(poles[mode] * elapsed)
            term = amplitudes[0, mode] * decays[mode]
            value += term.real
            slope += (term * poles[mode]).real
        low, high = (elapsed, high) if side * value >= 0 else (low, elapsed)
        correction = -value / slope
        if not (side * slope < 0 and low <= elapsed + correction <= high):
            correction = (low + high) / 2 - elapsed
        elapsed += correction
        if abs(correction) <= _CROSSING_TOLERANCE * step:
            break

    for mode in range(modes):
        exponent = poles[mode] * correction
        for signal in range(amplitudes.shape[0]):
            amplitudes[signal, mode] *= decays[mode] * (1 + exponent + exponent * exponent * 0.5)
    if start + elapsed < dwell_end:
        return start + elapsed, steps

    # The reset.
    for state in range(jump.size):
        value = _interpolate(samples[1 + state], spacing, start + elapsed)[0] if sampled else 0.0
        for mode in range(modes):
            value += amplitudes[1 + state, mode].real
        jump[state] = (loop.gamma[state] - 1) * value
    for state in range(jump.size):
        for signal in range(amplitudes.shape[0]):
            for mode in range(modes):
                amplitudes[signal, mode] += jump[state] * loop.residues[state, signal, mode]
    return start + elapsed, steps


@inner
def _exp(exponent: complex) -> complex:
    size = math.exp(exponent.real)
    return complex(size * math.cos(exponent.imag), size * math.sin(exponent.imag))


@inner
def _interpolate(samples: Floats, spacing: float, time: float) -> tuple[float, float]:
    """The value and the slope of the cubic through the four nearest samples."""
    position = time / spacing
    first = max(min(int(position) - 1, samples.size - 4), 0)
    a, b, c, d = samples[first], samples[first + 1], samples[first + 2], samples[first + 3]
    square, cube = (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
    linear, x = c - b - square - cube, position - first - 1
    slope = (linear + x * (2 * square + 3 * x * cube)) / spacing
    return b + x * (linear + x * (square + x * cube)), slope
