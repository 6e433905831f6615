"""Reasons to doubt a sample rate or a precision, in plain words."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from synth.machine.biquads import Tustin
from synth.machine.precision import SinglePrecision
from synth.model.block import Block, damping
from synth.model.case import Case
from synth.model.margins import Margins
from synth.model.stability import unstable_pole_count

_SAMPLES_A_CROSSOVER = 20
_NOTABLY_SHARPER = 0.95


def redesign(rule: Tustin) -> str:
    return f"set sample_rate = {rule.sample_rate:.10g} under [loop] and design again"


def about_corners(filter: Block, rule: Tustin, min_damping: float) -> list[str]:
    found = []
    fastest = abs(filter.roots).max(initial=0) / (2 * np.pi)
    if fastest > rule.nyquist:
        found.append(
            f"F has a corner at {fastest:.5g} Hz, above the Nyquist frequency of {rule.nyquist:g} "
            "Hz. The sections are stable, but they ring from sample to sample and are not the "
            f"filter that was designed; {redesign(rule)}."
        )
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
            "will change too; raise the rate, or try it with 'synth simulate'."
        )
    hold = Block(delay=0.5 / rule.sample_rate)
    if any(unstable_pole_count(replace(case, offset=case.offset * hold)) for case in cases):
        found.append(
            f"At this rate the hold delays by {1e6 * hold.delay:.4g} µs. Unless the plant's delay "
            "includes that already, the loop without resets is unstable; raise the sample rate."
        )
    return found


def about_precision(single: SinglePrecision) -> list[str]:
    if single.adequate:
        return []
    harm = "makes F or F⁻¹ unstable"
    if single.stable:
        worst = max(single.response_error, single.round_off)
        harm = f"puts F or F⁻¹ off by up to {100 * worst:.3g} %"
    return [
        f"Single precision {harm}, since F's slowest corners lie far below the sample rate; "
        "run the sections in double precision."
    ]
