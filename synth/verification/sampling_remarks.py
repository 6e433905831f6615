"""Reasons to doubt a sample rate or a precision, in plain words."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from synth.controller.biquads import Tustin
from synth.controller.controller import Controller, Limits
from synth.linear.block import Block, damping, rate_of
from synth.loop.case import Case
from synth.loop.loop import Loop
from synth.loop.margins import Margins
from synth.loop.stability import unstable_pole_count
from synth.simulation.rig import sampled_loop as bench
from synth.simulation.rig.precision import SinglePrecision
from synth.verification import loop_remarks as cautions

_SAMPLES_A_CROSSOVER = 20
_NOTABLY_SHARPER = 0.95


def about_corners(filters: list[Block], rule: Tustin) -> list[str]:
    cure = f"A design does so if you set sample_rate = {rule.sample_rate:.10g} under [loop]."
    return [f"{doubt} {cure}" for doubt in cautions.about_corners(filters, rule.sample_rate)]


def about_damping(filter: Block, rule: Tustin, min_damping: float) -> list[str]:
    found = []
    pairs = filter.roots[filter.roots.imag > 0]
    least = damping(np.log((rule.scale + pairs) / (rule.scale - pairs))).min(initial=1)
    if least < _NOTABLY_SHARPER * min(min_damping, damping(pairs).min(initial=1)):
        found.append(
            f"Sampling sharpens a pair of F's roots to a damping of {least:.3g} in the z-plane, "
            f"below min_damping, {min_damping:g}; raise the sample rate."
        )
    return found


def about_rate(cases: Iterable[Case], margins: Iterable[Margins], rule: Tustin) -> list[str]:
    found = []
    crossover = max((hz for one in margins for hz in one.crossovers_hz), default=0)
    if rule.sample_rate < _SAMPLES_A_CROSSOVER * crossover:
        found.append(
            f"The sample rate is only {rule.sample_rate / crossover:.3g} times the crossover at "
            f"{crossover:.4g} Hz. Only F is discrete in this check, and the rest of the controller "
            "will change too; raise the rate, or export with --controller to check it all."
        )
    hold = Block(delay=0.5 / rule.sample_rate)
    if any(unstable_pole_count(replace(case, offset=case.offset * hold)) for case in cases):
        found.append(
            f"At this rate the hold delays by {1e6 * hold.delay:.4g} µs. Unless the plant's delay "
            "includes that already, the loop without resets is unstable; raise the sample rate."
        )
    return found


def about_precision(single: SinglePrecision, subject: str, cure: str) -> list[str]:
    if single.adequate:
        return []
    if not single.keeps_verdict:
        return ["In single precision the controller misses a requirement; run it in double."]
    harm = f"makes {subject} unstable"
    if single.stable:
        worst = max(single.response_error, single.round_off)
        harm = f"puts {subject} off by up to {100 * worst:.3g} %"
    return [f"Single precision {harm}; {cure}."]


def about_given_rates(loop: Loop, sample_rate: float) -> list[str]:
    roles = ("pre", "parallel", "post", "trigger", "linear")
    rates = {role: rate_of(getattr(loop, role)) for role in roles}
    return [
        f"{role} was given in discrete time at {rate:.10g} Hz. At {sample_rate:.10g} Hz it is "
        "resampled by Tustin's rule, and its response near Nyquist changes."
        for role, rate in rates.items()
        if rate and not math.isclose(rate, sample_rate)
    ]


def about_delay(controller: Controller) -> list[str]:
    text = (
        f"The delay of {1e6 * controller.delay:.4g} µs in pre and post is taken to be the "
        "machine's own. The rig has it, and the exported code does not add it again."
    )
    return [text] * (controller.delay > 0)


def about_length(transient: float, sample_rate: float) -> list[str]:
    """`transient` is in samples."""
    if transient <= 3 * bench.MOST_SETTLING:
        return []
    return [
        f"The slowest transient lasts about {transient / sample_rate:.3g} s and the run allows "
        f"{bench.MOST_SETTLING / sample_rate:.3g} s for it, so some may remain; a lower sample "
        "rate allows more."
    ]


def about_limits(limits: Limits | None) -> list[str]:
    if limits is None or limits[0] <= 0 <= limits[1]:
        return []
    return [
        f"The limits exclude zero, and a run starts from rest, so the actuator starts at "
        f"{min(limits, key=abs):g}. If the plant's model is for the deviation from an operating "
        "point, run it with the limits less the actuator's value there."
    ]
