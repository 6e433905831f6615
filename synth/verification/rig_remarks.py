"""The remarks on a whole controller, from its runs on the rig around every plant and corner."""

import shlex
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from synth.controller.controller import Limits
from synth.linear.block import Block
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.remarks import Level, Remark, doubt, first_of_each_kind, note, remark, warning
from synth.runtime.threads import parallel_map, parallel_step
from synth.simulation.event_loop.steady import Simulator
from synth.simulation.figures import scenario_figure
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.rig.saturation import is_on_both_sides_of_zero
from synth.simulation.scenarios import is_reference_step, load_step, with_step
from synth.verification.checks import Check, Curve
from synth.verification.evidence import CaseEvidence, Evidence
from synth.verification.sampling_remarks import NOTABLE_MISFIT, about_limits, about_set_up
from synth.wording import Kind

_OF_SCENARIOS = Kind.NOT_RUN_ON_RIG, Kind.TOO_SLOW_FOR_RIG, Kind.NOISE_FILLS_BAND
_NEAR_THE_TOP, _NOTABLE_SCATTER = 0.8, 0.03


def about_sines_on_rig(evidence: Evidence, is_met: bool) -> list[Remark]:
    """What the rig's sines leave open. Each kind comes once, as corners would only repeat it."""
    groups = [list(_about_reach(case)) for case in evidence.on_rig]
    if is_met:
        groups += parallel_map(lambda case: list(_about_margin(case)), evidence.on_rig)
    return first_of_each_kind(groups)


def about_whole_controller(evidence: Evidence, is_met: bool, file: str) -> list[Remark]:
    """All that an export says of its runs on the rig. It makes more runs if it `is_met`.

    `file` stands for the result in any command that a remark gives.
    """
    sampling = evidence.given.sampling
    groups = [
        list(about_set_up(case.sweep.loop.plant, case.sweep.transient, sampling.sample_rate))
        for case in evidence.on_rig
    ]
    for scenario in with_step(evidence.spec.scenarios):
        for found in evidence.findings(scenario):
            groups.append([each for each in found.remarks if each.kind in _OF_SCENARIOS])
    # The result has a remark already if the continuous loop fails under a load.
    if is_met and not any(run.finding.never_rests for run in evidence.load_steps):
        groups += parallel_step(lambda case: list(_about_load_step(case)), evidence.on_rig)
    remarks = [_what_was_run(evidence), *first_of_each_kind(groups)]
    remarks += about_sines_on_rig(evidence, is_met)
    remarks += _about_saturation(evidence, is_met, file)
    return [*remarks, *about_limits(sampling.limits)]


def _what_was_run(evidence: Evidence) -> Remark:
    first = evidence.on_rig[0]
    hz, sines = first.swept.hz, first.swept.worst.sines
    runs = [f"{hz.size} sines from {hz[0]:.4g} to {hz[-1]:.4g} Hz" if hz.size > 1 else "a sine"]
    if hz.size < sines:
        runs = [f"the worst {hz.size} of the {sines} sines that the result was judged on"]
    for scenario in with_step(evidence.spec.scenarios):
        if (on_first := evidence.runs(scenario)[0]).design.rig_refusal:
            continue
        outcome = str(on_first.findings.finding)
        if on_first.findings.finding is Outcome.SETTLES:
            outcome += f" in {scenario_figure('settling_time', on_first.findings.settling_time)}"
        runs.append(f"'{scenario.name}' ({outcome})")
    if evidence.given.sampling.limits and (steps := first.controller.saturation.steps):
        runs.append(f"steps that ask up to {steps[-1].overdrive:g} times the actuator's limit")
    with_plant = f", with {first.name}" if len(evidence.cases) > 1 else ""
    return note(Kind.RUN_ON_RIG, with_plant=with_plant, runs="; ".join(runs))


def _about_reach(case: CaseEvidence) -> Iterator[Remark]:
    # The highest sine is so near to Nyquist that nothing of note lies above it.
    if case.case.resets and case.spec.band[0] < (lowest := case.sweep.frequency_range[0]):
        yield warning(Kind.BAND_BELOW_RIG, lowest=lowest, low=case.spec.band[0])


def _about_margin(case: CaseEvidence) -> Iterator[Remark]:
    """The reasons why σ₂ may pass its bound on the machine, although it does not on the rig."""
    if not case.case.resets:
        return
    lowest, highest = case.sweep.frequency_range
    worst = _against_bound(case, case.continuous)
    if worst.hz and worst.utilisation > _NEAR_THE_TOP and not lowest <= worst.hz <= highest:
        yield doubt(Kind.WORST_SINE_NOT_RUN, hz=worst.hz, lowest=lowest, highest=highest)
    scatter = case.swept.worst.scatter
    at_worst = _against_bound(case, case.sampled).utilisation * (1 + scatter)
    if scatter > _NOTABLE_SCATTER and at_worst > 1:
        yield doubt(Kind.RUNS_SCATTER, scatter=scatter, factor=_safe_factor(at_worst))
    misfit = case.sweep.loop.plant.misfit
    if misfit > NOTABLE_MISFIT and (on_data := _utilisation_on_data(case)) > 1:
        facts = {"misfit": misfit, "name": case.name, "utilisation": on_data}
        yield doubt(Kind.MODEL_HIDES_MISS, factor=_safe_factor(on_data), **facts)


def _against_bound(case: CaseEvidence, sigma2: Curve) -> Check:
    return sigma2.against("", case.spec.bound(sigma2.hz))


def _utilisation_on_data(case: CaseEvidence) -> float:
    """An estimate of σ₂/bound for the sampled loop around the measured plant, not its fit.

    It is continuous(data) × sampled(fit) / continuous(fit).
    """
    plant, sampled = case.sweep.loop.plant, case.sampled.values / case.spec.bound(case.sampled.hz)
    hz = case.sampled.hz[sampled > _NEAR_THE_TOP * sampled.max()]
    with_model = replace(case.case, plant=plant.with_hold, offset=Block())
    try:
        simulator = Simulator(JumpSpectrum(with_model.with_filter(case.filter.block)))
    except CannotSimulate:
        return float(sampled.max() * (1 + plant.misfit))
    on_model = Curve("", hz, np.array([state.sigma2 for state in simulator(hz)]))
    factor = sampled.max() / _against_bound(case, on_model).utilisation
    return float(factor * _against_bound(case, case.continuous).utilisation)


def _about_load_step(case: CaseEvidence) -> Iterator[Remark]:
    scenario = load_step(case.case)
    if (outcome := case.sweep.loop.run_scenario(scenario)["design"].finding).never_rests:
        yield doubt(Kind.LOAD_STEP_FAILS_ON_RIG, clause=outcome.clause, within=scenario.within)


def _about_saturation(evidence: Evidence, is_met: bool, file: str) -> Iterator[Remark]:
    """The smallest step after which saturation keeps the loop from rest, and how to see that."""
    if not (limits := evidence.given.sampling.limits):
        return
    if not is_on_both_sides_of_zero(limits):
        yield warning(Kind.SATURATION_RUN_WITH_OTHER_LIMITS)
    every = [design.saturation for design, _ in evidence.controllers]
    if (runs := next((each for each in every if each.failures), None)) is None:
        return
    level, size = Level.DOUBT if is_met else Level.WARNING, runs.failures[0].size
    if runs is every[0]:
        command = _command_for_step(evidence, runs.limits, size, file)
        yield remark(Kind.SATURATION_NEVER_RESTS, level, size=size, command=command)
    else:  # 'synth simulate' runs only the first plant
        yield remark(Kind.SATURATION_NEVER_RESTS_WITH, level, size=size, plant=runs.case.name)


def _command_for_step(evidence: Evidence, limits: Limits, size: float, file: str) -> str:
    """The command that runs a step of this `size` as the rig has done."""
    sampling = evidence.given.sampling
    step = next(filter(is_reference_step, with_step(evidence.spec.scenarios)))
    words = [
        f"synth simulate {file} --scenario {shlex.quote(step.name)}",
        f"--amplitude {size / step.amplitude:.6g} --limits={limits[0]:.10g}:{limits[1]:.10g}",
        f"--sample-rate {sampling.sample_rate:.10g}",
        f"--prewarp {sampling.rule.prewarp:.10g}" if sampling.rule.prewarp else "",
        "--add-hold" if sampling.add_hold else "",
        "" if sampling.sensor.is_perfect else "--noise 0 --quantum 0",
    ]
    return " ".join(filter(None, words))


def _safe_factor(utilisation: float) -> float:
    """The factor by which to tighten a bound: by about twice the excess, and 1 % more."""
    return 0.99 / utilisation**2
