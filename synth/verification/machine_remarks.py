"""The remarks on a design in a sampled and noisy loop, for `design`, `verify` and `analyze`."""

from collections.abc import Iterator, Sequence

import numpy as np

from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.spec import Spec
from synth.remarks import Remark, doubt, warning
from synth.simulation.rig.error_curves import NOISE_SHARE, NOISY, rms_errors, sines_around_crossover
from synth.simulation.rig.sampled_loop import SampledLoop
from synth.simulation.rig.sampling import Sampling
from synth.verification.scans import bands_where
from synth.wording import Kind

# The sines lie between these multiples of the crossover. Outside them, resets matter little.
_LOWEST, _HIGHEST, _SINES = 0.05, 2.0, 12
_WINDOW_PERIODS = 200  # of the crossover
_NOTABLE_RISE = 0.05


def about_machine(
    sampling: Sampling,
    cases: Sequence[Case],
    spec: Spec | None,
    filter: Block | None,
    trigger: Block | None,
) -> Iterator[Remark]:
    """A doubt if the stated rate cannot be run, and a warning if noise hurts the design more."""
    if not sampling.is_assumed and (
        reason := export_refusal(sampling, cases, spec, filter, trigger)
    ):
        yield doubt(Kind.NOT_JUDGED_ON_RIG, reason=reason)
    is_changed = trigger is not None or (filter is not None and filter.roots.size > 0)
    if is_changed and not sampling.refusal(cases[0], filter, trigger):
        loop = sampling.loop(cases[0], ["given", "design"], filter, trigger)
        yield from _about_error_under_noise(loop, sampling.samples_a_period)


def export_refusal(
    sampling: Sampling,
    cases: Sequence[Case],
    spec: Spec | None,
    filter: Block | None,
    trigger: Block | None,
) -> str | None:
    """Why the whole controller cannot be judged with these settings; None if it can."""
    reasons = (sampling.refusal(case, filter, trigger) for case in cases)
    too_low = rate_too_low(sampling.sample_rate, spec.band[1]) if spec else None
    return too_low or next((reason for reason in reasons if reason), None)


def unstable_when_sampled(sampling: Sampling, cases: Sequence[Case]) -> list[Case]:
    """The cases whose loop without resets is unstable at the stated rate. F has no part in that."""
    runnable = (case for case in cases if not (sampling.is_assumed or sampling.refusal(case)))
    return [
        case
        for case in runnable
        if not sampling.loop(case, ["given"]).rigs["given"].stable_without_resets
    ]


def rate_too_low(sample_rate: float, band_top: float) -> str | None:
    """A message if the band reaches above the Nyquist frequency, else None."""
    if sample_rate >= 2 * band_top:
        return None
    return (
        f"The sample rate, {sample_rate:g} Hz, is too low: the band reaches {band_top:g} Hz, above "
        f"its Nyquist frequency. Sample at {2 * band_top:g} Hz or more, or narrow the band and "
        "design again."
    )


def _about_error_under_noise(loop: SampledLoop, samples_a_period: float) -> Iterator[Remark]:
    """A warning on the sines under which, with the same noise, the design has the larger error.

    The noise gain is a mean figure for the jitter of the resets. It can be below 1 even so.
    """
    if not loop.rigs["given"].stable_without_resets:
        return
    hz = sines_around_crossover(loop, samples_a_period, (_LOWEST, _HIGHEST), _SINES)
    errors = rms_errors(loop, hz, NOISY, samples_a_period, _WINDOW_PERIODS)
    is_bounded = np.isfinite(errors["given"])
    rises = np.divide(errors["design"], errors["given"], where=is_bounded, out=np.ones(hz.size)) - 1
    if bands := bands_where(hz, rises > _NOTABLE_RISE):
        facts = {"hz": hz[rises.argmax()], "noise": NOISE_SHARE, "rise": rises.max()}
        yield warning(Kind.WORSE_UNDER_NOISE, bands=bands, **facts)
