"""Why a sampled design misses, and what cures that. Every cure is tried before it is named."""

import copy
import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.errors import SynthError
from synth.jobs.design import design, verify
from synth.jobs.result import Result
from synth.jobs.sampled import SampledDesign
from synth.linear.block import damping
from synth.loop.scenario import LIMIT_KEYS
from synth.loop.spec import Spec
from synth.presentation.text.exports import achieved_text
from synth.presentation.text.summary import figure, label, where
from synth.requirements import requirement_of
from synth.runtime.progress import progress_share
from synth.verification.checks import Check
from synth.verification.given import GivenLoop

_RATE_FACTORS = (2, 4)
_MAX_DESIGNS = 2
_SETTLING_BAND_FACTOR = 0.8


def advice(result: Result, sampled: SampledDesign) -> list[str]:
    if not result.met:
        return ["The result did not meet its specification before sampling.", *result.advice]
    if not sampled.failed:
        return []
    with progress_share(0.35, "Trying other settings"):
        cures = list(_other_settings(sampled))
    # A search under a scenario's limits takes long, and a filter tuned by hand has no options.
    if result.family != "given" and not (cures and any(check.scenario for check in sampled.failed)):
        # A user's own family raises the error, since a result stores only its name.
        with progress_share(0.65, "Trying another design"), suppress(SynthError):
            cures += _other_design(result, sampled)
    all_finite = all(math.isfinite(check.achieved) for check in sampled.failed)
    relax = "relax that limit, or " if all_finite else ""
    none = f"None of the cures that were tried meets it; {relax}retune the controller."
    return [*dict.fromkeys(_failures(sampled)), *_about_formula_only(sampled), *(cures or [none])]


def _about_formula_only(sampled: SampledDesign) -> Iterator[str]:
    """A hint that the rig may have found an error of the formula, not an effect of sampling."""
    by_formula = sampled.whole and sampled.terms.harmonics == "hosidf"
    missed = any(check.name.startswith("sigma2") for check in sampled.failed)
    if by_formula and missed and not sampled.rig_verdict.unstable:
        yield (
            "The design was judged by the formula alone, so the continuous loop may miss this too; "
            "'synth verify RESULT --filter RESULT --harmonics both' shows whether it does."
        )


def _failures(sampled: SampledDesign) -> Iterator[str]:
    several_plants = len(sampled.given.cases) > 1
    if sampled.whole and (unstable := sampled.rig_verdict.unstable):
        with_plant = f" with {unstable[0]}" if several_plants else ""
        yield f"Without its resets the sampled loop is unstable{with_plant}."
        return
    for check in sampled.failed:
        if check.scenario and math.isinf(check.achieved):
            yield f"Sampled, the loop does not come to rest{where(check, several_plants)}."
            continue
        yield (
            f"{'Sampled,' if sampled.whole else 'With the discrete filter'} the {label(check)} is "
            f"{achieved_text(check)}{where(check, several_plants)}, "
            f"{'below' if check.at_least else 'above'} the {figure(check.name, check.asked)} asked."
        )


def _other_settings(sampled: SampledDesign) -> Iterator[str]:
    rule, roots = sampled.rule, sampled.filter.roots
    worst = max(sampled.failed, key=lambda check: check.utilisation)
    if sampled.limits and worst.scenario and sampled.would_meet(limits=None):
        yield "It is met without the actuator's limits; widen them, or lower the amplitude."
    least_damped_hz = abs(roots[np.argsort(damping(roots))[:1]]) / (2 * np.pi)
    prewarps = [*least_damped_hz, worst.hz, 3 * worst.hz] if worst.hz and roots.size else []
    # The rig's runs take longer, and frequency warping is seldom why they fail.
    for hz in (float(f"{hz:.4g}") for hz in prewarps[: 1 if sampled.whole else None]):
        if hz < 0.9 * rule.nyquist and sampled.would_meet(rule=replace(rule, prewarp=hz)):
            yield f"It is met with prewarp at {hz:g} Hz."
            break
    for rate in (factor * rule.sample_rate for factor in _RATE_FACTORS):
        if sampled.would_meet(rule=replace(rule, sample_rate=rate)):
            yield f"It is met at a sample rate of {rate:.10g} Hz."
            break


def _other_design(result: Result, sampled: SampledDesign) -> Iterator[str]:
    """How to design again so that the export is met: with the rig's settings, then with margins."""
    loop, rule, options = copy.deepcopy(sampled.given.loop), sampled.rule, {**result.problem.design}
    asked = tighter = sampled.terms.spec
    edits, add_hold = [], sampled.add_hold
    if abs(sampled.filter.roots).max(initial=0) > np.pi * rule.nyquist * (1 + 1e-6):
        loop.sample_rate = rule.sample_rate
        edits.append(f"sample_rate = {rule.sample_rate:.10g} under [loop]")
    if sampled.whole:
        if lag := 0.5 / rule.sample_rate if add_hold else sampled.rig_verdict.added_lag:
            loop.delay, add_hold = float(f"{loop.delay + lag:.4g}"), False
            edits.append(f"delay = {loop.delay:g} under [loop]")
        if sampled.terms.harmonics == "hosidf":
            options["harmonics"] = "both"
            edits.append('harmonics = "both" under [design]')
    failed = [] if edits else sampled.failed
    if options["family"] == "auto" and result.family != "none":
        # Trying every order, only to fail, could take minutes.
        options |= {"family": result.family, "order": _order(result)}
        edits.append(f'family = "{result.family}" and order = {options["order"]} under [design]')
    margins: dict[tuple[str, str | None], str] = {}
    for _ in range(_MAX_DESIGNS):
        for check in failed:
            tighter, margins[check.name, check.scenario] = _tightened(tighter, asked, check)
        with progress_share(0.6):
            found = design(loop, tighter, **options)
        if margins:
            with progress_share(0):
                found = verify(loop, asked, found, harmonics=options.get("harmonics", "both"))
        if not found.met:
            return
        with progress_share(0.2):
            failed = _sampled_again(sampled, found, add_hold).failed
        if not failed:
            yield _redesign_sentence(edits, list(margins.values()), sampled.add_hold)
            return


def _order(result: Result) -> int:
    return max(result.order, result.trigger_factor.poles.size)


def _sampled_again(sampled: SampledDesign, result: Result, add_hold: bool) -> SampledDesign:
    """Another result, sampled with the same settings."""
    spec, harmonics = sampled.terms.spec, result.problem.design["harmonics"]
    return replace(
        sampled,
        given=GivenLoop(result.problem.loop, spec),
        terms=replace(sampled.terms, harmonics=harmonics),
        filter=result.filter,
        trigger=result.trigger,
        critical_hz=critical_hz(result),
        add_hold=add_hold,
    )


def critical_hz(result: Result) -> Floats:
    """The frequencies at which σ₂ peaks or a requirement is nearest to its limit."""
    return np.array([result.sigma2_peak_hz, *(c.hz for c in result.requirements if c.hz)])


def _tightened(spec: Spec, asked: Spec, missed: Check) -> tuple[Spec, str]:
    """`spec` with a margin for the `missed` check, and that change from `asked` in words."""
    if math.isinf(missed.utilisation):
        raise SynthError("No margin is enough for a loop that fails outright.")
    # Twice the excess, since the next design will differ from this one.
    factor = math.floor(1000 / missed.utilisation**2 - 1) / 1000
    if missed.scenario:
        return _tightened_scenario(spec, missed, factor)
    if (key := requirement_of(missed.name).key) is None or missed.at_least:
        raise SynthError(f"No key leaves room for {missed.name}.")
    limit: Any = np.array(getattr(spec, key), float)
    if limit.ndim:  # a bound by frequency
        limit[:, 1] *= factor
        words = f"{limit[0, 1] / getattr(asked, key)[0][1]:.4g} times each value of {key}"
    else:
        limit = float(f"{factor * limit:.4g}")
        words = f"{key} = {limit:g}"
    return replace(spec, **{key: limit}), words


def _tightened_scenario(spec: Spec, missed: Check, factor: float) -> tuple[Spec, str]:
    scenario = next(listed for listed in spec.scenarios if listed.name == missed.scenario)
    value: Any
    if missed.name == "settling_time":
        # Settling time jumps when a peak of the error crosses the band, so narrow the band instead.
        key, value = "within", float(f"{_SETTLING_BAND_FACTOR * (scenario.within or 0):.3g}")
    else:
        key, limit = LIMIT_KEYS[missed.name], scenario.limits[missed.name]
        value = float(f"{factor * limit.value:.3g}")
        value = f"{value:g}x" if limit.relative else value
    changed = replace(scenario, **{key: value})
    scenarios = [changed if listed is scenario else listed for listed in spec.scenarios]
    return replace(spec, scenarios=scenarios), f"{key} = {json.dumps(value)} in '{scenario.name}'"


def _redesign_sentence(edits: list[str], margins: list[str], had_add_hold: bool) -> str:
    steps = [f"set {', '.join(edits)}"] if edits else []
    if margins:
        steps += [
            f"design with {' and '.join(margins)}",
            "give that result as --filter to 'synth verify -o' with the limits as they were",
        ]
    else:
        steps.append("design again")
    last = "export that without --add-hold" if had_add_hold else "export that"
    return f"It is met if you {', '.join(steps)}, and {last}."
