"""The remarks on a design in a sampled and noisy loop, for `design`, `verify` and `analyze`."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.sensor import Sensor
from synth.loop.spec import Spec
from synth.remarks import Remark, doubt, warning
from synth.runtime.threads import parallel_map
from synth.simulation.draws import Draw
from synth.simulation.rig.sampled_loop import SampledLoop
from synth.simulation.rig.sampling import Sampling
from synth.simulation.rig.sines import schedule_for
from synth.verification.scans import bands_where
from synth.wording import Kind

_NOISE_SHARE = 0.1  # of the sine's amplitude, as the RMS in each sample
# The sines lie between these multiples of the crossover. Outside them, resets matter little.
_LOWEST, _HIGHEST, _SINES = 0.05, 2.0, 12
_WINDOW_PERIODS, _MOST_WINDOW_SAMPLES = 200, 200_000  # the periods are those of the crossover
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
    rate, transient = loop.sample_rate, loop.transient(loop.controllers)
    window = min(_WINDOW_PERIODS * samples_a_period, _MOST_WINDOW_SAMPLES)
    lowest, highest = np.array([_LOWEST, _HIGHEST]) * rate / samples_a_period
    grid = np.geomspace(lowest, min(highest, rate / 4), _SINES)
    hz = np.unique([float(f"{frequency:.2g}") for frequency in grid])
    draw = Draw(Sensor(noise=_NOISE_SHARE))

    def rise(frequency: float) -> float:
        periods = max(round(window * frequency / rate), 1)
        schedule = schedule_for(frequency, rate, periods, min(transient, window), waits=1)
        signals, squares = loop.sine(schedule), {}
        for role, rig in loop.rigs.items():
            error = rig.run(signals, draw).error
            diverges = error.size < schedule.samples
            squares[role] = (
                math.inf if diverges else float(np.mean(error[schedule.settling :] ** 2))
            )
        if math.isinf(squares["given"]):
            return 0.0
        return math.sqrt(squares["design"] / squares["given"]) - 1

    rises = np.array(parallel_map(rise, hz.tolist()))
    if bands := bands_where(hz, rises > _NOTABLE_RISE):
        facts = {"hz": hz[rises.argmax()], "noise": _NOISE_SHARE, "rise": rises.max()}
        yield warning(Kind.WORSE_UNDER_NOISE, bands=bands, **facts)
