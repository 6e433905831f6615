"""Each scenario on each plant, for the design, the loop as given and the linear controller."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from synth.linear.block import Block
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.loop.scenario import DEFAULT_BAND, UNIT_STEP, Scenario
from synth.loop.stability import unstable_pole_count
from synth.remarks import Remark, doubt
from synth.runtime.threads import parallel_map
from synth.simulation.figures import (
    Figures,
    Role,
    Run,
    Trace,
    figures_of,
    only_figures,
    rms_window,
)
from synth.simulation.limitations import data_doubts, record_doubts
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.runnable import error_scale, with_model
from synth.simulation.signals import listed_hz, repeat_time
from synth.simulation.stepper.stepper import respond
from synth.wording import Kind

# A plot of a steady state shows this many of the slowest periods, or of the fastest if shorter.
_SLOW_PERIODS_SHOWN, _FAST_PERIODS_SHOWN = 4, 150
# Runs that no filter changes are kept for this many pairs of a plant and a scenario.
_CACHE_SIZE = 256
_UNIT_LOAD = Scenario(name="load step", input="disturbance")
_POSSIBLE_BANDS = 1e-100, 1e100


@dataclass(frozen=True, kw_only=True)
class ScenarioFindings(Figures):
    """One scenario on one plant. The figures, as in `Figures`, are those of the design.

    Attributes
    ----------
    name, plant : str
    given, linear : Figures
        Of the loop as given, and under the `linear` controller (None if there is none).
    doubts : tuple of str
        Why the figures may be wrong or are missing, each with its remedy.
    traces : mapping
        Short traces for plots, under "design", "given" and "linear". They are not saved.
    """

    scenario: Scenario = field(repr=False)
    plant: str
    given: Figures
    linear: Figures | None = None
    doubts: tuple[str, ...] = ()
    remarks: tuple[Remark, ...] = field(default=(), compare=False, repr=False)
    traces: Mapping[Role, Trace] = field(default_factory=dict, compare=False, repr=False)

    @property
    def name(self) -> str:
        return self.scenario.name

    @property
    def design(self) -> Figures:
        return only_figures(self)


def with_step(scenarios: Sequence[Scenario]) -> tuple[Scenario, ...]:
    """`scenarios`, and the unit step after them unless they have a step of the reference."""
    if any(is_reference_step(scenario) for scenario in scenarios):
        return tuple(scenarios)
    taken = {scenario.name for scenario in scenarios}
    names = itertools.chain(["step"], (f"step {number}" for number in itertools.count(2)))
    return *scenarios, replace(UNIT_STEP, name=next(name for name in names if name not in taken))


def is_reference_step(scenario: Scenario) -> bool:
    return scenario.kind == "step" and scenario.input == "reference"


def scenario_findings(
    cases: Sequence[Case],
    scenarios: Sequence[Scenario],
    filter: Block | None = None,
    trigger: Block | None = None,
    linear: Sequence[Case] = (),
) -> tuple[ScenarioFindings, ...]:
    """The findings for each scenario and then each case. The default scenario is the unit step.

    `trigger` is the whole C_s, and `linear` the same cases under the linear controller.
    """
    changed = trigger is not None or (filter is not None and filter.roots.size > 0)

    def findings(task: tuple[Scenario, int]) -> ScenarioFindings:
        scenario, index = task
        case = cases[index]
        given, rms_until, remarks = _run_as_given(case, scenario)
        runs: dict[Role, Run | CannotSimulate] = {"given": given, "design": given}
        if changed:
            design = case.with_trigger(trigger).with_filter(filter or Block())
            runs["design"] = _run(design, case, scenario, rms_until)
        if linear:
            runs["linear"] = _cached_run(linear[index], case, scenario, rms_until)
        return _findings_of(scenario, case.name, runs, remarks)

    tasks = itertools.product(scenarios or (UNIT_STEP,), range(len(cases)))
    return tuple(parallel_map(findings, tasks, share=1))


def _findings_of(
    scenario: Scenario,
    plant: str,
    runs: Mapping[Role, Run | CannotSimulate],
    given_remarks: Sequence[Remark],
) -> ScenarioFindings:
    figures, traces = {}, {}
    remarks = list(given_remarks)
    for role, run in runs.items():
        if isinstance(run, Run):
            figures[role], traces[role] = only_figures(run), run.trace
        else:
            figures[role] = Figures(finding=Outcome.NOT_RUN)
            kind = Kind.LINEAR_NOT_RUN if role == "linear" else Kind.SCENARIO_NOT_RUN
            remarks.append(doubt(kind, scenario=scenario.name, reason=run))
    remarks = list(dict.fromkeys(remarks))
    return ScenarioFindings(
        **vars(figures["design"]),
        scenario=scenario,
        plant=plant,
        given=figures["given"],
        linear=figures.get("linear"),
        doubts=tuple(remark.text for remark in remarks),
        remarks=tuple(remarks),
        traces=traces,
    )


def load_step(case: Case) -> Scenario:
    """The unit step of a load at the plant's input, which every reset loop is tried with.

    A loop that follows a step of the reference can oscillate forever under a constant load, as
    where its trigger blocks a constant, or where only a reset state can hold the load. The band is
    a share of the error that the load causes, so that units do not matter.
    """
    band = np.clip(DEFAULT_BAND * error_scale(case, _UNIT_LOAD), *_POSSIBLE_BANDS)
    return replace(_UNIT_LOAD, within=float(f"{band:.0e}"))


def is_load_step(scenario: Scenario) -> bool:
    return scenario.kind == "step" and scenario.input == "disturbance"


def load_step_findings(
    cases: Sequence[Case], filter: Block | None = None, trigger: Block | None = None
) -> list[ScenarioFindings]:
    """The findings on each case under the load step that is always run."""

    def findings(case: Case) -> ScenarioFindings:
        return scenario_findings([case], [load_step(case)], filter, trigger)[0]

    return parallel_map(findings, cases, share=1)


def by_scenario(findings: Sequence[ScenarioFindings]) -> list[list[ScenarioFindings]]:
    groups: dict[str, list[ScenarioFindings]] = {}
    for result in findings:
        groups.setdefault(result.name, []).append(result)
    return list(groups.values())


def worst_plant(
    group: Sequence[ScenarioFindings], controller: Role = "design", figure: str = ""
) -> ScenarioFindings:
    """One scenario's findings on the plant where `figure`, by default the main one, is worst."""

    def rank(findings: ScenarioFindings) -> float:
        figures = getattr(findings, controller)
        # A plant that could not be run counts as the worst.
        if figures.finding is Outcome.NOT_RUN:
            return np.inf
        return getattr(figures, figure or main_figure(findings.scenario)) or 0.0

    return max(group, key=rank)


def main_figure(scenario: Scenario) -> str:
    return "settling_time" if scenario.settles else "rms_error"


@lru_cache(_CACHE_SIZE)
def _run_as_given(
    case: Case, scenario: Scenario
) -> tuple[Run | CannotSimulate, float | None, tuple[Remark, ...]]:
    """The run of the loop as given, the end of the RMS window, and the doubts about the run."""
    try:
        trace = _respond(case, case, scenario, 0)
    except CannotSimulate as reason:
        return reason.with_traceback(None), None, ()
    run = Run(**vars(figures_of(scenario, trace)), trace=for_plots(scenario, trace))
    rms_until = rms_window(scenario, trace) if scenario.settles else None
    return run, rms_until, (*data_doubts(case, scenario, trace), *record_doubts(scenario, trace))


def _run(
    case: Case, given: Case, scenario: Scenario, rms_until: float | None
) -> Run | CannotSimulate:
    """The run of another controller on the plant of `given`, or why there is none."""
    try:
        trace = _respond(case, given, scenario, rms_until or 0)
    except CannotSimulate as reason:
        return reason.with_traceback(None)
    return Run(**vars(figures_of(scenario, trace, rms_until)), trace=for_plots(scenario, trace))


_cached_run = lru_cache(_CACHE_SIZE)(_run)


def _respond(case: Case, given: Case, scenario: Scenario, at_least: float) -> Trace:
    """The response of `case`. A fit is accurate for one loop, so a linear loop gets its own."""
    is_measured = isinstance(case.plant, Measured)
    is_unstable = is_measured and unstable_pole_count(case) > 0
    if is_unstable and case.resets:
        raise CannotSimulate(
            "the loop without resets is unstable, so no model can be fitted to the data; give the "
            "plant as an expression"
        )
    fitted_for = case if is_measured and not (case.resets or is_unstable) else given
    trace = respond(with_model(case, fitted_for), scenario, at_least=at_least)
    return replace(trace, finding=Outcome.DIVERGES) if is_unstable else trace


def for_plots(scenario: Scenario, trace: Trace) -> Trace:
    """A short trace to plot. For a steady state, it shows the start of the signal's period."""
    if scenario.settles or trace.finding:
        return trace.thinned()
    period, hz = repeat_time(scenario), listed_hz(scenario)
    last = trace[int(trace.time.searchsorted(trace.time[-1] - period)) :]
    phase = last.time % period
    shown = min(_SLOW_PERIODS_SHOWN / hz.min(), _FAST_PERIODS_SHOWN / hz.max())
    order = np.argsort(phase, kind="stable")[: max(2, np.count_nonzero(phase <= shown))]
    return replace(last[order], time=phase[order], judged_from=0.0).thinned()
