"""The remarks on a whole controller, from its runs on the rig around every plant and corner."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from synth.controller.controller import Limits
from synth.linear.block import Block
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.scenario import Scenario
from synth.remarks import Remark, doubt, first_of_each_kind, note, warning
from synth.runtime.threads import parallel_map
from synth.simulation.event_loop.steady import Simulator
from synth.simulation.figures import Run, scenario_figure
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.scenarios import load_step, with_step
from synth.verification.checks import Check, Curve
from synth.verification.evidence import CaseEvidence, Evidence
from synth.verification.sampling_remarks import NOTABLE_MISFIT, about_limits, about_set_up
from synth.wording import Kind

_OF_SCENARIOS = Kind.NOT_RUN_ON_RIG, Kind.TOO_SLOW_FOR_RIG, Kind.NOISE_FILLS_BAND
_NEAR_THE_TOP, _NOTABLE_SCATTER = 0.8, 0.03
_OVERDRIVES = (3, 10, 30)  # times the limit, that a step asks of the actuator


def about_sines_on_rig(evidence: Evidence, is_met: bool) -> list[Remark]:
    """What the rig's sines leave open. Each kind comes once, as corners would only repeat it."""
    groups = [list(_about_reach(case)) for case in evidence.on_rig]
    if is_met:
        groups += parallel_map(lambda case: list(_about_margin(case)), evidence.on_rig)
    return first_of_each_kind(groups)


def about_whole_controller(evidence: Evidence, is_met: bool) -> list[Remark]:
    """All that an export says of its runs on the rig. It makes more runs if it `is_met`."""
    sampling = evidence.given.sampling
    groups = [
        list(about_set_up(case.sweep.loop.plant, case.sweep.transient, sampling.sample_rate))
        for case in evidence.on_rig
    ]
    for scenario in with_step(evidence.spec.scenarios):
        for found in evidence.findings(scenario):
            groups.append([each for each in found.remarks if each.kind in _OF_SCENARIOS])
    if is_met:
        # The result has a remark already if the continuous loop fails under a load.
        with_load_step = not any(run.finding.never_rests for run in evidence.load_steps)
        groups += parallel_map(
            lambda case: list(_about_other_steps(case, with_load_step)), evidence.on_rig, share=1
        )
    remarks = [_what_was_run(evidence), *first_of_each_kind(groups)]
    remarks += about_sines_on_rig(evidence, is_met)
    if sampling.limits and not _is_on_both_sides_of_zero(sampling.limits):
        remarks.append(warning(Kind.SATURATION_NOT_RUN))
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
    with_plant = f", with {first.name}" if len(evidence.cases) > 1 else ""
    return note(Kind.RUN_ON_RIG, with_plant=with_plant, runs="; ".join(runs))


def _about_reach(case: CaseEvidence) -> Iterator[Remark]:
    # The highest sine is so near to Nyquist that nothing of note lies above it.
    if case.spec.band[0] < (lowest := case.sweep.frequency_range[0]):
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


def _about_other_steps(case: CaseEvidence, with_load_step: bool) -> Iterator[Remark]:
    """Doubts from the steps that are not in the problem: of a load, and into saturation."""
    if with_load_step:
        scenario = load_step(case.case)
        if (outcome := _run_design(case, scenario).finding).never_rests:
            yield doubt(Kind.LOAD_STEP_FAILS_ON_RIG, clause=outcome.clause, within=scenario.within)
    if size := _step_that_saturation_spoils(case):
        yield doubt(Kind.SATURATION_NEVER_RESTS, size=size)


def _step_that_saturation_spoils(case: CaseEvidence) -> float | None:
    """The size of a step after which saturation keeps the loop oscillating, if one is found.

    Only steps count whose final value needs well below the actuator's limit.
    """
    if not _is_on_both_sides_of_zero(limits := case.sampling.limits):
        return None
    nearest_limit, unit_step = min(map(abs, limits)), _run_design(case, Scenario())
    if unit_step.finding.bad or unit_step.actuator is None:
        return None
    for overdrive in _OVERDRIVES:
        size = float(f"{overdrive * nearest_limit / abs(unit_step.actuator).max():.2g}")
        is_reachable = size * abs(unit_step.actuator[-1]) < nearest_limit / 2
        if is_reachable and _run_design(case, Scenario(amplitude=size), limits).finding.never_rests:
            return size
    return None


def _run_design(case: CaseEvidence, scenario: Scenario, limits: Limits | None = None) -> Run:
    sampling = replace(case.sampling, limits=limits)
    loop = sampling.loop(case.given.case, ["design"], case.filter.block, case.trigger)
    return loop.run_scenario(scenario)["design"]


def _is_on_both_sides_of_zero(limits: Limits | None) -> TypeGuard[Limits]:
    return limits is not None and limits[0] < 0 < limits[1]


def _safe_factor(utilisation: float) -> float:
    """The factor by which to tighten a bound: by about twice the excess, and 1 % more."""
    return 0.99 / utilisation**2
