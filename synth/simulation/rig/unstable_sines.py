"""Steady states under a sine, of a loop that only its resets keep stable.

The formula and the event loop need a stable base-linear loop. The rig does not, but no pole then
says how long a transient lasts. So the wait grows until two runs agree.
"""

import math
from typing import NamedTuple

import numpy as np

from synth.simulation.outcome import Outcome
from synth.simulation.rig.sampled_loop import SampledLoop
from synth.simulation.rig.sines import Schedule, SineResponse, sine_response, usual_periods

# The waits, in periods of the crossover. Each run also waits two periods of its sine longer.
_WAITS = (10, 40, 160, 640)
_MOST_WAIT, _WINDOW = 2_000_000, 20_000  # samples
# Two runs agree within this share, or within this much of σ₂.
_AGREE_WITHIN, _NEGLIGIBLE_SIGMA2 = 0.02, 1e-4


class SineFigures(NamedTuple):
    """All are infinite where there is no steady state."""

    sigma2: float = math.inf
    error_peak: float = math.inf
    resets_per_period: float = math.inf


def steady_figures(loop: SampledLoop, hz: float, samples_a_period: float) -> SineFigures:
    """The figures of the "design" under a unit sine. `samples_a_period` is for the crossover."""
    rate, earlier = loop.sample_rate, None
    periods = usual_periods(hz, rate, _WINDOW)
    for count, wait in enumerate(_WAITS, 1):
        samples = min(wait * samples_a_period, _MOST_WAIT * wait / _WAITS[-1])
        # Whole periods of the sine, so that the runs differ only in their length.
        settling = round((math.ceil(samples * hz / rate) + 2 * count) * rate / hz)
        schedule = Schedule(hz, rate, settling, periods)
        run = sine_response(loop.rigs["design"].run(loop.sine(schedule)), schedule)
        if run.finding is Outcome.DIVERGES:
            break
        if earlier and run.finding is Outcome.STEADY and _agree(run, earlier):
            return SineFigures(run.sigma2, float(np.abs(run.error).max()), run.resets_per_period)
        earlier = run
    return SineFigures()


def _agree(run: SineResponse, other: SineResponse) -> bool:
    same_rms = math.isclose(run.rms_error, other.rms_error, rel_tol=_AGREE_WITHIN)
    return same_rms and math.isclose(
        run.sigma2, other.sigma2, rel_tol=_AGREE_WITHIN, abs_tol=_NEGLIGIBLE_SIGMA2
    )
