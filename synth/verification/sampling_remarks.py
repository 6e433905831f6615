"""The remarks on a sample rate, on single precision, and on runs of the rig."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from synth.controller.biquads import Tustin
from synth.controller.controller import Limits
from synth.linear.block import Block, damping, rate_of
from synth.loop.loop import Loop, cases
from synth.loop.margins import Margins
from synth.loop.stability import unstable_pole_count
from synth.remarks import Remark, warning
from synth.simulation.outcome import Outcome
from synth.simulation.rig.precision import SinglePrecision
from synth.simulation.rig.rig import Rig
from synth.simulation.rig.sampled_loop import SampledPlant
from synth.simulation.rig.sines import MOST_SETTLING
from synth.wording import Kind

NOTABLE_MISFIT = 0.01
_SAMPLES_A_CROSSOVER = 20
_NOTABLY_SHARPER = 0.95


def about_damping(filter: Block, rule: Tustin, min_damping: float) -> Iterator[Remark]:
    """A warning if Tustin's rule takes a pair of roots below the least damping."""
    pairs = filter.roots[filter.roots.imag > 0]
    least = damping(np.log((rule.scale + pairs) / (rule.scale - pairs))).min(initial=1)
    if least < _NOTABLY_SHARPER * min(min_damping, damping(pairs).min(initial=1)):
        yield warning(Kind.DAMPING_REDUCED, damping=least, limit=min_damping)


def about_rate(loop: Loop, margins: Sequence[Margins], rate: float) -> Iterator[Remark]:
    """Warnings on what an export of the filters alone leaves unchecked at this rate."""
    if any(about_resampled_blocks(loop, rate)):
        yield warning(Kind.BLOCKS_AT_OTHER_RATE, own_rate=loop.sample_rate, rate=rate)
    crossover = max((hz for plant in margins for hz in plant.crossovers_hz), default=0)
    if rate < _SAMPLES_A_CROSSOVER * crossover:
        yield warning(Kind.RATE_TOO_LOW, ratio=rate / crossover, hz=crossover)
    hold = Block(delay=0.5 / rate)
    if any(unstable_pole_count(replace(case, offset=case.offset * hold)) for case in cases(loop)):
        yield warning(Kind.HOLD_DESTABILISES, hold_us=1e6 * hold.delay)


def about_resampled_blocks(loop: Loop, rate: float) -> Iterator[Remark]:
    """A warning for each block that was given in discrete time at another rate."""
    for role in ("pre", "parallel", "post", "trigger", "linear"):
        own_rate = rate_of(getattr(loop, role))
        if own_rate and not math.isclose(own_rate, rate):
            yield warning(Kind.BLOCK_RESAMPLED, role=role, own_rate=own_rate, rate=rate)


def about_controller_in_single(single: SinglePrecision) -> Iterator[Remark]:
    if not single.keeps_verdict:
        yield warning(Kind.SINGLE_MISSES)
    elif not single.stable:
        yield warning(Kind.SINGLE_UNSTABLE)
    elif not single.adequate:
        yield warning(Kind.SINGLE_INEXACT, error=max(single.response_error, single.round_off))


def about_filters_in_single(single: SinglePrecision, has_trigger: bool) -> Iterator[Remark]:
    filters = "the filters" if has_trigger else "F or F⁻¹"
    if not single.stable:
        yield warning(Kind.SINGLE_ROWS_UNSTABLE, filters=filters)
    elif not single.adequate:
        error = max(single.response_error, single.round_off)
        yield warning(Kind.SINGLE_ROWS_INEXACT, filters=filters, error=error)


def about_set_up(plant: SampledPlant, transient: float, rate: float) -> Iterator[Remark]:
    """Warnings where the rig differs from the loop, or cannot wait for `transient` samples."""
    if plant.added_lag:
        yield warning(Kind.HOLD_ADDS_LAG, lag_us=1e6 * plant.added_lag)
    if plant.misfit > NOTABLE_MISFIT:
        yield warning(Kind.FITTED_MODEL, poles=plant.model.poles.size, misfit=plant.misfit)
    if transient > 3 * MOST_SETTLING:
        allowed = MOST_SETTLING / rate
        yield warning(Kind.TRANSIENT_TOO_LONG, transient=transient / rate, allowed=allowed)


def about_limits(limits: Limits | None) -> Iterator[Remark]:
    if limits is not None and not limits[0] <= 0 <= limits[1]:
        yield warning(Kind.LIMITS_EXCLUDE_ZERO, start=min(limits, key=abs))


def about_outcomes(
    runs: Mapping[str, tuple[Rig, Outcome]], limits: Limits | None
) -> Iterator[Remark]:
    """Warnings that give the likely cause of each run that failed, by its label."""
    for label, (rig, outcome) in runs.items():
        diverges = outcome is Outcome.DIVERGES
        if not rig.stable_without_resets:
            shown = outcome if diverges else "is not to be trusted"
            yield warning(Kind.RUN_UNSTABLE, label=label, outcome=shown)
        elif diverges:
            yield warning(Kind.RUN_DIVERGES_AT_LIMITS if limits else Kind.RUN_DIVERGES, label=label)
        elif outcome is Outcome.UNSTEADY:
            yield warning(Kind.RUN_UNSTEADY, label=label)
    outcomes = [outcome for _, outcome in runs.values()]
    if Outcome.NOISE_FILLS_BAND in outcomes:
        yield warning(Kind.NOISE_EXCEEDS_BAND)
    if Outcome.NEVER_SETTLES in outcomes and limits:
        yield warning(Kind.LIMITS_BLOCK_TARGET)
