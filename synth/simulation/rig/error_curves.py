"""The true RMS error under one sine after another, without and with the sensor's noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.loop.sensor import Sensor
from synth.runtime.threads import parallel_map
from synth.simulation.draws import NOMINAL, Draw
from synth.simulation.figures import Role
from synth.simulation.rig.sampled_loop import SampledLoop
from synth.simulation.rig.sines import Schedule

NOISE_SHARE = 0.1
"""The RMS of the noise in each sample, as a share of the sine's amplitude."""
NOISY = Draw(Sensor(noise=NOISE_SHARE))

_MOST_WAIT_PERIODS, _MOST_WINDOW_SAMPLES = 200, 200_000  # the periods are those of the crossover
_PERIODS_WITHOUT_NOISE, _PERIODS_WITH_NOISE = 20, 100
# A curve has so many sines between these multiples of the crossover.
_LOWEST, _HIGHEST, _SINES = 0.03, 6.0, 48


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """One controller's RMS error under sines of `hz`, as a share of the RMS of the sine."""

    hz: Floats
    without_noise: Floats
    with_noise: Floats


def error_curves(loop: SampledLoop, samples_a_period: float) -> Mapping[Role, ErrorCurve]:
    """The curve of each controller, around the crossover, whose period has `samples_a_period`."""
    hz = sines_around_crossover(loop, samples_a_period, (_LOWEST, _HIGHEST), _SINES)
    without_noise = rms_errors(loop, hz, NOMINAL, samples_a_period, _PERIODS_WITHOUT_NOISE)
    with_noise = rms_errors(loop, hz, NOISY, samples_a_period, _PERIODS_WITH_NOISE)
    return {role: ErrorCurve(hz, without_noise[role], with_noise[role]) for role in loop.rigs}


def sines_around_crossover(
    loop: SampledLoop, samples_a_period: float, multiples: tuple[float, float], count: int
) -> Floats:
    """Round frequencies between these `multiples` of the crossover, and well below Nyquist."""
    lowest, highest = np.array(multiples) * loop.sample_rate / samples_a_period
    grid = np.geomspace(lowest, min(highest, loop.sample_rate / 4), count)
    return np.unique([float(f"{frequency:.2g}") for frequency in grid])


def rms_errors(
    loop: SampledLoop, hz: Floats, draw: Draw, samples_a_period: float, periods: float
) -> dict[Role, Floats]:
    """Each controller's RMS error over that of the sine; infinite where it diverges.

    It is taken over about so many `periods` of the crossover.
    """
    rate = loop.sample_rate
    window = min(periods * samples_a_period, _MOST_WINDOW_SAMPLES)
    longest_wait = min(_MOST_WAIT_PERIODS * samples_a_period, _MOST_WINDOW_SAMPLES)
    waits = {role: min(loop.transient([role]), longest_wait) for role in loop.rigs}

    def errors(frequency: float) -> list[float]:
        found, sine_periods = [], max(round(window * frequency / rate), 1)
        for role, rig in loop.rigs.items():
            settling = math.ceil(max(waits[role], window / 4))
            schedule = Schedule(frequency, rate, settling, sine_periods)
            error = rig.run(loop.sine(schedule), draw).error
            diverges = error.size < schedule.samples
            found.append(math.inf if diverges else math.sqrt(2 * np.mean(error[settling:] ** 2)))
        return found

    return dict(zip(loop.rigs, np.array(parallel_map(errors, hz.tolist())).T, strict=True))
