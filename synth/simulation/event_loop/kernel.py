"""The event loop: from one reset of the hybrid loop to the next, in compiled code.

Between resets the trigger and each reset state are a sum of modes, Re Σ amplitude · e^{pt}, plus
samples of what the input does to them in the base-linear loop. A reset adds its impulse response
to the amplitudes. A sine needs no samples: it is one more mode, which no reset excites.
"""

import math
from typing import NamedTuple

import numpy as np

from synth.arrays import Complexes, Floats
from synth.runtime.compiling import compiled, inner

RUNAWAY = 1e7
MOST_HASTY_RESETS = 50
LONGEST_CYCLE = 12

# Patterns that differ by this share of their size are different ones, not one that is settling.
_DISTINCT = 1e-2
# A reset counts as one unit of work, and so do this many scan steps.
_STEPS_A_UNIT = 96
_FEWEST_PERIODS, _WORK_A_PERIOD = 20, 8
# The scan starts at half pace, since one reset often brings on the next.
_HALF_STEPS = 6
# A leap costs an exponential for each mode, which is worth about this many scan steps.
_SHORTEST_LEAP = 16
# In scan steps. Newton's last correction is applied too, which squares this error.
_CROSSING_TOLERANCE = 3e-4
_MOST_NEWTON_STEPS = 40
# Modes are dropped before they become subnormal numbers, which are slow.
_EXTINCT = 1e-100
_NO_SAMPLES = np.empty((0, 0))


class Motion(NamedTuple):
    """The loop at its last reset. Signal 0 is the trigger, and the reset states follow."""

    poles: Complexes
    residues: Complexes  # [state that jumps, signal, mode]
    amplitudes: Complexes  # [signal, mode]; the kernels advance these in place
    samples: Floats  # [signal, scan step from t = 0]; there may be none
    gamma: Floats
    scan_step: float
    scan_decays: Complexes  # [half a scan step or a whole one, mode]
    spare: Complexes


def set_in_motion(
    poles: Complexes,
    residues: Complexes,
    gamma: Floats,
    scan_step: float,
    *,
    amplitudes: Complexes,
    samples: Floats = _NO_SAMPLES,
) -> Motion:
    """The loop at t = 0."""
    decays = np.exp(np.multiply.outer((scan_step / 2, scan_step), poles))
    spare = np.empty_like(poles)
    return Motion(poles, residues, amplitudes, samples, gamma, scan_step, decays, spare)


class PeriodLog(NamedTuple):
    """What the resets were like in each period of the input, and the scales to read that by."""

    hz: float
    per_unit: Floats  # one over the size of each state
    settled: float  # a pattern that changes by less than this share of its size repeats
    hasty_gap: float
    signatures: Complexes
    sizes: Floats
    hasty: Floats


def empty_log(
    periods: int, hz: float, per_unit: Floats, *, settled: float, hasty_gap: float
) -> PeriodLog:
    rows = np.zeros(periods + 1, complex), np.zeros(periods + 1), np.zeros(periods + 1)
    return PeriodLog(hz, per_unit, settled, hasty_gap, *rows)


@compiled
def follow(
    motion: Motion, side: float, until: float, log: PeriodLog, times: Floats, jumps: Floats
) -> tuple[int, int, int]:
    """Fill `times`, `jumps` and `log` until the resets repeat, run away, pile up or fill them.

    The trigger starts on this `side` of zero. Returns the number of resets, of whole periods, and
    of periods in a cycle (0 if there is none).
    """
    most_periods = log.sizes.size - 1
    time, count, period, cycle, effort = 0.0, 0, 0, 0, 0
    while cycle == 0 and period < most_periods and effort < times.size:
        before = time
        time, steps = _next_reset(motion, time, side, until, jumps[count])
        if not time < until:
            break
        total = size = 0.0
        for state in range(log.per_unit.size):
            total += jumps[count, state] * log.per_unit[state]
            size += abs(jumps[count, state] * log.per_unit[state])
        times[count], side, count = time, -side, count + 1
        effort += 1 + steps // _STEPS_A_UNIT

        if int(time * log.hz) > period:
            period = min(int(time * log.hz), most_periods)
            cycle = _cycle_length(log, period)
        # This function of the phase holds every harmonic, so no change of pattern escapes it.
        log.signatures[period] += total / (1.5 - _exp(2j * math.pi * time * log.hz))
        log.sizes[period] += size
        log.hasty[period] += time - before < log.hasty_gap
        tired = effort > _WORK_A_PERIOD * most_periods and period >= _FEWEST_PERIODS
        if tired or size > RUNAWAY or log.hasty[period] > MOST_HASTY_RESETS:
            break
    return count, period, cycle


@inner
def _cycle_length(log: PeriodLog, periods: int) -> int:
    """After how many periods the last two repeat; 0 if they do not."""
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
def _next_reset(
    motion: Motion, start: float, side: float, until: float, jump: Floats
) -> tuple[float, int]:
    """Move to where the trigger leaves `side` of zero, and reset. The time, and the steps taken."""
    poles, amplitudes, terms, decays = motion.poles, motion.amplitudes, motion.spare, motion.spare
    samples, spacing = motion.samples, motion.scan_step
    modes, sampled = poles.size, samples.shape[1] > 0

    # Scan for a change of sign.
    for mode in range(modes):
        terms[mode] = amplitudes[0, mode]
    elapsed, before, steps = 0.0, 0.0, 0
    while True:
        if start + elapsed >= until:
            return until, steps
        pace = 0 if steps < _HALF_STEPS else 1
        step = motion.scan_step * (1 + pace) / 2
        after = _sampled(samples[0], spacing, start + elapsed + step)[0] if sampled else 0.0
        for mode in range(modes):
            terms[mode] *= motion.scan_decays[pace, mode]
            after += terms[mode].real
        if side * after < 0:
            break
        elapsed, before, steps = elapsed + step, after, steps + 1
        if steps % _SHORTEST_LEAP == 0:
            fastest = 0.0
            for mode in range(modes):
                rate = terms[mode] * poles[mode]
                fastest += abs(rate.real) + abs(rate.imag)
                if abs(rate.real) + abs(rate.imag) < _EXTINCT * abs(after):
                    terms[mode] = 0
            # No mode grows, so the trigger cannot reach zero sooner than at this rate.
            leap = abs(after) / fastest
            if not sampled and leap > _SHORTEST_LEAP * step:
                elapsed, before = elapsed + leap, 0.0
                for mode in range(modes):
                    terms[mode] *= _exp(poles[mode] * leap)

    # Newton's method, kept inside the bracket.
    low, high, correction = elapsed, elapsed + step, 0.0
    elapsed += step * (before / (before - after) if before else 0.5)
    for _ in range(_MOST_NEWTON_STEPS):
        value, slope = _sampled(samples[0], spacing, start + elapsed) if sampled else (0.0, 0.0)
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

    # The reset.
    for mode in range(modes):
        rest = poles[mode] * correction
        for signal in range(amplitudes.shape[0]):
            amplitudes[signal, mode] *= decays[mode] * (1 + rest + rest * rest * 0.5)
    for state in range(jump.size):
        value = _sampled(samples[1 + state], spacing, start + elapsed)[0] if sampled else 0.0
        for mode in range(modes):
            value += amplitudes[1 + state, mode].real
        jump[state] = (motion.gamma[state] - 1) * value
    for state in range(jump.size):
        for signal in range(amplitudes.shape[0]):
            for mode in range(modes):
                amplitudes[signal, mode] += jump[state] * motion.residues[state, signal, mode]
    return start + elapsed, steps


@inner
def _exp(exponent: complex) -> complex:
    size = math.exp(exponent.real)
    return complex(size * math.cos(exponent.imag), size * math.sin(exponent.imag))


@inner
def _sampled(samples: Floats, spacing: float, time: float) -> tuple[float, float]:
    """The value and the slope of the cubic through the four nearest samples."""
    position = time / spacing
    first = max(min(int(position) - 1, samples.size - 4), 0)
    a, b, c, d = samples[first], samples[first + 1], samples[first + 2], samples[first + 3]
    square, cube = (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
    linear, x = c - b - square - cube, position - first - 1
    slope = (linear + x * (2 * square + 3 * x * cube)) / spacing
    return b + x * (linear + x * (square + x * cube)), slope
