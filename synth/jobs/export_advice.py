"""Why a sampled design misses, and what cures that. Every cure is tried before it is named."""

import copy
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.jobs.cures import Cure, first_that_works
from synth.jobs.design import design
from synth.jobs.result import Result
from synth.jobs.sampled import SampledDesign
from synth.linear.block import damping
from synth.presentation.text.exports import achieved_text
from synth.presentation.text.summary import figure, label, where
from synth.requirements.bound import SIGMA2_CHECKS
from synth.requirements.controller import Recovers
from synth.runtime.progress import progress_share
from synth.verification.given import GivenLoop

_RATE_FACTORS = (2, 4)


def advice(result: Result, sampled: SampledDesign) -> list[str]:
    if not result.met:
        return ["The result did not meet its specification before sampling.", *result.advice]
    if not sampled.failed:
        return []
    with progress_share(0.35, "Trying other settings"):
        tried = (first_that_works(each, sampled.is_met_after) for each in _other_settings(sampled))
        cures = list(itertools.chain(*tried))
    if "family" in result.problem.design:  # only a designed filter has options to design with
        with progress_share(0.65, "Trying another design", steps=1):
            cure = _other_design(result, sampled)
            cures += first_that_works([cure], partial(_is_met_anew, sampled))
    all_finite = all(math.isfinite(check.achieved) for check in sampled.failed)
    relax = "relax that limit, or " if all_finite else ""
    none = f"None of the cures that were tried meets it; {relax}retune the controller."
    return [
        *dict.fromkeys(_failures(sampled)),
        *_about_formula_only(result, sampled),
        *(cures or [none]),
    ]


def _about_formula_only(result: Result, sampled: SampledDesign) -> Iterator[str]:
    """A hint that the rig may have found an error of the formula, not an effect of sampling."""
    by_formula = sampled.whole and sampled.terms.harmonics == "hosidf"
    missed = any(check.name in SIGMA2_CHECKS for check in sampled.failed)
    if by_formula and missed and not sampled.unstable:
        file = result._file_in_commands
        yield (
            "The design was judged by the formula alone, so the continuous loop may miss this too; "
            f"'synth verify {file} --filter {file} --harmonics both' shows whether it does."
        )


def _failures(sampled: SampledDesign) -> Iterator[str]:
    several_plants = len(sampled.given.cases) > 1
    if unstable := sampled.unstable:
        with_plant = f" with {unstable[0]}" if several_plants else ""
        yield f"Without its resets the sampled loop is unstable{with_plant}."
        return
    for check in sampled.failed:
        if check.scenario and math.isinf(check.achieved):
            yield f"Sampled, the loop does not come to rest{where(check, several_plants)}."
            continue
        if check.name == Recovers.name:
            yield Recovers().failure(check, where(check, several_plants))
            continue
        yield (
            f"{'Sampled,' if sampled.whole else 'With the discrete filter'} the {label(check)} is "
            f"{achieved_text(check)}{where(check, several_plants)}, "
            f"{'below' if check.at_least else 'above'} the {figure(check.name, check.asked)} asked."
        )


def _other_settings(sampled: SampledDesign) -> Iterator[list[Cure]]:
    """The cures by another setting of the export. Each list holds alternatives."""
    rule, roots = sampled.rule, sampled.filter.roots

    def cure(text: str, **changes: Any) -> Cure:
        return Cure(text, sampling=replace(sampled.sampling, **changes))

    worst = max(sampled.failed, key=lambda check: check.utilisation)
    if sampled.sampling.limits and worst.scenario:
        text = "It is met without the actuator's limits; widen them, or lower the amplitude."
        yield [cure(text, limits=None)]
    least_damped_hz = abs(roots[np.argsort(damping(roots))[:1]]) / (2 * np.pi)
    prewarps = [*least_damped_hz, worst.hz, 3 * worst.hz] if worst.hz and roots.size else []
    # The rig's runs take longer, and frequency warping is seldom why they fail.
    yield [
        cure(f"It is met with prewarp at {hz:g} Hz.", rule=replace(rule, prewarp=hz))
        for hz in (float(f"{hz:.4g}") for hz in prewarps[: 1 if sampled.whole else None])
        if hz < 0.9 * rule.nyquist
    ]
    yield [
        cure(f"It is met at a sample rate of {rate:.10g} Hz.", rule=replace(rule, sample_rate=rate))
        for rate in (factor * rule.sample_rate for factor in _RATE_FACTORS)
    ]


def _other_design(result: Result, sampled: SampledDesign) -> Cure:
    """How to design again so that the export is met: for the rate and the delay of this export."""
    loop, sampling = copy.deepcopy(sampled.given.loop), sampled.sampling
    options, edits = {**result.problem.design}, []
    if loop.sample_rate != sampling.sample_rate:
        loop.sample_rate = sampling.sample_rate
        edits.append(f"sample_rate = {sampling.sample_rate:.10g} under [loop]")
    if sampling.add_hold:
        loop.delay = float(f"{loop.delay + 0.5 / sampling.sample_rate:.4g}")
        edits.append(f"delay = {loop.delay:g} under [loop]")
    if options["family"] == "auto" and result.family != "none":
        # Trying every order, only to fail, could take minutes.
        order = max(result.order, result.trigger_factor.poles.size)
        options |= {"family": result.family, "order": order}
        edits.append(f'family = "{result.family}" and order = {order} under [design]')
    steps = f"set {', '.join(edits)}, design again," if edits else "design again"
    last = "export that without --add-hold" if sampling.add_hold else "export that"
    return Cure(f"It is met if you {steps} and {last}.", loop=loop, options=options)


def _is_met_anew(sampled: SampledDesign, cure: Cure) -> bool:
    """Whether the export of a new design is met. A user's family or saved function raises."""
    assert cure.loop is not None
    with progress_share(0.7):
        found = design(cure.loop, sampled.terms.spec, **cure.options)
    again = replace(
        sampled,
        given=GivenLoop(cure.loop, sampled.terms.spec),
        filter=found.filter,
        trigger=found.trigger,
        parameters=found.parameters,
        critical_hz=critical_hz(found),
        known=found._worst_sines,
        sampling=replace(sampled.sampling, add_hold=False),
    )
    return found.met and not again.failed


def critical_hz(result: Result) -> Floats:
    """The frequencies at which σ₂ peaks or a requirement is nearest to its limit."""
    return np.array([result.sigma2_peak_hz, *(c.hz for c in result.requirements if c.hz)])
