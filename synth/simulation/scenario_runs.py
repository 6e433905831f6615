"""Each scenario on each plant, for the design, the loop as given and the linear controller."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.scenario import UNIT_STEP, Scenario
from synth.remarks import Level, Remark, doubt, note, sentences, warning
from synth.runtime.threads import lazy, parallel_step
from synth.simulation import settling
from synth.simulation.controller_runs import MOST_DRAWS, ControllerRuns
from synth.simulation.draws import GAIN_SPREAD, Draws, Spread, Stream, spread_of, standard_sensor
from synth.simulation.figures import FIGURE_NAMES, Figures, Role, scenario_figure
from synth.simulation.limitations import about_signal
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.rig.sampling import Sampling
from synth.simulation.scenarios import ScenarioFindings, limits_in, load_step
from synth.wording import Kind

# Draws that only show how the settling spreads. A limit gets more.
_DRAWS_WITHOUT_LIMIT = 50
# Runs that no filter changes are kept for this many pairs of a plant and a scenario.
_CACHE_SIZE = 256
_cached_runs = lru_cache(_CACHE_SIZE)(ControllerRuns)


class ScenarioRuns:
    """The runs of one scenario on one plant, by each controller.

    `trigger` is the whole C_s, and `linear` the same case under the linear controller, or its
    runs. With `sampling` at a stated rate, the figures are those of the rig.
    """

    def __init__(
        self,
        case: Case,
        scenario: Scenario,
        filter: Block | None = None,
        trigger: Block | None = None,
        linear: Case | ControllerRuns | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        self.case, self.scenario = case, scenario
        machine = (sampling.sensor, sampling.crossover_hz) if sampling else ()
        self._about_signal = tuple(about_signal(scenario, *machine))
        sampling = sampling.in_scenario(scenario) if sampling else None
        self._refusal = sampling.refusal(case, filter, trigger) if sampling else None
        self._asked, self.sampling = sampling, None if self._refusal else sampling
        if isinstance(linear, Case):
            linear = _cached_runs(case, scenario, self.sampling, linear=linear)
        self.linear = linear
        self.given = self.design = _cached_runs(case, scenario, self.sampling, self.linear)
        if trigger is not None or (filter is not None and filter.roots.size > 0):
            self.design = ControllerRuns(case, scenario, self.sampling, self.given, filter, trigger)

    @property
    def has_sensor(self) -> bool:
        return self._asked is not None and not self._asked.sensor.is_perfect

    @property
    def _is_rate_stated(self) -> bool:
        return self._asked is not None and not self._asked.is_assumed

    @property
    def is_sampled(self) -> bool:
        """Whether the reported figures are those of the rig."""
        return self._is_rate_stated and self.sampling is not None and not self.given.rig_refusal

    @lazy
    def findings(self) -> ScenarioFindings:
        """The findings that a verdict needs: without the spread, and mostly without `linear`."""
        return self._findings(with_linear=self.scenario.refers_to_linear)

    @lazy
    def full_findings(self) -> ScenarioFindings:
        found = self._findings(with_linear=True)
        if found.finding is Outcome.NOT_RUN or found.finding.bad or not self._spread_figures:
            return found
        spread, remarks = self._spread(), found.remarks
        # At a stated rate, a doubt or a finding says so already.
        if self._asked and self._asked.is_assumed and not (self.sampling and self.given.has_draws):
            fails = "at the assumed sample rate, the loop as given does not settle"
            reason = str(self._refusal or self.given.rig_refusal or fails).rstrip(".")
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

    @property
    def _spread_figures(self) -> list[str]:
        wanted = "settling_time", *self.scenario.limits
        return [name for name in self.scenario.figures if name in wanted]

    def _spread(self) -> tuple[Spread, ...]:
        if (draws := self.standard_draws(Stream.VERIFIER)) is None:
            return ()
        design, given = self.design.drawn(draws), self.given.drawn(draws)
        linear = None
        if self.linear and self.scenario.refers_to_linear:
            linear = None if self.linear.rig_refusal else self.linear.drawn(draws)
        elif self.linear and self.linear.has_draws:  # its figures do not jump, so fewer draws do
            linear = self.linear.drawn(replace(draws, count=_DRAWS_WITHOUT_LIMIT))
        return tuple(
            spread_of(
                self.scenario,
                name,
                design.values(name),
                given.values(name),
                linear.values(name) if linear else None,
            )
            for name in self._spread_figures
        )

    def _findings(self, *, with_linear: bool) -> ScenarioFindings:
        runs: dict[Role, ControllerRuns] = {"given": self.given, "design": self.design}
        if self.linear and with_linear:
            runs["linear"] = self.linear
        name, figures, traces = self.scenario.name, {}, {}
        remarks = list(self._about_signal)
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
            remarks += response.doubts if role != "linear" else ()
            if self._is_rate_stated and self.sampling and (reason := controller.rig_refusal):
                remarks.append(doubt(Kind.NOT_RUN_ON_RIG, scenario=name, reason=reason))
        if figures["design"].finding is Outcome.TOO_SLOW and self.sampling and self.is_sampled:
            seconds = settling.MOST_STEPS / self.sampling.sample_rate
            remarks.append(doubt(Kind.TOO_SLOW_FOR_RIG, scenario=name, seconds=seconds))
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


def _with_remarks(found: ScenarioFindings, remarks: Sequence[Remark]) -> ScenarioFindings:
    distinct = tuple(dict.fromkeys(remarks))
    return replace(found, remarks=distinct, doubts=sentences(distinct, Level.DOUBT))


def _about_draws(found: ScenarioFindings) -> Iterator[Remark]:
    """A doubt for each limit that the nominal loop keeps, but fewer than nine draws in ten."""
    limits = limits_in(found)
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


def scenario_runs(
    cases: Sequence[Case],
    scenario: Scenario,
    filter: Block | None = None,
    trigger: Block | None = None,
    linear: Sequence[Case | ControllerRuns] = (),
    sampling: Sampling | None = None,
) -> tuple[ScenarioRuns, ...]:
    """The runs on each case. `linear` has an entry for each, as in `ScenarioRuns`, or none."""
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
        found += full_findings(scenario_runs(cases, scenario, filter, trigger, linear, sampling))
    return tuple(found)


def full_findings(runs: Iterable[ScenarioRuns]) -> list[ScenarioFindings]:
    """The findings of one scenario. On a single plant, the cores are left to its long draws."""
    return parallel_step(lambda each: each.full_findings, runs)


def load_step_findings(
    cases: Sequence[Case], filter: Block | None = None, trigger: Block | None = None
) -> list[ScenarioFindings]:
    """The findings on each case under the load step that is always run."""

    def findings(case: Case) -> ScenarioFindings:
        return scenario_findings([case], [load_step(case)], filter, trigger)[0]

    return parallel_step(findings, cases)
