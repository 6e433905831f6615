"""Each scenario on each plant, for the design, the loop as given and the linear controller."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.scenario import DEFAULT_BAND, UNIT_STEP, Scenario
from synth.remarks import Level, Remark, doubt, note, sentences, warning
from synth.runtime.progress import progress_share
from synth.runtime.threads import lazy, parallel_map
from synth.simulation.controller_runs import MOST_DRAWS, ControllerRuns
from synth.simulation.draws import GAIN_SPREAD, Draws, Spread, Stream, spread_of, standard_sensor
from synth.simulation.figures import (
    FIGURE_NAMES,
    Figures,
    Role,
    Trace,
    only_figures,
    scenario_figure,
)
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.rig.sampling import Sampling
from synth.simulation.runnable import error_scale
from synth.wording import Kind

# Draws that only show how the settling spreads. A limit gets more.
_DRAWS_WITHOUT_LIMIT = 50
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
    spread : tuple of Spread
        The settling time and each figure with a limit, under the standard draws. Each has
        `figure`, `median`, `ninth_decile`, the `given` loop's ninth decile, and `holds`.
    doubts : tuple of str
        Why the figures may be wrong or are missing, each with its remedy.
    traces : mapping
        Short traces for plots, under "design", "given" and "linear". They are not saved.
    """

    scenario: Scenario = field(repr=False)
    plant: str
    given: Figures
    linear: Figures | None = None
    spread: tuple[Spread, ...] = ()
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


class ScenarioRuns:
    """The runs of one scenario on one plant, by each controller.

    `trigger` is the whole C_s, and `linear` the same case under the linear controller. With
    `sampling` at a stated rate, the figures are those of the rig.
    """

    def __init__(
        self,
        case: Case,
        scenario: Scenario,
        filter: Block | None = None,
        trigger: Block | None = None,
        linear: Case | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        self.case, self.scenario = case, scenario
        self._refusal = sampling.refusal(case, filter, trigger) if sampling else None
        self.has_sensor = sampling is not None and not sampling.sensor.is_perfect
        self._is_rate_stated = sampling is not None and not sampling.is_assumed
        self.sampling = None if self._refusal else sampling
        self.given = self.design = _cached_runs(case, scenario, self.sampling)
        if trigger is not None or (filter is not None and filter.roots.size > 0):
            self.design = ControllerRuns(case, scenario, self.sampling, self.given, filter, trigger)
        self.linear = linear and _cached_runs(case, scenario, self.sampling, self.given, linear)

    @property
    def is_sampled(self) -> bool:
        """Whether the reported figures are those of the rig."""
        return self._is_rate_stated and self.sampling is not None and not self.given.rig_refusal

    @lazy
    def findings(self) -> ScenarioFindings:
        """The findings without the spread and the linear controller, which no verdict needs."""
        return self._findings({"given": self.given, "design": self.design})

    @lazy
    def full_findings(self) -> ScenarioFindings:
        runs: dict[Role, ControllerRuns] = {"given": self.given, "design": self.design}
        found = self._findings(runs | ({"linear": self.linear} if self.linear else {}))
        if found.finding is Outcome.NOT_RUN or found.finding.bad:
            return found
        spread, remarks = self._spread(), found.remarks
        refusal = self._refusal or (self.sampling and self.given.rig_refusal)
        if refusal and not self._is_rate_stated:  # at a stated rate, there is a doubt already
            reason = str(refusal).rstrip(".")
            remarks += (note(Kind.DRAWS_NOT_RUN, scenario=found.name, reason=reason),)
        found = replace(found, spread=spread)
        return _with_remarks(found, [*remarks, *_about_draws(found)])

    def standard_draws(self, stream: Stream) -> Draws | None:
        """The standard draws; None if the loop as given fails on the rig, or cannot run there."""
        if self.sampling is None or not self.given.has_draws:
            return None
        peak_error = self.given.nominal_on_rig.figures.peak_error or 0.0
        sensor = standard_sensor(self.scenario, self.sampling.sensor, peak_error)
        count = MOST_DRAWS if self.scenario.limits else _DRAWS_WITHOUT_LIMIT
        return Draws(sensor, GAIN_SPREAD, stream, count)

    def _spread(self) -> tuple[Spread, ...]:
        scenario = self.scenario
        figures = dict.fromkeys(
            [*(["settling_time"] if scenario.settles else []), *scenario.limits]
        )
        if not figures or (draws := self.standard_draws(Stream.VERIFIER)) is None:
            return ()
        design, given = self.design.drawn(draws), self.given.drawn(draws)
        linear = None
        if self.linear and self.linear.has_draws:  # its figures do not jump, so fewer draws do
            linear = self.linear.drawn(replace(draws, count=_DRAWS_WITHOUT_LIMIT))
        return tuple(
            spread_of(
                scenario,
                name,
                design.values(name),
                given.values(name),
                linear.values(name) if linear else None,
            )
            for name in figures
        )

    def _findings(self, runs: Mapping[Role, ControllerRuns]) -> ScenarioFindings:
        name, figures, traces = self.scenario.name, {}, {}
        remarks: list[Remark] = []
        for role, controller in runs.items():
            response = controller.reported
            if self.has_sensor and self._refusal:
                response = CannotSimulate(f"the sensor needs the rig. {self._refusal.rstrip('.')}")
            if isinstance(response, CannotSimulate):
                figures[role] = Figures(finding=Outcome.NOT_RUN)
                kind = Kind.LINEAR_NOT_RUN if role == "linear" else Kind.SCENARIO_NOT_RUN
                remarks.append(doubt(kind, scenario=name, reason=response))
                continue
            figures[role], traces[role] = response.figures, response.trace
            remarks += response.doubts
            if self._is_rate_stated and self.sampling and (reason := controller.rig_refusal):
                remarks.append(doubt(Kind.NOT_RUN_ON_RIG, scenario=name, reason=reason))
        if figures["design"].finding is Outcome.NOISE_FILLS_BAND:
            swing = self.design.drawn(self.design.sensor_draws(Stream.VERIFIER)).swing
            facts = {"scenario": name, "within": self.scenario.within, "swing": swing}
            remarks.append(warning(Kind.NOISE_FILLS_BAND, **facts))
        found = ScenarioFindings(
            **vars(figures["design"]),
            scenario=self.scenario,
            plant=self.case.name,
            given=figures["given"],
            linear=figures.get("linear"),
            traces=traces,
        )
        return _with_remarks(found, remarks)


@lru_cache(_CACHE_SIZE)
def _cached_runs(
    case: Case,
    scenario: Scenario,
    sampling: Sampling | None,
    given: ControllerRuns | None = None,
    linear: Case | None = None,
) -> ControllerRuns:
    return ControllerRuns(case, scenario, sampling, given, linear=linear)


def _with_remarks(found: ScenarioFindings, remarks: Sequence[Remark]) -> ScenarioFindings:
    distinct = tuple(dict.fromkeys(remarks))
    return replace(found, remarks=distinct, doubts=sentences(distinct, Level.DOUBT))


def _about_draws(found: ScenarioFindings) -> Iterator[Remark]:
    """A doubt for each limit that the nominal loop keeps, but fewer than nine draws in ten."""
    limits = limits_against(found.scenario, vars(found.given))
    for spread in found.spread:
        achieved = getattr(found, spread.figure)
        if spread.holds or achieved is None or not achieved <= limits[spread.figure] < math.inf:
            continue
        assert spread.limit is not None
        yield doubt(
            Kind.LIMIT_LOST_IN_DRAWS,
            scenario=found.name,
            figure=FIGURE_NAMES[spread.figure],
            share=spread.share_met,
            limit=scenario_figure(spread.figure, spread.limit),
            decile=scenario_figure(spread.figure, spread.ninth_decile),
        )


def limits_against(scenario: Scenario, given: Mapping[str, Any]) -> dict[str, float]:
    """The scenario's limits in each figure's own unit, from the figures of the loop as given."""
    return {
        name: limit.against(math.inf if given[name] is None else given[name])
        for name, limit in scenario.limits.items()
    }


def scenario_runs(
    cases: Sequence[Case],
    scenario: Scenario,
    filter: Block | None = None,
    trigger: Block | None = None,
    linear: Sequence[Case] = (),
    sampling: Sampling | None = None,
) -> tuple[ScenarioRuns, ...]:
    """The runs on each case. `linear` are the same cases under the linear controller, or none."""
    pairs = itertools.zip_longest(cases, linear)
    return tuple(
        ScenarioRuns(case, scenario, filter, trigger, rival, sampling) for case, rival in pairs
    )


def scenario_findings(
    cases: Sequence[Case],
    scenarios: Sequence[Scenario],
    filter: Block | None = None,
    trigger: Block | None = None,
    linear: Sequence[Case] = (),
    sampling: Sampling | None = None,
) -> tuple[ScenarioFindings, ...]:
    """The findings for each scenario and then each case. The default scenario is the unit step."""
    found: list[ScenarioFindings] = []
    for scenario in scenarios or (UNIT_STEP,):
        with progress_share(1 / max(len(scenarios), 1)):
            found += full_findings(
                scenario_runs(cases, scenario, filter, trigger, linear, sampling)
            )
    return tuple(found)


def full_findings(runs: Iterable[ScenarioRuns]) -> list[ScenarioFindings]:
    """The findings of one scenario. On a single plant, the cores are left to its long draws."""
    return parallel_map(lambda each: each.full_findings, runs, share=1)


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
