"""The curves of an analysis, for a loop that is unstable without its resets."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.controller.biquads import Tustin
from synth.jobs.curves import nan_curves
from synth.linear.block import Block
from synth.linear.grids import log_grid
from synth.linear.measured import Measured
from synth.linear.values import rounded_up
from synth.loop.case import Case
from synth.remarks import Remark, note
from synth.runtime.threads import parallel_step
from synth.simulation.rig.sampling import Sampling
from synth.simulation.rig.sines import LONGEST_WINDOW, MIN_SAMPLES_PER_PERIOD
from synth.simulation.rig.unstable_sines import SineFigures, steady_figures
from synth.wording import Kind

_LOG_STEP = math.log(10) / 10
# A loop without a sample rate runs this many times faster than usual, since the hold's delay costs
# it margin that it does not have. A period of a sine gets so many samples, at least and at most.
_FASTER, _FEWEST_SAMPLES, _MOST_SAMPLES = 25, 100, 100_000


def unstable_curves(
    cases: Sequence[Case],
    sampling: Sampling,
    filter: Block | None,
    trigger: Block | None,
    band: tuple[float, float],
    at: Floats | None,
) -> tuple[dict[str, Any], list[Remark]]:
    """The simulated fields of an `Analysis` and a note on them; none without any steady state.

    A measurement has none either: its model is fitted so that the loop is stable.
    """
    if any(isinstance(case.plant, Measured) for case in cases):
        return {}, []
    hz = np.unique([float(f"{f:.3g}") for f in log_grid(*band, _LOG_STEP)]) if at is None else at

    def figures(frequency: float, filter: Block | None, trigger: Block | None) -> SineFigures:
        settings = _for_sine(sampling, frequency)
        fits_rate = MIN_SAMPLES_PER_PERIOD <= settings.sample_rate / frequency <= LONGEST_WINDOW / 4
        if not fits_rate or any(settings.refusal(case, filter, trigger) for case in cases):
            return SineFigures(math.nan, math.nan, math.nan)
        loops = (settings.loop(case, ["design"], filter, trigger) for case in cases)
        found = [steady_figures(loop, frequency, settings.samples_a_period) for loop in loops]
        worst = max(found, key=lambda each: each.sigma2)
        return worst._replace(error_peak=max(each.error_peak for each in found))

    def over_band(filter: Block | None, trigger: Block | None) -> Floats:
        at_one = partial(figures, filter=filter, trigger=trigger)
        return np.array(parallel_step(at_one, hz.tolist(), "Running sines in the sampled loop")).T

    sigma2, error_peak, resets = over_band(filter, trigger)
    if not np.isfinite(sigma2).any():
        return {}, []
    curves = {
        "frequency_hz": hz,
        "sigma2_simulated": sigma2,
        "sigma2_simulated_unfiltered": over_band(None, None)[0] if filter or trigger else sigma2,
        "pseudo_sensitivity_simulated": error_peak,
        "resets_per_period": resets,
    }
    rate = _for_sine(sampling, float(hz[np.isfinite(sigma2)].min())).sample_rate
    kind = Kind.RUN_AT_HIGH_RATE if sampling.is_assumed else Kind.RUN_AT_OWN_RATE
    remarks = [note(kind, rate=rate)]
    if np.isnan(sigma2).any():
        remarks.append(note(Kind.SINES_NOT_RUN, count=int(np.isnan(sigma2).sum())))
    return nan_curves(hz.size) | curves, remarks


def _for_sine(sampling: Sampling, hz: float) -> Sampling:
    """The settings for a sine of `hz`. They stand for a machine's."""
    if not sampling.is_assumed:
        return sampling
    rate = float(np.clip(_FASTER * sampling.sample_rate, _FEWEST_SAMPLES * hz, _MOST_SAMPLES * hz))
    rule = Tustin(max(rounded_up(rate, 2), sampling.sample_rate))
    return replace(sampling, rule=rule, is_assumed=False)
