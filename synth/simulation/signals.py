"""A scenario's input as a function of time, the same for every controller and time step.

A random signal is a sum of sines in seeded phases, each with the power of the spectrum that is
nearest to it. So it repeats, and is judged over its one period.

A logged error e acts twice: as the reference, and as the force −C₀e, where C₀ is the user's linear
controller. Under C₀ the plant then rests and the error is e, whatever the plant. That equals a
reference of e/S₀, without the integrators and resonances of 1/S₀.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from synth.arrays import Floats
from synth.linear.grids import log_grid
from synth.loop.record import white_noise_in
from synth.loop.scenario import Scenario
from synth.runtime.threads import stop_if_cancelled

# Sines with a longer common period are judged over this many of the slowest, or over their slowest
# beat: that of any two whose multiples, up to this one, nearly agree.
_MAX_SLOW_PERIODS, _LAST_BEATING_MULTIPLE = 40, 5
# A random signal repeats after so many of its slowest periods, within limits on its lines.
_RANDOM_SLOW_PERIODS, _MIN_LINES, _MAX_LINES = 4, 1000, 20_000
_KNOTS_PER_PERIOD = 16
# The spectrum of a move is negligible above this many periods in its duration.
_PERIODS_IN_A_MOVE = 3
# A record's corners are followed as closely as a sine of this many points.
_POINTS_PER_PERIOD = 25
# The top of a spectrum holds little of its power, and needs this many times fewer steps.
_RANDOM_STEP_FACTOR = 4
_MAX_REFINEMENT = 8
# A record's peaks may fall between the steps by this share of its size.
MAX_MISSED_PEAK = 0.01


def signal_at(scenario: Scenario, time: Floats) -> Floats:
    """The input at these times in seconds, from 0 on. A step has risen at 0."""
    shape: Floats
    if record := scenario.record:
        shape = np.interp(time, *record)
    elif scenario.duration is not None:
        x = np.minimum(time / scenario.duration, 1)
        shape = x * x * x * (10 + x * (6 * x - 15))
    elif scenario.sines is not None:
        shape = np.zeros(time.shape)
        for hz, amplitude in np.asarray(scenario.sines, float):
            stop_if_cancelled()
            shape += amplitude * np.sin(2 * np.pi * hz * time)
    elif scenario.psd is not None:
        shape = _periodic_cubic(_random_knots(scenario), time / repeat_time(scenario))
    else:
        shape = np.ones(time.shape)
    return scenario.amplitude * shape


def rest_time(scenario: Scenario) -> float:
    """The time at which the signal comes to rest; 0 if it does not."""
    return float(scenario.record.time_s[-1]) if scenario.record else scenario.duration or 0.0


def final_value(scenario: Scenario) -> float:
    """The value at which the signal comes to rest; 0 if it does not."""
    if not scenario.settles:
        return 0.0
    return scenario.amplitude * (float(scenario.record.value[-1]) if scenario.record else 1.0)


def repeat_time(scenario: Scenario) -> float:
    """The period of sines or of a random signal. They are judged over a whole number of these."""
    hz = listed_hz(scenario)
    slowest, fastest = float(hz.min()), float(hz.max())
    if scenario.psd is not None:
        lines = np.clip(_RANDOM_SLOW_PERIODS * fastest / slowest, _MIN_LINES, _MAX_LINES)
        return float(lines) / fastest
    ratios = (Fraction(f / slowest).limit_denominator(10**6) for f in hz.tolist())
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    gaps = np.diff(np.sort(np.outer(hz / slowest, np.arange(1, _LAST_BEATING_MULTIPLE + 1)).flat))
    beat = round(1 / gaps[gaps > 1e-9].min())
    return min(common, max(beat, _MAX_SLOW_PERIODS)) / slowest


def signal_time(scenario: Scenario) -> float:
    """The time for which a run has to follow the signal."""
    return rest_time(scenario) if scenario.settles else repeat_time(scenario)


def least_psd_hz(longest: float) -> tuple[float, float]:
    """The least first and last frequency of a random signal that repeats within `longest` s."""
    return _RANDOM_SLOW_PERIODS / longest, _MIN_LINES / longest


def listed_hz(scenario: Scenario) -> Floats:
    """The frequencies of the sines, or of the points of the spectrum; none for other signals."""
    points = scenario.psd if scenario.sines is None else scenario.sines
    return np.empty(0) if points is None else np.asarray(points, float)[:, 0]


def time_step(scenario: Scenario, loop_step: float, steps_per_period: float) -> float:
    """`loop_step`, or a shorter one that follows the signal's fastest period in so many steps."""
    if scenario.record:
        period = _POINTS_PER_PERIOD * float(np.median(np.diff(scenario.record.time_s)))
    elif scenario.duration is not None:
        period = scenario.duration / _PERIODS_IN_A_MOVE
    elif scenario.settles:
        return loop_step
    else:
        period = 1 / float(listed_hz(scenario).max())
        if scenario.psd is not None:
            period *= _RANDOM_STEP_FACTOR
        return min(loop_step, period / steps_per_period)
    # The loop smooths what is much quicker than itself, and its tail has to be followed too.
    return float(np.clip(period / steps_per_period, loop_step / _MAX_REFINEMENT, loop_step))


def step_for_peaks(scenario: Scenario, step: float, loop_step: float) -> float:
    """`step`, or a shorter one that resolves a record's narrowest peaks."""
    shortest = loop_step / _MAX_REFINEMENT
    while missed_peak(scenario, step) > MAX_MISSED_PEAK and step > shortest:
        step = max(step / 2, shortest)
    return step


def missed_peak(scenario: Scenario, step: float) -> float:
    """The share of a record's size by which a peak of it can fall between two steps."""
    if not scenario.record:
        return 0.0
    time, value = scenario.record
    before, after = (value - np.interp(time + half, time, value) for half in (-step / 2, step / 2))
    drops = np.minimum(abs(before), abs(after))[before * after > 0]
    return float(drops.max() / abs(value).max()) if drops.size else 0.0


def power_spectrum(scenario: Scenario) -> tuple[Floats, Floats]:
    """Frequencies and the mean square at each, of sines or of a random signal."""
    if scenario.sines is not None:
        hz, amplitudes = np.asarray(scenario.sines, float).T
        return hz, (scenario.amplitude * amplitudes) ** 2 / 2
    hz, power = _power_in_steps(scenario)
    return np.sqrt(hz[1:] * hz[:-1]), scenario.amplitude**2 * power


def noise_in_error(scenario: Scenario) -> tuple[float, float]:
    """The RMS of the white noise that a logged error holds, and the frequency at which it ends.

    Of a spectrum, the level in its top half counts as noise.
    """
    size = abs(scenario.amplitude)
    if record := scenario.record:
        return size * white_noise_in(record), 0.5 / float(np.median(np.diff(record.time_s)))
    if scenario.psd is None:
        return 0.0, 0.0
    hz, density = np.asarray(scenario.psd, float).T
    top_half = np.log(np.linspace(hz[-1] / 2, hz[-1], 25))
    floor = np.exp(np.median(np.interp(top_half, np.log(hz), np.log(density))))
    return size * math.sqrt(floor * (hz[-1] - hz[0])), float(hz[-1])


def _power_in_steps(scenario: Scenario) -> tuple[Floats, Floats]:
    """A fine grid, and the power of the `psd` between each two of its points.

    The density is straight between its points on log-log axes, and zero outside them.
    """
    hz, density = np.asarray(scenario.psd, float).T
    fine = np.union1d(log_grid(hz[0], hz[-1], 0.002), hz)
    level = np.exp(np.interp(np.log(fine), np.log(hz), np.log(density)))
    return fine, np.diff(fine) * np.sqrt(level[1:]) * np.sqrt(level[:-1])


@lru_cache(maxsize=4)
def _random_knots(scenario: Scenario) -> Floats:
    """One period of a sum of sines in random phases, each with the power that is nearest to it."""
    period = repeat_time(scenario)
    lines = round(listed_hz(scenario)[-1] * period)
    edges = np.concatenate([[0], np.arange(1.5, lines), [np.inf]]) / period
    fine, power = _power_in_steps(scenario)
    cumulative = np.append(0, np.cumsum(power))
    amplitudes = np.sqrt(2 * np.maximum(np.diff(np.interp(edges, fine, cumulative)), 0))
    phases = np.exp(2j * np.pi * np.random.default_rng(scenario.seed).random(lines))
    knots = 1 << (_KNOTS_PER_PERIOD * lines).bit_length()
    return np.fft.irfft(np.append(0, amplitudes * phases), knots) * knots / 2


def _periodic_cubic(knots: Floats, periods: Floats) -> Floats:
    """The cubic through the four nearest `knots`, which lie evenly over one period."""
    whole, x = np.divmod(periods * knots.size, 1)
    a, b, c, d = (knots[(whole.astype(int) + k) % knots.size] for k in (-1, 0, 1, 2))
    square, cube = (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
    return b + x * (c - b - square - cube + x * (square + x * cube))
