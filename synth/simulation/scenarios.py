"""Each scenario on each plant, for the design, the loop as given and the linear controller."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from synth.linear.block import Block
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.loop.scenario import DEFAULT_BAND, UNIT_STEP, Scenario
from synth.loop.stability import unstable_pole_count
from synth.runtime.threads import parallel_map
from synth.simulation.figures import Figures, Trace, figures_alone, figures_of, rms_window
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.reliability import about_data, about_record
from synth.simulation.runnable import error_scale, with_model
from synth.simulation.signals import listed_hz, repeat_time
from synth.simulation.stepper.stepper import respond

Controller = Literal["design", "given", "linear"]

# A plot of a steady state shows this many of the slowest periods, or of the fastest if shorter.
_SLOW_PERIODS_SHOWN, _FAST_PERIODS_SHOWN = 4, 150
# Runs that no filter changes are kept for this many pairs of a plant and a scenario.
_REMEMBERED = 256


@dataclass(frozen=True, kw_only=True)
class ScenarioFindings(Figures):
    """One scenario on one plant. The figures, as in `Figures`, are those of the design.

    Attributes
    ----------
    name, plant : str
    given, linear : Figures
        Of the loop as given, and under the `linear` controller (None if there is none).
    doubts : tuple of str
        Why the figures may be wrong or are missing, each with its cure.
    traces : mapping
        Short traces for plots, under "design", "given" and "linear". They are not saved.
    """

    scenario: Scenario = field(repr=False)
    plant: str
    given: Figures
    linear: Figures | None = None
    doubts: tuple[str, ...] = ()
    traces: Mapping[Controller, Trace] = field(default_factory=dict, compare=False, repr=False)

    @property
    def name(self) -> str:
        return self.scenario.name

    @property
    def design(self) -> Figures:
        return figures_alone(self)


@dataclass(frozen=True)
class _Run:
    figures: Figures
    shown: Trace | None = None
    rms_until: float | None = None
    doubts: tuple[str, ...] = ()


def with_step(scenarios: Sequence[Scenario]) -> tuple[Scenario, ...]:
    """`scenarios`, and the unit step after them unless they have a step of the reference."""
    if any(is_reference_step(one) for one in scenarios):
        return tuple(scenarios)
    taken = {one.name for one in scenarios}
    names = itertools.chain(["step"], (f"step {number}" for number in itertools.count(2)))
    return *scenarios, replace(UNIT_STEP, name=next(one for one in names if one not in taken))


def is_reference_step(scenario: Scenario) -> bool:
    return scenario.kind == "step" and scenario.input == "reference"


def scenario_findings(
    cases: Sequence[Case],
    scenarios: Sequence[Scenario],
    filter: Block | None = None,
    trigger: Block | None = None,
    linear: Sequence[Case] = (),
) -> tuple[ScenarioFindings, ...]:
    """By scenario and then by case; for the unit step if there are no `scenarios`.

    `trigger` is the whole C_s, and `linear` the same cases under the linear controller.
    """
    changed = trigger is not None or (filter is not None and filter.roots.size > 0)

    def findings(task: tuple[Scenario, int]) -> ScenarioFindings:
        scenario, index = task
        case = cases[index]
        runs: dict[Controller, _Run] = {"given": _as_given(case, scenario)}
        runs["design"], rms_until = runs["given"], runs["given"].rms_until
        if changed:
            design = case.with_trigger(trigger).with_filter(filter or Block())
            runs["design"] = _run(design, case, scenario, rms_until)
        if linear:
            runs["linear"] = _remembered_run(linear[index], case, scenario, rms_until)
        return ScenarioFindings(
            **vars(runs["design"].figures),
            scenario=scenario,
            plant=case.name,
            given=runs["given"].figures,
            linear=runs["linear"].figures if linear else None,
            doubts=tuple(dict.fromkeys(doubt for run in runs.values() for doubt in run.doubts)),
            traces={controller: run.shown for controller, run in runs.items() if run.shown},
        )

    tasks = itertools.product(scenarios or (UNIT_STEP,), range(len(cases)))
    return tuple(parallel_map(findings, tasks, share=1))


def load_step_findings(
    cases: Sequence[Case], filter: Block | None = None, trigger: Block | None = None
) -> list[ScenarioFindings]:
    """On each case, under the load step that is always run."""

    def findings(case: Case) -> ScenarioFindings:
        return scenario_findings([case], [load_step(case)], filter, trigger)[0]

    return parallel_map(findings, cases, share=1)


def by_scenario(findings: Sequence[ScenarioFindings]) -> list[list[ScenarioFindings]]:
    groups: dict[str, list[ScenarioFindings]] = {}
    for one in findings:
        groups.setdefault(one.name, []).append(one)
    return list(groups.values())


def worst_plant(
    group: Sequence[ScenarioFindings], controller: Controller = "design", figure: str = ""
) -> ScenarioFindings:
    """Of one scenario's findings, those where a figure is worst: by default the main one."""

    def rank(findings: ScenarioFindings) -> float:
        figures = getattr(findings, controller)
        # A plant that could not be run must not hide behind those that could.
        if figures.finding is Outcome.NOT_RUN:
            return np.inf
        return getattr(figures, figure or main_figure(findings.scenario)) or 0.0

    return max(group, key=rank)


def main_figure(scenario: Scenario) -> str:
    return "settling_time" if scenario.settles else "rms_error"


@lru_cache(_REMEMBERED)
def _as_given(case: Case, scenario: Scenario) -> _Run:
    try:
        trace = _respond(case, case, scenario, 0)
    except CannotSimulate as reason:
        return _not_run(scenario, "", reason)
    rms_until = rms_window(scenario, trace) if scenario.settles else None
    doubts = *about_data(case, scenario, trace), *about_record(scenario, trace)
    return _Run(figures_of(scenario, trace), for_plots(scenario, trace), rms_until, doubts)


def _run(case: Case, given: Case, scenario: Scenario, rms_until: float | None) -> _Run:
    """Another controller on the plant of `given`."""
    try:
        trace = _respond(case, given, scenario, rms_until or 0)
    except CannotSimulate as reason:
        return _not_run(scenario, " with the linear controller" * (not case.unfiltered), reason)
    return _Run(figures_of(scenario, trace, rms_until), for_plots(scenario, trace))


_remembered_run = lru_cache(_REMEMBERED)(_run)


def _respond(case: Case, given: Case, scenario: Scenario, at_least: float) -> Trace:
    """A model is true where its own loop needs it, so a linear controller has one of its own."""
    on_data = isinstance(case.plant, Measured)
    is_unstable = on_data and unstable_pole_count(case) > 0
    if is_unstable and case.resets:
        raise CannotSimulate(
            "the loop without resets is unstable, so no model can be fitted to the data; give the "
            "plant as an expression"
        )
    fitted_for = case if on_data and not (case.resets or is_unstable) else given
    trace = respond(with_model(case, fitted_for), scenario, at_least=at_least)
    return replace(trace, finding=Outcome.DIVERGES) if is_unstable else trace


def _not_run(scenario: Scenario, controller: str, reason: CannotSimulate) -> _Run:
    doubt = f"'{scenario.name}' could not be run{controller}: {reason}."
    return _Run(Figures(finding=Outcome.NOT_RUN), doubts=(doubt,))


def for_plots(scenario: Scenario, trace: Trace) -> Trace:
    """What a plot needs: of a steady state, the start of the signal's period."""
    if scenario.settles or trace.finding:
        return trace.thinned()
    period, hz = repeat_time(scenario), listed_hz(scenario)
    last = trace[int(trace.time.searchsorted(trace.time[-1] - period)) :]
    phase = last.time % period
    shown = min(_SLOW_PERIODS_SHOWN / hz.min(), _FAST_PERIODS_SHOWN / hz.max())
    order = np.argsort(phase, kind="stable")[: max(2, np.count_nonzero(phase <= shown))]
    return replace(last[order], time=phase[order], judged_from=0.0).thinned()


def scenario_doubts(findings: Sequence[ScenarioFindings]) -> tuple[str, ...]:
    """Each kind of doubt once for each scenario: the plants' differ in their figures alone."""
    groups = ([text for one in group for text in one.doubts] for group in by_scenario(findings))
    return tuple(text for texts in groups for text in each_kind_once(texts))


def each_kind_once(sentences: Iterable[str]) -> list[str]:
    """Without those that differ from an earlier one in their figures alone."""
    kinds: dict[str, str] = {}
    for text in sentences:
        kinds.setdefault("".join(filter(str.isalpha, text)), text)
    return list(kinds.values())


_UNIT_LOAD = Scenario(name="load step", input="disturbance")
_POSSIBLE_BANDS = 1e-100, 1e100


def load_step(case: Case) -> Scenario:
    """A unit load. Its band is a share of the error that it causes, so that units do not matter."""
    band = np.clip(DEFAULT_BAND * error_scale(case, _UNIT_LOAD), *_POSSIBLE_BANDS)
    return replace(_UNIT_LOAD, within=float(f"{band:.0e}"))


def is_load_step(scenario: Scenario) -> bool:
    return scenario.kind == "step" and scenario.input == "disturbance"


def how_it_fails(scenario: Scenario, finding: Outcome, trace: Trace | None = None) -> str:
    """The sentences on a load step after which the loop never comes to rest.

    The `trace` of the whole run adds the size of the swing.
    """
    what = finding.clause
    if trace and finding is Outcome.NEVER_SETTLES:
        swing = np.ptp(trace.error[trace.time >= trace.time[-1] / 4])
        what += f": for a load of 1 the error keeps swinging, by {swing:.3g} from peak to peak"
    return (
        f"Under a constant load at the plant's input {what}. No F changes that. To see it, add a "
        '[[scenario]] with signal = "step", input = "disturbance" and '
        f"within = {scenario.within:g}."
    )
